"""The kinds of file that hold tables: delimited text and workbooks."""
