"""Parses numbers as people write them: with a decimal point or comma, thousands separators and a unit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from iamkit._basics.errors import warn
from iamkit._files.reading.cells import Cell, normalize_unicode

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WITH_UNIT = re.compile(
    r"(?P<currency>[$€£]?) ?(?P<digits>[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?) ?(?P<unit>(?:[^\W\d]|[%‰°$€£/]).*)?"
)
_TYPOGRAPHIC_MINUS = re.compile(r"^[\u2212\u2013]")
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")  # or an apostrophe, as in Switzerland
_MARK = re.compile("[.,]")
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SEPARATED_BY = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


def split_unit(cell: Cell) -> tuple[str, str]:
    """Return a cell's digits, and the unit written with them. A text that is no number is returned as the digits."""
    if _NUMBER.fullmatch(cell.text):
        return cell.text, ""
    text = " ".join(normalize_unicode(cell.text).split())
    text = _TYPOGRAPHIC_MINUS.sub("-", text)
    text = _SPACE_BETWEEN_THOUSANDS.sub("", text)
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        return text, ""
    return match["digits"], f"{match['currency']} {match['unit'] or ''}".strip()


def parse_number(cell: Cell, decimal: str) -> float:
    """Return the number in a cell under the given decimal mark, without regard to its unit."""
    if cell.stored_number is not None:
        return cell.stored_number
    separator = _OTHER_MARK[decimal]
    digits, _ = split_unit(cell)
    integer_part, mark, fraction = digits.partition(decimal)
    if separator in integer_part and _THOUSANDS_SEPARATED_BY[separator].fullmatch(integer_part):
        integer_part = integer_part.replace(separator, "")
    text = f"{integer_part}.{fraction}" if mark else integer_part
    if separator in integer_part or not _NUMBER.fullmatch(text) or not abs(float(text)) < 1e300:
        raise cell.error(f"{cell.text!r} is not a number with the decimal mark {decimal!r}. Correct it.")
    return float(text)


class _Evidence(NamedTuple):
    """What some cells show of their decimal mark.

    Attributes:
        certain: For each mark, the first cell in which only that mark can be the decimal mark.
        ambiguous: For each mark, the first cell in which it may mark decimals or thousands, as in 1,234.
    """

    certain: dict[str, Cell]
    ambiguous: dict[str, Cell]


def _gather_evidence(cells: Iterable[Cell], may_be_large: bool) -> _Evidence:
    certain: dict[str, Cell] = {}
    ambiguous: dict[str, Cell] = {}
    for cell in cells:
        if cell.stored_number is not None:
            continue
        digits, _ = split_unit(cell)
        marks = _MARK.findall(digits)
        if not marks or not _NUMBER.fullmatch(_MARK.sub("", digits)):
            continue
        first, last = marks[0], marks[-1]
        if len(marks) == 1 and may_be_large and _THOUSANDS_SEPARATED_BY[first].fullmatch(digits):
            ambiguous.setdefault(first, cell)
        elif marks.count(last) == 1:
            certain.setdefault(last, cell)
        elif _THOUSANDS_SEPARATED_BY[first].fullmatch(digits):
            certain.setdefault(_OTHER_MARK[first], cell)
    return _Evidence(certain, ambiguous)


def decimal_mark(cells: Sequence[Cell], other_cells: Iterable[Cell], delimiter: str | None, may_be_large: bool) -> str:
    """Return the decimal mark of `cells`, or raise an error if it is ambiguous.

    Args:
        cells: The cells to be read.
        other_cells: More cells of the same file, which are consulted if `cells` leave the mark open.
        delimiter: The delimiter of a text file.
        may_be_large: Whether values may run into thousands, which makes 1,234 and 1.234 ambiguous.
    """
    evidence = _gather_evidence(cells, may_be_large)
    if len(evidence.certain) > 1:
        first, second = evidence.certain.values()
        raise second.error(f"{second.text!r} has another decimal mark than {first.text!r} in row {first.row}. Use one.")
    if evidence.certain:
        return next(iter(evidence.certain))
    if not evidence.ambiguous:
        return "."
    if "," in evidence.ambiguous:
        cell = evidence.ambiguous[","]
        raise cell.error(_ambiguity_message("comma", cell))

    cell = evidence.ambiguous["."]
    marks_elsewhere = set(_gather_evidence(other_cells, may_be_large=True).certain)
    if marks_elsewhere == {"."} or (delimiter == "," and not marks_elsewhere):
        return "."
    # Beside 950, a number written 1.234 is more likely the next thousand than a fall to one.
    if marks_elsewhere or any(_is_much_larger_integer(other, cell) for other in cells):
        raise cell.error(_ambiguity_message("point", cell))
    if delimiter == ";":
        warn(f"{cell.location}: {_ambiguity_message('point', cell)} It is read as a decimal point.")
    return "."


def _ambiguity_message(mark_name: str, cell: Cell) -> str:
    return f'the {mark_name} in {cell.text!r} may mark decimals or thousands. Pass decimal="," or ".".'


def _is_much_larger_integer(cell: Cell, ambiguous: Cell) -> bool:
    """Return whether `cell` holds an integer of two to four digits, over ten times `ambiguous` read with a point."""
    digits, _ = split_unit(cell)
    if not re.fullmatch(r"[+-]?[1-9]\d\d?\d?", digits):
        return False
    return abs(parse_number(cell, ".")) > 10 * abs(parse_number(ambiguous, "."))


def has_decimal_points(cells: Iterable[Cell]) -> bool:
    """Return whether the cells prove that the decimal mark is a point."""
    return set(_gather_evidence(cells, may_be_large=True).certain) == {"."}
