"""From a layout and the user's choices to the cells of one series, by region."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.reading import dates as axis
from iamkit._files.reading import row_selection as labels
from iamkit._files.reading.cells import Cell, Row, clean, fold
from iamkit._files.reading.headings import Heading, header_rows, headings
from iamkit._files.reading.layout import Layout

_SERIES = ("model", "scenario", "variable")
_MANY_ROWS = 2000


class Entry(NamedTuple):
    """One value, with the cell of its year or maturity, its labels, and the title that may hold its unit."""

    at: Cell
    value: Cell
    labels: Mapping[str, str]
    title: str


def entries(layout: Layout, choices: dict[str, str], where: dict[str, str], regions: str | bool | None) -> list[Entry]:
    """Return the entries of the one series (by region) that the choices leave."""
    columns = labels.label_columns(layout, regions if isinstance(regions, str) else None)
    conditions = {labels.column_named(layout, title): [name] for title, name in where.items()}
    others = [*columns.values(), *conditions]
    top = [layout.header] if layout.column is None else header_rows(layout, others)
    rows = _rows(layout, top, columns, choices, conditions)
    if not rows:
        raise layout.header[0].error("no values follow this header. Add them.")
    labels.check_headed(rows, {k for row in top for k, cell in enumerate(row) if cell.text} | {layout.column or 0})
    if "date" in columns:
        rows = _on_date(layout, rows, columns["date"], choices.get("date"))
    by_row = [{label: row[k].text for label, k in columns.items()} for row in rows]
    for label in columns.keys() & _SERIES:
        labels.check_one(label, [(names[label], row[columns[label]]) for names, row in zip(by_row, rows, strict=True)])
    left = {label: name for label, name in choices.items() if label not in columns}
    if layout.column is None:
        if regions is True:
            raise IamkitError(f"{layout.sheet.name} has years or maturities as columns. Name the column of `regions`.")
        for label, name in left.items():
            raise IamkitError.unknown(label, name, [], layout.sheet.name)
        return _along(layout, rows, by_row)
    found = list(headings(layout, top, _value_columns(layout, top, rows, others)).values())
    if "variable" in columns and regions is not True:
        found = _within_variable(found, by_row[0]["variable"], choices.get("variable"))
    if regions is True or (left.keys() == {"region"} and len(found) > 1 and "region" not in found[0].labels):
        found = [heading.as_region() for heading in found]
    return [
        Entry(row[layout.column], row[heading.cell.column - 1], names | heading.labels, _title(heading, names))
        for heading in _choose_columns(layout, found, left)
        for row, names in zip(rows, by_row, strict=True)
    ]


def _value_columns(layout: Layout, top: list[Row], rows: list[Row], others: list[int]) -> list[int]:
    sample = [*layout.head[layout.head.index(top[-1]) + 1 :], *rows]
    titled = [k for k in range(len(layout.header)) if any(row[k].text for row in top)]
    found = [k for k in titled if k not in (layout.column, *others) and any(row[k].is_numeric for row in sample)]
    if not found:
        raise layout.header[layout.column or 0].error(f"no column of numbers goes with each {layout.by}. Add one.")
    return found


def _title(heading: Heading, names: Mapping[str, str]) -> str:
    """Over a column that is only called "value", the row's variable is what may name a unit."""
    is_bare = heading.name.casefold() == "value" and not names.get("unit")
    return names.get("variable", "") if is_bare else "".join(heading.parts[-1:])


def _rows(
    layout: Layout, top: list[Row], columns: dict[str, int], choices: dict[str, str], wanted: dict[int, list[str]]
) -> list[Row]:
    """Return the chosen rows, without notes and totals."""
    sheet = layout.sheet
    wanted = {
        columns[label]: [name] for label, name in choices.items() if label in columns and label != "date"
    } | wanted
    series = {label: columns[label] for label in _SERIES if label in columns}
    names = sheet.columns(sorted({*wanted, *series.values()}) or [0], top[-1])
    if layout.column is not None and "variable" in series and (name := choices.get("variable")):
        # Beside a column of variables, the name may also be a title, or `variable|title`.
        variable, _, title = name.rpartition("|")
        if fold(title) in [cell.key for cell in layout.header] and not labels.spellings(
            names[series["variable"]].unique(), name
        ):
            wanted[series["variable"]] = [variable]
            if not variable:
                del wanted[series["variable"]]
    if names.empty:
        return []
    names = labels.select(layout, names, wanted)
    if len(names) > _MANY_ROWS:  # refuse a vague choice before its rows are parsed; notes lie at the end
        for label, k in series.items():
            firsts = names[k].iloc[:-100].drop_duplicates().head(100)
            labels.check_one(label, [(clean(t), Cell(sheet.name, row, k + 1, t)) for row, t in firsts.items() if t])
    rows = labels.padded(layout, sheet.cells(sheet.frame(names.index.tolist())))
    while rows and labels.is_note(rows[-1]):
        rows.pop()
    rows = [row for row in rows if not labels.is_header(layout, row)]
    return [row for row in rows if not _is_total(layout, row, columns)] or (rows if layout.column is None else [])


def _is_total(layout: Layout, row: Row, columns: dict[str, int]) -> bool:
    first = next(cell for cell in row if cell.text)
    if layout.column is not None:
        at = row[layout.column]
        return bool(labels.TOTAL.fullmatch((at if at.text else first).key))
    named = [k for label, k in columns.items() if label != "unit" and row[k].text]
    is_variable = columns.keys() - {"unit"} == {"variable"}  # then it is one more to choose from
    return first.key in ("total", "sum", "grand total") and len(named) <= 1 and not is_variable


def is_treasury(layout: Layout) -> bool:
    """Whether the header is that of the US Treasury's curves: Date, 1 Mo, ..., 30 Yr."""
    first, *terms = (cell.key for cell in layout.header if cell.text)
    return first == "date" and all(re.fullmatch(r"[\d.]+ (mo|month|yr)", term) for term in terms)


def _on_date(layout: Layout, rows: list[Row], column: int, date: str | None) -> list[Row]:
    cells = [row[column] for row in rows]
    choices = f"Its dates run from {cells[0].text} to {cells[-1].text}."
    if date is None:
        if other := next((cell for cell in cells if cell.text != cells[0].text), None):
            raise other.error(f"the table has more than one date. {choices} Pick one with `date`.")
        return rows
    if same := [row for row in rows if row[column].key == fold(date)]:
        return same
    meant = set(axis.readings(date).values())
    days = axis.dates(cells, month_first=is_treasury(layout))
    if len(meant) != 1 or meant.isdisjoint(days):
        raise IamkitError(f'{layout.sheet.name} has no date {date!r}. {choices} Give one of them, as in "2020-12-31".')
    return [row for row, day in zip(rows, days, strict=True) if day in meant]


def value_titles(layout: Layout) -> list[Cell]:
    """Return the years or maturities in the header of a wide table."""
    found: list[Cell] = []
    for title in layout.header:
        if layout.position(title) is not None:
            found.append(title)
        elif (title.is_numeric or (found and re.search(r"\d", title.text))) and not labels.TOTAL.fullmatch(title.key):
            kind = "calendar year. Write it with four digits" if layout.by == "year" else "maturity. Write it as 10 Yr"
            if not title.key.startswith("unnamed: "):
                raise title.error(f"{title.text!r} is not a {kind}.")
    return found


def _along(layout: Layout, rows: list[Row], by_row: list[dict[str, str]]) -> list[Entry]:
    titles, found = value_titles(layout), []
    for row, names in zip(rows, by_row, strict=True):
        name = "" if names.get("unit") else names.get("variable", "")
        series = [Entry(title, row[title.column - 1], names, name) for title in titles]
        # Series of different lengths share one header, so empty cells at either end are no gap.
        filled = [k for k, entry in enumerate(series) if not entry.value.is_missing] or [0]
        found += series[filled[0] : filled[-1] + 1]
    return found


def _within_variable(found: list[Heading], variable: str, name: str | None) -> list[Heading]:
    """Choose among columns of values where the rows name a variable too."""
    if name is not None and fold(name) != fold(variable):
        found = [heading for heading in found if heading.answers_to(name.rpartition("|")[2])] or found
    if all(not heading.labels.keys() - {"unit"} for heading in found):
        labels.check_one("variable", [(f"{variable}|{heading.name}", heading.cell) for heading in found])
    return found


def _choose_columns(layout: Layout, found: list[Heading], choices: Mapping[str, str]) -> list[Heading]:
    def label_of(heading: Heading, label: str) -> str:
        return heading.name if label == "variable" else heading.labels.get(label, "")

    for label, name in choices.items():
        chosen = [heading for heading in found if fold(label_of(heading, label)) == fold(name)]
        if label == "variable":
            chosen = chosen or [heading for heading in found if heading.answers_to(name)]
        if not chosen:
            raise labels.unknown(label, name, [label_of(heading, label) for heading in found], layout.sheet.name)
        found = chosen
    for label in _SERIES:
        labels.check_one(label, [(label_of(heading, label), heading.cell) for heading in found])
    return found
