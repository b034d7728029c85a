"""Writes tables so that a spreadsheet reads names as text."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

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
    return table.map(_inert).rename(columns=_inert).to_csv(index=False)


def _inert(cell: Any) -> Any:
    # CSV has no cell types, so the only way to stop a formula is the apostrophe that spreadsheets know.
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.utils.exceptions import IllegalCharacterError

    workbook = Workbook()
    sheet = workbook.active
    sheet.title = "data"
    for row, cells in enumerate([list(table.columns), *table.itertuples(index=False)], start=1):
        for column, value in enumerate(cells, start=1):
            if isinstance(value, str):
                try:
                    sheet.cell(row, column, value).data_type = "s"
                except IllegalCharacterError:
                    raise IamkitError(f"The name {value!r} has a control character. Remove it.") from None
            elif not pd.isna(value):
                sheet.cell(row, column, value)
    workbook.save(content := io.BytesIO())  # a zip file that fails half way complains again when it is collected
    path.write_bytes(content.getvalue())
