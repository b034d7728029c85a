"""Reads what the header of a long table says of each column: its names, its labels and its unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from iamkit._basics.units.convert import is_unit
from iamkit._files.reading import numbers
from iamkit._files.reading.cells import Cell, Row, name_key, normalize_unicode
from iamkit._files.reading.layout import Layout
from iamkit._files.reading.row_selection import LABELS

_PERCENT = re.compile(r"%|per ?cent(?!ile|ur)|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_PERCENT_IN_NAME = re.compile(
    r"(?<![^\W_])(?!\d{4})\d+(?:[.,]\d+)?(?:th)?[ _-]?(?:%|per ?cent|pct)"  # 2.5% Ramsey, but not share 2020 %
    r"|\b(?!co2|ch4|[sn]o2)[a-z]+[\d.]*\d%"  # p95%
    r"|%[ -]?ile",
    re.IGNORECASE,
)
_BASIS_POINTS = re.compile(r"(?:^|[(\[]|\bin )(?:bps?|basis points?)(?:$|[)\]])", re.IGNORECASE)
_CURVE_PARAMETERS = ("coupon freq", "llp", "convergence", "ufr", "alpha", "cra", "va")  # as EIOPA lists them
_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^][]*)\]")
_VARIANT_TAG = re.compile(r"[^KCt$]?|[\d\W]{2,}")  # "(B)" and "(2020)" tell variants apart, and are no units
_UNITS_OF_YEARS = ("", "a", "y", "yr", "year", "years", "ad", "ce")


class Heading(NamedTuple):
    """What the header says of one column of values.

    Attributes:
        cell: The column's cell in the main header row.
        titles: The column's titles in all header rows, from top to bottom.
        labels: The model, scenario, region and unit, as far as the header states them.
    """

    cell: Cell
    titles: tuple[str, ...]
    labels: dict[str, str]

    @property
    def name(self) -> str:
        return "|".join(self.titles)

    def label(self, label: str) -> str:
        """Return the column's model, scenario, variable, region or unit, or "" if it has none."""
        return self.name if label == "variable" else self.labels.get(label, "")

    def as_region(self) -> Heading:
        """Return the heading with its lowest title taken as a region, and a unit in that title as its unit."""
        *upper, lowest = self.titles or (self.cell.text,)
        unit = unit_in(lowest)
        if unit:
            labels = {"unit": unit, **self.labels, "region": _BRACKETS.sub("", lowest).strip()}
        else:
            labels = {**self.labels, "region": lowest}
        return Heading(self.cell, tuple(upper), labels)

    def matches(self, name: str) -> bool:
        """Return whether `name` is the column's full name or one of its titles, with or without its brackets."""
        texts = [self.name, self.cell.text, *self.titles]
        texts += [_BRACKETS.sub("", text) for text in texts]
        return name_key(name) in map(name_key, texts)


def parts_per(text: str) -> int | None:
    """Return 100 if a unit or title says percent, and 10,000 for basis points. "2% Ramsey" says neither."""
    text = _PERCENT_IN_NAME.sub("", normalize_unicode(text))
    if _PERCENT.search(text):
        return 100
    if _BASIS_POINTS.search(text):
        return 10_000
    return None


def unit_in(title: str) -> str:
    """Return the unit in `Emissions (Mt CO2/yr)`, `GDP [billion USD]` or `Emissions in Gt`, or "" if there is none."""
    if parts := parts_per(title):
        return "%" if parts == 100 else "bp"
    candidates = [in_round or in_square for in_round, in_square in reversed(_BRACKETS.findall(title))]
    candidates += re.findall(r"(?:, | in )(.+)$", title)
    for candidate in candidates:
        text = candidate.strip().removeprefix("in ")
        if not _VARIANT_TAG.fullmatch(text) and is_unit(text):
            return text
    return ""


def find_header_rows(layout: Layout, label_columns: Sequence[int]) -> list[Row]:
    """Return the header of a long table, with the rows of names and units directly above and below it."""
    head = layout.head
    first = last = layout.header_index
    while first > 0 and _extends_header_upwards(layout, head[first - 1], head[first]):
        first -= 1
    while last + 1 < len(head) and _extends_header_downwards(layout, head[last + 1], label_columns):
        last += 1
    return head[first : last + 1]


def _extends_header_upwards(layout: Layout, row: Row, row_below: Row) -> bool:
    if row[0].row != row_below[0].row - 1:  # an empty row or a comment lies between them
        return False
    column = layout.time_column or 0
    is_caption = any(cell.text for cell in row[:column]) or not any(cell.text for cell in row[column + 1 :])
    return not is_caption and row[column].key in ("", "units", *LABELS)


def _extends_header_downwards(layout: Layout, row: Row, label_columns: Sequence[int]) -> bool:
    time_cell = layout.time_cell(row)
    if time_cell.is_numeric or layout.parse_time(time_cell) is not None:
        return False
    values = [cell for index, cell in enumerate(row) if index not in label_columns and _is_value(cell)]
    if not values or (layout.by == "maturity" and time_cell.key in _CURVE_PARAMETERS):
        return True
    # Under a title that spans several columns, "2.5%" and "3%" name them.
    titles_above = {layout.header[cell.column - 1].text for cell in values} - {""}
    return len(titles_above) < len(values) and all(cell.text.endswith("%") for cell in values)


def _is_value(cell: Cell) -> bool:
    """Return whether a cell holds a number, and not a unit (1, 1/yr, 2010 USD) or a name (2% Ramsey)."""
    digits, unit = numbers.split_unit(cell)
    is_part_of_unit = cell.text == "1" or (unit not in ("", "%") and re.fullmatch(r"1|1,?000|(19|20)\d\d", digits))
    is_part_of_name = re.search("[A-Za-z]{2}", unit) and not is_unit(unit)
    if is_part_of_unit or is_part_of_name:
        return False
    return bool(re.fullmatch(r"[-+\d.,eE]*\d", digits))


def read_headings(layout: Layout, header_rows: list[Row], columns: Sequence[int]) -> list[Heading]:
    """Return the heading of each of the given columns."""
    headings = {column: Heading(layout.header[column], (), {}) for column in columns}
    has_curve_parameters = any(layout.time_cell(row).key == "llp" for row in header_rows)
    for row in [layout.header] if has_curve_parameters else header_rows:
        # The cell in the column of years may say what the row holds, such as "Scenario" or "Unit".
        row_name = layout.time_cell(row).key.strip("()[]:")
        texts = {column: row[column].text for column in columns}
        if not any(texts.values()):
            continue
        if row_name in ("unit", "units") or (len(header_rows) > 1 and _is_unit_row(layout, row, header_rows, headings)):
            for column, text in texts.items():
                headings[column].labels["unit"] = text[1:-1].strip() if _BRACKETS.fullmatch(text) else text
            continue
        if row is not header_rows[-1]:
            texts = _fill_merged_cells(texts)
        for column, text in texts.items():
            heading = headings[column]
            if row_name in LABELS and row_name != "variable":
                heading.labels[row_name] = text
            elif text:
                headings[column] = heading._replace(titles=(*heading.titles, text))
    for heading in headings.values():
        if len(heading.titles) > 1 and not heading.labels.get("unit"):
            _take_unit_from_titles(heading)
    return list(headings.values())


def _fill_merged_cells(texts: dict[int, str]) -> dict[int, str]:
    """Copy each text into the empty cells to its right, since a merged cell holds its text in its first column."""
    filled = {}
    previous = ""
    for column, text in texts.items():
        if text:
            previous = text
        filled[column] = previous
    return filled


def _take_unit_from_titles(heading: Heading) -> None:
    """Label a heading with the unit in the lowest title that names one."""
    for title in reversed(heading.titles):
        if unit := unit_in(title):
            heading.labels["unit"] = unit
            return


def _is_unit_row(layout: Layout, row: Row, header_rows: list[Row], headings: dict[int, Heading]) -> bool:
    """Return whether a header row states units without saying so. `headings` holds what the rows above it say."""
    row_name = layout.time_cell(row).key.strip("()[]")
    if (row is header_rows[0] and row is layout.header) or row_name in LABELS:
        return False
    texts = [row[column].text for column in headings if not row[column].is_missing]
    if len(texts) > 1 and all(len(text) == 1 and text.isalpha() for text in texts):  # variants A and B
        return False
    units = [text for text in texts if parts_per(text) or _BRACKETS.fullmatch(text) or is_unit(text)]
    if len(units) == len(texts):
        return True
    # A row that is not needed to tell columns apart states units, even if some are not understood.
    is_below_header = row[0].row > layout.header[0].row
    distinct_headings = {(heading.titles, *heading.labels.values()) for heading in headings.values()}
    is_needed = len(distinct_headings) < len(headings)
    has_units_already = any("unit" in heading.labels for heading in headings.values())
    if not is_below_header or is_needed or has_units_already:
        return False
    return bool(units) or (row is header_rows[-1] and row_name in _UNITS_OF_YEARS)
