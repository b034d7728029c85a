"""Many series of an IAMC file at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from iamkit._files.disk import PathLike
from iamkit._files.reading import labels, numbers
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
    """Return the rows of a wide IAMC file (text, .mif or workbook) that have one of the given names for each label.

    The frame has the text columns model, scenario, region, variable and unit, then a column of floats for each year,
    in increasing order and NaN where blank. Its index is the row's number in the file. Numbers and units are as
    stated, also percentages. Names match whatever their case; a label none of whose names occurs is an error.
    """
    choices = {"model": model, "scenario": scenario, "variable": variable, "region": region}
    with opened(path, sheet, encoding, Hints()) as layout:
        columns = labels.label_columns(layout)
        if layout.column is not None or layout.by != "year" or not columns.keys() >= set(_COLUMNS):
            raise layout.header[0].error(
                "this is no IAMC header. Give the columns Model, Scenario, Region, Variable and Unit, then years."
            )
        wanted = {
            columns[label]: [names] if isinstance(names, str) else list(names)
            for label, names in choices.items()
            if names is not None
        }
        names = layout.sheet.columns(sorted(columns.values()), layout.header)
        names = labels.select(layout, names, wanted | {columns["variable"]: wanted.get(columns["variable"], [])})
        values = _values(layout, layout.sheet.frame(names.index.tolist()), decimal)
        text = pd.DataFrame({label: names.loc[values.index, columns[label]].map(clean) for label in _COLUMNS})
        if not "".join(text.drop(columns="unit").to_numpy().ravel()).isascii():
            layout.sheet.warn_of_names()
    return pd.concat([text, values], axis=1).rename_axis("row")


def _values(layout: Layout, frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    sheet, titles = layout.sheet, value_titles(layout)
    years = pd.Index([layout.position(title) for title in titles])
    if years.has_duplicates:
        raise titles[years.duplicated().argmax()].error("this year is repeated. Keep one.")
    at = [title.column - 1 for title in titles]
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
                return pd.DataFrame(plain, frame.index, years).sort_index(axis=1)
    rows = [[row[k] for k in at] for row in sheet.cells(frame)]
    cells = [cell for row in rows for cell in row if not cell.is_missing]
    if odd := next((cell for cell in cells if numbers.split(cell)[1]), None):
        raise odd.error(f"{odd.text!r} is not a plain number. State its unit in the column Unit alone.")
    mark = decimal or numbers.decimal_mark(cells, others, sheet.delimiter, large=True)
    values = [[np.nan if cell.is_missing else numbers.number(cell, mark) for cell in row] for row in rows]
    return pd.DataFrame(values, [row[0].row for row in rows], years, dtype=float).sort_index(axis=1)
