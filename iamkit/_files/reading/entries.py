"""Picks the cells of one series, for one region or several, from a table by the user's choices."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.reading import dates, row_selection
from iamkit._files.reading.cells import Cell, Row, clean, name_key
from iamkit._files.reading.headings import Heading, find_header_rows, read_headings
from iamkit._files.reading.layout import Layout

if TYPE_CHECKING:
    import pandas as pd

_SERIES_LABELS = ("model", "scenario", "variable")  # one series has a single name for each of these
_MANY_ROWS = 2000


class Entry(NamedTuple):
    """One value of a series, not yet parsed.

    Attributes:
        time: The cell of its year or maturity.
        value: The cell of the value.
        labels: Its model, scenario, variable, region and unit, as far as the table states them.
        title: The title of its column or the name of its variable, which may hold a unit.
    """

    time: Cell
    value: Cell
    labels: Mapping[str, str]
    title: str


def select_entries(
    layout: Layout, choices: dict[str, str], where: dict[str, str], regions: str | bool | None
) -> list[Entry]:
    """Return the entries of the one series that the choices leave, for all of its regions.

    Args:
        layout: The table.
        choices: The model, scenario, variable, region and date, as far as the user chose them.
        where: The name that a row must have in other columns, by their titles.
        regions: The title of the column of regions, or True if each column of values is a region.
    """
    columns = row_selection.label_columns(layout, regions if isinstance(regions, str) else None)
    conditions = {row_selection.column_named(layout, title): [name] for title, name in where.items()}
    text_columns = [*columns.values(), *conditions]
    header_rows = [layout.header] if layout.is_wide else find_header_rows(layout, text_columns)

    rows = _select_rows(layout, header_rows, columns, choices, conditions)
    if not rows:
        raise layout.header[0].error("no values follow this header. Add them.")
    titled_columns = {index for row in header_rows for index, cell in enumerate(row) if cell.text}
    row_selection.check_columns_have_titles(rows, titled_columns | {layout.time_column or 0})
    if "date" in columns:
        rows = _rows_on_date(layout, rows, columns["date"], choices.get("date"))
    for label in columns.keys() & _SERIES_LABELS:
        cells = [row[columns[label]] for row in rows]
        row_selection.check_single_name(label, [(cell.text, cell) for cell in cells])
    row_labels = [{label: row[column].text for label, column in columns.items()} for row in rows]

    # A choice for which the rows have no label must pick among the columns of values.
    column_choices = {label: name for label, name in choices.items() if label not in columns}
    if layout.time_column is None:
        if regions is True:
            raise IamkitError(f"{layout.sheet.name} has years or maturities as columns. Name the column of `regions`.")
        if column_choices:
            label, name = next(iter(column_choices.items()))
            raise IamkitError.unknown(label, name, [], layout.sheet.name)
        return _wide_entries(layout, rows, row_labels)

    headings = read_headings(layout, header_rows, _value_columns(layout, header_rows, rows, text_columns))
    if "variable" in columns and regions is not True:
        headings = _choose_within_variable(headings, row_labels[0]["variable"], choices.get("variable"))
    region_picks_column = column_choices.keys() == {"region"} and len(headings) > 1
    if regions is True or (region_picks_column and "region" not in headings[0].labels):
        headings = [heading.as_region() for heading in headings]
    return [
        Entry(row[layout.time_column], row[heading.cell.column - 1], labels | heading.labels, _title(heading, labels))
        for heading in _choose_columns(layout, headings, column_choices)
        for row, labels in zip(rows, row_labels, strict=True)
    ]


def _select_rows(
    layout: Layout,
    header_rows: list[Row],
    columns: dict[str, int],
    choices: dict[str, str],
    conditions: dict[int, list[str]],
) -> list[Row]:
    """Return the chosen rows, without notes, repeated headers and totals."""
    wanted = {columns[label]: [name] for label, name in choices.items() if label in columns and label != "date"}
    wanted |= conditions
    series_columns = {label: columns[label] for label in _SERIES_LABELS if label in columns}
    columns_to_read = sorted({*wanted, *series_columns.values()}) or [0]  # one at least, for the numbers of the rows
    labels = layout.sheet.read_columns(columns_to_read, header_rows[-1])

    if not layout.is_wide and "variable" in columns and choices.get("variable"):
        # Beside a column of variables, the name may also be a column's title, or `variable|title`.
        name, column = choices["variable"], columns["variable"]
        variable, _, title = name.rpartition("|")
        ends_in_title = name_key(title) in [cell.key for cell in layout.header]
        if ends_in_title and not row_selection.spellings(labels[column].unique(), name):
            if variable:
                wanted[column] = [variable]
            else:
                del wanted[column]
    if labels.empty:
        return []

    labels = row_selection.select(layout, labels, wanted)
    if len(labels) > _MANY_ROWS:
        _refuse_several_series(layout, labels, series_columns)
    rows = row_selection.full_rows(layout, labels.index.tolist())
    while rows and row_selection.is_note(rows[-1]):
        rows.pop()
    rows = [row for row in rows if not row_selection.repeats_header(layout, row)]
    without_totals = [row for row in rows if not _is_total(layout, row, columns)]
    if layout.is_wide and not without_totals:
        return rows  # the total is the series that was chosen
    return without_totals


def _refuse_several_series(layout: Layout, labels: pd.DataFrame, series_columns: Mapping[str, int]) -> None:
    """Refuse a vague choice from its labels alone, before its many rows are read in full."""
    for label, column in series_columns.items():
        names = labels[column].iloc[:-100].drop_duplicates().head(100)  # the last rows may be notes
        cells = [Cell(layout.sheet.name, row, column + 1, text) for row, text in names.items() if text]
        row_selection.check_single_name(label, [(clean(cell.text), cell) for cell in cells])


def _is_total(layout: Layout, row: Row, columns: dict[str, int]) -> bool:
    """Return whether a row holds a sum or mean of the others."""
    first = next(cell for cell in row if cell.text)
    if layout.time_column is not None:
        time_cell = row[layout.time_column]
        name = time_cell.key if time_cell.text else first.key
        return bool(row_selection.TOTAL.fullmatch(name))
    if columns.keys() - {"unit"} == {"variable"}:
        return False  # "Total" is then one more variable to choose from
    filled_labels = [label for label, column in columns.items() if label != "unit" and row[column].text]
    return first.key in ("total", "sum", "grand total") and len(filled_labels) <= 1


def is_treasury(layout: Layout) -> bool:
    """Return whether the header is that of the US Treasury's yield curves: Date, 1 Mo, ..., 30 Yr."""
    first, *maturities = (cell.key for cell in layout.header if cell.text)
    return first == "date" and all(re.fullmatch(r"[\d.]+ (mo|month|yr)", maturity) for maturity in maturities)


def _rows_on_date(layout: Layout, rows: list[Row], column: int, date: str | None) -> list[Row]:
    """Return the rows of one day's yield curve. Without `date`, the table must have only one day."""
    cells = [row[column] for row in rows]
    date_range = f"Its dates run from {cells[0].text} to {cells[-1].text}."
    if date is None:
        other_dates = [cell for cell in cells if cell.text != cells[0].text]
        if other_dates:
            raise other_dates[0].error(f"the table has more than one date. {date_range} Pick one with `date`.")
        return rows
    key = name_key(date)
    with_same_text = [row for row in rows if row[column].key == key]
    if with_same_text:
        return with_same_text
    wanted = set(dates.possible_dates(date).values())
    days = dates.parse_dates(cells, month_first=is_treasury(layout))
    if len(wanted) != 1 or wanted.isdisjoint(days):
        raise IamkitError(
            f'{layout.sheet.name} has no date {date!r}. {date_range} Give one of them, as in "2020-12-31".'
        )
    return [row for row, day in zip(rows, days, strict=True) if day in wanted]


def time_titles(layout: Layout) -> list[Cell]:
    """Return the cells of the years or maturities in the header of a wide table, and refuse a mistyped one."""
    titles: list[Cell] = []
    for title in layout.header:
        if layout.parse_time(title) is not None:
            titles.append(title)
            continue
        seems_mistyped = title.is_numeric or (titles and re.search(r"\d", title.text))
        # pandas writes "Unnamed: 7" over a column without a title.
        if seems_mistyped and not row_selection.TOTAL.fullmatch(title.key) and not title.key.startswith("unnamed: "):
            if layout.by == "year":
                raise title.error(f"{title.text!r} is not a calendar year. Write it with four digits.")
            raise title.error(f"{title.text!r} is not a maturity. Write it as 10 Yr.")
    return titles


def _wide_entries(layout: Layout, rows: list[Row], row_labels: list[dict[str, str]]) -> list[Entry]:
    times = time_titles(layout)
    entries = []
    for row, labels in zip(rows, row_labels, strict=True):
        title = "" if labels.get("unit") else labels.get("variable", "")
        series = [Entry(time, row[time.column - 1], labels, title) for time in times]
        # Series of different lengths share one header, so empty cells at either end are no gap.
        filled = [index for index, entry in enumerate(series) if not entry.value.is_missing]
        if filled:
            entries += series[filled[0] : filled[-1] + 1]
        else:
            entries += series[:1]  # a message about the empty series needs a cell to point at
    return entries


def _value_columns(layout: Layout, header_rows: list[Row], rows: list[Row], text_columns: list[int]) -> list[int]:
    """Return the indices of the columns of a long table that have a title and hold numbers."""
    first_body_row = layout.head.index(header_rows[-1]) + 1
    sample = [*layout.head[first_body_row:], *rows]
    columns = []
    for column in range(len(layout.header)):
        if column == layout.time_column or column in text_columns:
            continue
        if any(row[column].text for row in header_rows) and any(row[column].is_numeric for row in sample):
            columns.append(column)
    if not columns:
        raise layout.time_cell(layout.header).error(f"no column of numbers goes with each {layout.by}. Add one.")
    return columns


def _title(heading: Heading, labels: Mapping[str, str]) -> str:
    """Return the text that may name a value's unit: its column's lowest title or, under "value", its variable."""
    if heading.name.casefold() == "value" and not labels.get("unit"):
        return labels.get("variable", "")
    return heading.titles[-1] if heading.titles else ""


def _choose_within_variable(headings: list[Heading], row_variable: str, chosen_name: str | None) -> list[Heading]:
    """Choose among columns of values where the rows name a variable too."""
    if chosen_name is not None and name_key(chosen_name) != name_key(row_variable):
        _, _, title = chosen_name.rpartition("|")
        matching = [heading for heading in headings if heading.matches(title)]
        if matching:
            headings = matching
    if all(heading.labels.keys() <= {"unit"} for heading in headings):
        full_names = [(f"{row_variable}|{heading.name}", heading.cell) for heading in headings]
        row_selection.check_single_name("variable", full_names)
    return headings


def _choose_columns(layout: Layout, headings: list[Heading], choices: Mapping[str, str]) -> list[Heading]:
    """Return the headings that fit all choices. They must belong to one model, scenario and variable."""
    for label, name in choices.items():
        chosen = [heading for heading in headings if name_key(heading.label(label)) == name_key(name)]
        if not chosen and label == "variable":
            chosen = [heading for heading in headings if heading.matches(name)]
        if not chosen:
            names = [heading.label(label) for heading in headings]
            raise row_selection.unknown_name(label, name, names, layout.sheet.name)
        headings = chosen
    for label in _SERIES_LABELS:
        row_selection.check_single_name(label, [(heading.label(label), heading.cell) for heading in headings])
    return headings
