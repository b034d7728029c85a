"""What a header says of each column: its names, its labels and its unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from iamkit._basics.units.convert import is_unit
from iamkit._files.reading import numbers
from iamkit._files.reading.cells import Cell, Row, fold, plain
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


class Heading(NamedTuple):
    """A column of values. `parts` are its names from top to bottom."""

    cell: Cell
    parts: tuple[str, ...]
    labels: dict[str, str]

    @property
    def name(self) -> str:
        return "|".join(self.parts)

    def as_region(self) -> Heading:
        """Take the lowest name for a region's, and leave its brackets to give the unit."""
        *upper, last = self.parts or (self.cell.text,)
        unit = unit_in(last)
        labels = {"unit": unit} if unit else {}
        region = _BRACKETS.sub("", last).strip() if unit else last
        return Heading(self.cell, tuple(upper), labels | self.labels | {"region": region})

    def answers_to(self, name: str) -> bool:
        names = [self.name, self.cell.text, *self.parts]
        return fold(name) in {fold(form) for text in names for form in (text, _BRACKETS.sub("", text))}


def parts_per(text: str) -> int | None:
    """Return 100 if a unit or title says percent, and 10,000 for basis points. "2% Ramsey" says neither."""
    text = _PERCENT_IN_NAME.sub("", plain(text))
    return 100 if _PERCENT.search(text) else 10_000 if _BASIS_POINTS.search(text) else None


def unit_in(title: str) -> str:
    """Return the unit in `Emissions (Mt CO2/yr)`, `GDP [billion USD]` or `Emissions in Gt`, if there is one."""
    if parts := parts_per(title):
        return "%" if parts == 100 else "bp"
    texts = [round_ or square for round_, square in reversed(_BRACKETS.findall(title))]
    texts += re.findall(r"(?:, | in )(.+)$", title)
    texts = [text.strip().removeprefix("in ") for text in texts]
    # "(B)" and "(2020)" tell variants apart, although pint would take them.
    return next((text for text in texts if not re.fullmatch(r"[^KCt$]?|[\d\W]{2,}", text) and is_unit(text)), "")


def header_rows(layout: Layout, labelled: Sequence[int]) -> list[Row]:
    """Return the header of a long table with the rows of names and units above and below it."""
    head, column = layout.head, layout.column or 0
    first, last = layout.at, layout.at
    while first > 0 and head[first - 1][0].row == head[first][0].row - 1:
        above = head[first - 1]
        is_title = any(cell.text for cell in above[:column]) or not any(cell.text for cell in above[column + 1 :])
        if is_title or above[column].key not in ("", "units", *LABELS):
            break
        first -= 1
    for row in head[layout.at + 1 :]:
        if row[column].is_numeric or layout.position(row[column]) is not None:
            break
        is_parameter = layout.by == "maturity" and row[column].key in _CURVE_PARAMETERS
        values = [cell for k, cell in enumerate(row) if k not in labelled and _is_value(cell)]
        # Under a title that spans several columns, "2.5%" and "3%" name them.
        is_spanned = len({layout.header[cell.column - 1].text for cell in values} - {""}) < len(values)
        if values and not (is_parameter or (is_spanned and all(cell.text.endswith("%") for cell in values))):
            break
        last += 1
    return head[first : last + 1]


def _is_value(cell: Cell) -> bool:
    """Whether a cell holds a number, and not a unit such as 1, 1/yr or 2010 USD."""
    digits, unit = numbers.split(cell)
    is_factor = cell.text == "1" or (unit not in ("", "%") and re.fullmatch(r"1|1,?000|(19|20)\d\d", digits))
    is_name = re.search("[A-Za-z]{2}", unit) and not is_unit(unit)  # "2% Ramsey"
    return bool(re.fullmatch(r"[-+\d.,eE]*\d", digits) and not (is_factor or is_name))


def headings(layout: Layout, rows: list[Row], columns: Sequence[int]) -> dict[int, Heading]:
    """Read the given columns of the header rows."""
    found = {k: Heading(layout.header[k], (), {}) for k in columns}
    has_parameters = any(row[layout.column or 0].key == "llp" for row in rows)
    for row in [layout.header] if has_parameters else rows:
        kind = row[layout.column or 0].key.strip("()[]:")
        texts = {k: row[k].text for k in columns}
        if not any(texts.values()):
            continue
        if kind in ("unit", "units") or (len(rows) > 1 and _is_unit_row(layout, row, rows, found)):
            for k, text in texts.items():
                found[k].labels["unit"] = text[1:-1].strip() if _BRACKETS.fullmatch(text) else text
            continue
        left = ""
        for k, text in texts.items():
            # A merged cell holds its text in its first column.
            left = text = text or (left if row is not rows[-1] else "")
            if kind in LABELS and kind != "variable":
                found[k].labels[kind] = text
            elif text:
                found[k] = found[k]._replace(parts=(*found[k].parts, text))
    for heading in found.values():
        stated = filter(None, map(unit_in, reversed(heading.parts)))
        if len(heading.parts) > 1 and not heading.labels.get("unit") and (unit := next(stated, None)):
            heading.labels["unit"] = unit
    return found


def _is_unit_row(layout: Layout, row: Row, rows: list[Row], above: dict[int, Heading]) -> bool:
    texts = [row[k].text for k in above if not row[k].is_missing]
    kind = row[layout.column or 0].key.strip("()[]")
    if (row is rows[0] and row is layout.header) or kind in LABELS:
        return False
    is_below = row[0].row > layout.header[0].row
    is_needed = len({(heading.parts, *heading.labels.values()) for heading in above.values()}) < len(above)
    units = [text for text in texts if parts_per(text) or _BRACKETS.fullmatch(text) or is_unit(text)]
    if len(texts) > 1 and all(len(text) == 1 and text.isalpha() for text in texts):  # variants A and B
        return False
    if len(units) == len(texts):
        return True
    # A row that is not needed to tell columns apart states units, even if some are not understood.
    if not is_below or is_needed or any("unit" in heading.labels for heading in above.values()):
        return False
    return bool(units) or (row is rows[-1] and kind in ("", "a", "y", "yr", "year", "years", "ad", "ce"))
