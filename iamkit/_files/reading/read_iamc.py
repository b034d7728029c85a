"""Many series of an IAMC file at once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._files.disk import PathLike
from iamkit._files.reading import dates as axis
from iamkit._files.reading import numbers
from iamkit._files.reading import row_selection as labels
from iamkit._files.reading.cells import MISSING, clean
from iamkit._files.reading.entries import value_titles
from iamkit._files.reading.layout import Hints, Layout, opened

Names = str | Sequence[str] | None
_COLUMNS = ["model", "scenario", "region", "variable", "unit"]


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
        model: One name or several, in any case; `*` stands for any text. It is an error if none of them occurs.
        scenario: Likewise.
        variable: Likewise.
        region: Likewise.
        sheet: As in `read_table`.
        decimal: As in `read_table`.
        encoding: As in `read_table`.

    Returns:
        The text columns `model`, `scenario`, `region`, `variable` and `unit`, then one column for each year, in
        increasing order and NaN where blank. Numbers and units are as stated, also percentages. The index is the
        series' (first) row in the file.
    """
    if decimal not in (None, ".", ","):
        raise IamkitError.unknown("decimal mark", decimal, [".", ","], "read_iamc")
    choices = {"model": model, "scenario": scenario, "variable": variable, "region": region}
    chosen = {label: as_names(names, label) for label, names in choices.items() if names is not None}
    for label in (label for label, names in chosen.items() if not names):
        raise IamkitError(f"`{label}` is empty. Give a name, or leave it out to read all.")
    with opened(path, sheet, encoding, Hints()) as layout:
        columns = labels.label_columns(layout)
        is_long = layout.column is not None and "value" in [title.key for title in layout.header]
        if layout.by != "year" or not columns.keys() >= set(_COLUMNS) or not (is_long or layout.column is None):
            raise layout.header[0].error(
                "this is no IAMC header. Give the columns Model, Scenario, Region, Variable and Unit, "
                "then years, or Year and Value."
            )
        names = layout.sheet.columns(sorted(columns.values()), layout.header)
        wanted = {columns[label]: _spelt_out(given, names[columns[label]]) for label, given in chosen.items()}
        names = labels.select(layout, names, wanted | {columns["variable"]: wanted.get(columns["variable"], [])})
        if names.empty:
            raise layout.header[0].error("no series follows this header. Add some.")
        frame = layout.sheet.frame(names.index.tolist())
        text = pd.DataFrame({label: names[columns[label]].map(clean) for label in _COLUMNS})
        values = _widened(layout, frame, text, decimal) if is_long else _wide(layout, frame, decimal)
        text = text.loc[values.index]
        if not "".join(text.drop(columns="unit").to_numpy().ravel()).isascii():
            layout.sheet.warn_of_names()
    series = pd.concat([text, values], axis=1).rename_axis("row")
    series.attrs["source"] = Path(path).name
    return series


def _spelt_out(names: Sequence[str], texts: pd.Series) -> list[str]:
    """Add the names that a `*` stands for."""
    patterns = [".*".join(map(re.escape, name.split("*"))) for name in names if "*" in name]
    if not patterns:
        return list(names)
    fits = re.compile("|".join(patterns), re.IGNORECASE).fullmatch
    return [*names, *filter(fits, map(clean, texts.unique()))]


def _wide(layout: Layout, frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    titles = value_titles(layout)
    years = pd.Index([layout.position(title) for title in titles])
    if years.has_duplicates:
        raise titles[years.duplicated().argmax()].error("this year is repeated. Keep one.")
    values = _values(layout, frame, [title.column - 1 for title in titles], decimal)
    return values.set_axis(years, axis=1).sort_index(axis=1)


def _widened(layout: Layout, frame: pd.DataFrame, text: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """Turn rows of one year each into one row for each series."""
    values = _values(layout, frame, [labels.column_named(layout, "value")], decimal)[0]
    dates = frame.loc[values.index, layout.column]
    firsts = dates.drop_duplicates()
    cells = [row[layout.column or 0] for row in layout.sheet.cells(frame.loc[firsts.index])]
    years = dates.map(dict(zip(firsts, axis.years(cells), strict=True)))
    rows = values.index.to_series().groupby([text.loc[values.index, label] for label in _COLUMNS]).transform("min")
    at = pd.MultiIndex.from_arrays([rows.to_numpy(), years.to_numpy()])
    if at.has_duplicates:
        row = values.index[at.duplicated().argmax()]
        raise IamkitError(f"{layout.sheet.name}, row {row}: this series has {years[row]:g} twice. Keep one.")
    return values.set_axis(at).unstack()


def _values(layout: Layout, frame: pd.DataFrame, at: list[int], decimal: str | None) -> pd.DataFrame:
    sheet = layout.sheet
    named = [k for k, title in enumerate(layout.header) if title.text]
    frame = frame.reindex(columns=range(max(frame.shape[1], len(layout.header))), fill_value="")
    labels.check_headed(sheet.cells(frame[(frame.drop(columns=[0, *named]) != "").any(axis=1)]), named)
    others = [row[k] for row in layout.head[layout.at + 1 :] for k in at]
    if sheet.delimiter and decimal != "," and (decimal or numbers.has_points(others)):
        # Plain numbers, as nearly all files have them, need no look at single cells.
        texts = frame[at].to_numpy()
        blank = frame[at].isin([*MISSING, *map(str.upper, MISSING), "NaN"]).to_numpy()
        try:
            plain = np.where(blank, "nan", texts).astype(float)
        except ValueError:
            pass
        else:
            if (np.isfinite(plain) | blank).all():
                return pd.DataFrame(plain, frame.index)
    rows = [[row[k] for k in at] for row in sheet.cells(frame)]
    cells = [cell for row in rows for cell in row if not cell.is_missing]
    if odd := next((cell for cell in cells if numbers.split(cell)[1]), None):
        raise odd.error(f"{odd.text!r} is not a plain number. State its unit in the column Unit alone.")
    mark = decimal or numbers.decimal_mark(cells, others, sheet.delimiter, large=True)
    values = [[np.nan if cell.is_missing else numbers.number(cell, mark) for cell in row] for row in rows]
    return pd.DataFrame(values, [row[0].row for row in rows], dtype=float)
