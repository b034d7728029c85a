"""The stages behind `read_table`: open a file, find its layout, choose rows, and only then parse cells.

A table is in long form if its years or maturities run down a column, and in wide form if they run along the header.
A label is the model, scenario, variable, region or unit of a series, as in the IAMC format.
"""
