"""`read_iamc`, which reads many series of a file in the IAMC format into a data frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._files.disk import PathLike
from iamkit._files.reading import dates, numbers, row_selection
from iamkit._files.reading.cells import MISSING, Cell, Sheet, clean
from iamkit._files.reading.entries import time_titles
from iamkit._files.reading.layout import Hints, Layout, open_table

Names = str | Sequence[str] | None
_LABEL_COLUMNS = ["model", "scenario", "region", "variable", "unit"]


def read_iamc(
    path: PathLike,
    *,
    model: Names = None,
    scenario: Names = None,
    variable: Names = None,
    region: Names = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read many series of an IAMC file at once. Rows are chosen before any value is parsed.

    Args:
        path: CSV, `.mif` or a workbook, with a column for each year, or with the columns Year and Value.
        model: The models to read, by default all. One name or several, in upper or lower case; `*` stands for any
            text. It is an error if none of them occurs.
        scenario: The scenarios to read, given like `model`.
        variable: The variables to read, given like `model`.
        region: The regions to read, given like `model`.
        sheet: Which sheet of a workbook to read, if several hold tables.
        decimal: The decimal mark, `"."` or `","`. By default it is inferred from the numbers.
        encoding: The text encoding, needed only for names in a code page other than Windows-1252.

    Returns:
        The text columns `model`, `scenario`, `region`, `variable` and `unit`, then one column for each year, in
        increasing order and NaN where blank. Numbers and units are as stated, also percentages. The index is the
        series' (first) row in the file.
    """
    if decimal not in (None, ".", ","):
        raise IamkitError.unknown("decimal mark", decimal, [".", ","], "read_iamc")
    arguments = {"model": model, "scenario": scenario, "variable": variable, "region": region}
    choices = {label: as_names(names, label) for label, names in arguments.items() if names is not None}
    empty = [label for label, names in choices.items() if not names]
    if empty:
        raise IamkitError(f"`{empty[0]}` is empty. Give a name, or leave it out to read all.")

    with open_table(path, sheet, encoding, Hints()) as layout:
        labels = _select_labels(layout, choices)
        frame = layout.sheet.read_rows(labels.index.tolist())
        if layout.is_wide:
            values = _wide_values(layout, frame, decimal)
        else:
            values = _pivoted_values(layout, frame, labels, decimal)
        labels = labels.loc[values.index]
        if not "".join(labels.drop(columns="unit").to_numpy().ravel()).isascii():
            layout.sheet.warn_if_encoding_guessed()
    series = pd.concat([labels, values], axis=1).rename_axis("row")
    series.attrs["source"] = Path(path).name
    return series


def _select_labels(layout: Layout, choices: dict[str, tuple[str, ...]]) -> pd.DataFrame:
    """Return the five IAMC labels of the chosen rows, indexed by row number."""
    columns = row_selection.label_columns(layout)
    has_labels = all(label in columns for label in _LABEL_COLUMNS)
    has_values = layout.is_wide or any(title.key == "value" for title in layout.header)
    if layout.by != "year" or not has_labels or not has_values:
        raise layout.header[0].error(
            "this is no IAMC header. Give the columns Model, Scenario, Region, Variable and Unit, "
            "then years, or Year and Value."
        )
    texts = layout.sheet.read_columns(sorted(columns.values()), layout.header)
    wanted = {columns[label]: _expand_wildcards(names, texts[columns[label]]) for label, names in choices.items()}
    wanted.setdefault(columns["variable"], [])  # leaves out rows without a variable, such as notes
    texts = row_selection.select(layout, texts, wanted)
    if texts.empty:
        raise layout.header[0].error("no series follows this header. Add some.")
    return pd.DataFrame({label: texts[columns[label]].map(clean) for label in _LABEL_COLUMNS})


def _expand_wildcards(names: Sequence[str], texts: pd.Series) -> list[str]:
    """Return `names`, and those of `texts` that a name with a `*` stands for."""
    patterns = [".*".join(map(re.escape, name.split("*"))) for name in names if "*" in name]
    if not patterns:
        return list(names)
    any_pattern = re.compile("|".join(patterns), re.IGNORECASE)
    matches = [text for text in map(clean, texts.unique()) if any_pattern.fullmatch(text)]
    return [*names, *matches]


def _wide_values(layout: Layout, frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Return the values of a wide table, with its years in increasing order."""
    titles = time_titles(layout)
    years = pd.Index([layout.parse_time(title) for title in titles])
    if years.has_duplicates:
        raise titles[years.duplicated().argmax()].error("this year is repeated. Keep one.")
    values = _parse_columns(layout, frame, [title.column - 1 for title in titles], decimal)
    return values.set_axis(years, axis=1).sort_index(axis=1)


def _pivoted_values(layout: Layout, frame: pd.DataFrame, labels: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Return the values of a long table in wide form. Each series is indexed by the number of its first row."""
    values = _parse_columns(layout, frame, [row_selection.column_named(layout, "value")], decimal)[0]

    # Each distinct year is parsed only once.
    raw_years = frame.loc[values.index, layout.time_column]
    distinct = raw_years.drop_duplicates()
    cells = [layout.time_cell(row) for row in layout.sheet.to_cells(frame.loc[distinct.index])]
    years = raw_years.map(dict(zip(distinct, dates.parse_years(cells), strict=True)))

    series_keys = [labels.loc[values.index, label] for label in _LABEL_COLUMNS]
    first_rows = values.index.to_series().groupby(series_keys).transform("min")
    index = pd.MultiIndex.from_arrays([first_rows.to_numpy(), years.to_numpy()])
    if index.has_duplicates:
        row = values.index[index.duplicated().argmax()]
        raise IamkitError(f"{layout.sheet.name}, row {row}: this series has {years[row]:g} twice. Keep one.")
    return values.set_axis(index).unstack()


def _parse_columns(layout: Layout, frame: pd.DataFrame, columns: list[int], decimal: str | None) -> pd.DataFrame:
    """Return the numbers in the given columns of `frame`, with NaN where one is missing."""
    sheet = layout.sheet
    frame = frame.reindex(columns=range(max(frame.shape[1], len(layout.header))), fill_value="")
    titled_columns = [index for index, title in enumerate(layout.header) if title.text]
    has_untitled_text = (frame.drop(columns=[0, *titled_columns]) != "").any(axis=1)
    row_selection.check_columns_have_titles(sheet.to_cells(frame[has_untitled_text]), titled_columns)

    sample = [row[column] for row in layout.rows_below_header for column in columns]
    is_text_file = sheet.delimiter is not None
    if is_text_file and (decimal == "." or (decimal is None and numbers.has_decimal_points(sample))):
        values = _parse_plain_numbers(frame[columns])
        if values is not None:
            return values
    return _parse_cell_by_cell(sheet, frame, columns, decimal, sample)


def _parse_plain_numbers(texts: pd.DataFrame) -> pd.DataFrame | None:
    """Parse all cells at once if each is missing or a plain number, as in nearly all files. Otherwise return None."""
    is_missing = texts.isin([*MISSING, *map(str.upper, MISSING), "NaN"]).to_numpy()
    try:
        values = np.where(is_missing, "nan", texts.to_numpy()).astype(float)
    except ValueError:
        return None
    if not (np.isfinite(values) | is_missing).all():
        return None
    return pd.DataFrame(values, texts.index)


def _parse_cell_by_cell(
    sheet: Sheet, frame: pd.DataFrame, columns: list[int], decimal: str | None, sample: list[Cell]
) -> pd.DataFrame:
    """Parse numbers in any notation. `sample` holds more cells of the file, which help to find the decimal mark."""
    rows = [[row[column] for column in columns] for row in sheet.to_cells(frame)]
    cells = [cell for row in rows for cell in row if not cell.is_missing]
    for cell in cells:
        _, unit = numbers.split_unit(cell)
        if unit:
            raise cell.error(f"{cell.text!r} is not a plain number. State its unit in the column Unit alone.")
    mark = decimal or numbers.decimal_mark(cells, sample, sheet.delimiter, may_be_large=True)
    values = [[np.nan if cell.is_missing else numbers.parse_number(cell, mark) for cell in row] for row in rows]
    return pd.DataFrame(values, [row[0].row for row in rows], dtype=float)
