"""Writes tables as CSV or xlsx, such that a spreadsheet never takes a text for a formula."""

from __future__ import annotations

import io
from pathlib import Path

import pandas as pd

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, as_path, atomically


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write CSV or xlsx, by the suffix, without the index."""
    suffix = as_path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise IamkitError(f"Cannot tell the format of {path}. End its name in .csv or .xlsx.")
    with atomically(path) as partial:
        if suffix == ".csv":
            partial.write_bytes(csv_text(table).encode())
        else:
            _write_workbook(table, partial)


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, without the index."""
    return table.map(_escape_formula).rename(columns=_escape_formula).to_csv(index=False)


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before a text that starts like a formula. CSV has no cell type that marks it as text."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Write an xlsx file with one sheet, in which every text has the cell type of a string."""
    from openpyxl import Workbook
    from openpyxl.utils.exceptions import IllegalCharacterError

    workbook = Workbook()
    sheet = workbook.active
    sheet.title = "data"
    rows = [list(table.columns), *table.itertuples(index=False)]
    for row, cells in enumerate(rows, start=1):
        for column, value in enumerate(cells, start=1):
            if isinstance(value, str):
                try:
                    sheet.cell(row, column, value).data_type = "s"
                except IllegalCharacterError:
                    raise IamkitError(f"The name {value!r} has a control character. Remove it.") from None
            elif not pd.isna(value):
                sheet.cell(row, column, value)
    # Saved to memory first: a zip file whose writing fails half way raises again when it is garbage-collected.
    buffer = io.BytesIO()
    workbook.save(buffer)
    path.write_bytes(buffer.getvalue())
