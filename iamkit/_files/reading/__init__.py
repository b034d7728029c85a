"""The stages behind `read_table`: open a file, find its layout, choose rows, and only then parse cells."""
