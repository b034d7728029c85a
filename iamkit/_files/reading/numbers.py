"""Numbers as people write them: decimal marks, groups of thousands and a unit behind."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from iamkit._basics.errors import warn
from iamkit._files.reading.cells import Cell, plain

_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WITH_UNIT = re.compile(r"([$€£]?) ?([+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?) ?((?:[^\W\d]|[%‰°$€£/]).*)?")


def split(cell: Cell) -> tuple[str, str]:
    """Return a cell's digits, and the unit written with them."""
    if _NUMBER.fullmatch(cell.text):
        return cell.text, ""
    text = re.sub(r"^[\u2212\u2013]", "-", " ".join(plain(cell.text).split()))
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)
    found = _WITH_UNIT.fullmatch(text)
    return (found[2], f"{found[1]} {found[3] or ''}".strip()) if found else (text, "")


def number(cell: Cell, decimal: str) -> float:
    """Return the number in a cell, without regard to its unit."""
    if cell.exact is not None:
        return cell.exact
    grouping = "," if decimal == "." else "."
    whole, mark, fraction = split(cell)[0].partition(decimal)
    if grouping in whole and re.fullmatch(_GROUPED % re.escape(grouping), whole):
        whole = whole.replace(grouping, "")
    text = whole + "." * bool(mark) + fraction
    if grouping in whole or not _NUMBER.fullmatch(text) or not abs(float(text)) < 1e300:
        raise cell.error(f"{cell.text!r} is not a number with the decimal mark {decimal!r}. Correct it.")
    return float(text)


def _evidence(cells: Iterable[Cell], large: bool) -> tuple[dict[str, Cell], dict[str, Cell]]:
    """Return the first cell that proves each decimal mark, and the first in which it may group thousands."""
    proofs: dict[str, Cell] = {}
    doubts: dict[str, Cell] = {}
    for cell in cells:
        text = split(cell)[0] if cell.exact is None else ""
        if (marks := re.findall("[.,]", text)) and _NUMBER.fullmatch(re.sub("[.,]", "", text)):
            if len(marks) == 1 and large and re.fullmatch(_GROUPED % "[.,]", text):
                doubts.setdefault(marks[0], cell)
            elif marks.count(marks[-1]) == 1:
                proofs.setdefault(marks[-1], cell)
            elif re.fullmatch(_GROUPED % re.escape(marks[0]), text):
                proofs.setdefault("," if marks[0] == "." else ".", cell)
    return proofs, doubts


def decimal_mark(cells: Sequence[Cell], others: Iterable[Cell], delimiter: str | None, large: bool) -> str:
    """Find the decimal mark of `cells`, with help from `others` in the same file.

    `large` says that values may run into thousands, which makes 1,234 and 1.234 ambiguous.
    """
    proofs, doubts = _evidence(cells, large)
    if len(proofs) > 1:
        first, second = proofs.values()
        raise second.error(f"{second.text!r} has another decimal mark than {first.text!r} in row {first.row}. Use one.")
    if proofs or not doubts:
        return next(iter(proofs), ".")
    cell = doubts.get(",") or doubts["."]
    name = "comma" if "," in doubts else "point"
    question = f'the {name} in {cell.text!r} may mark decimals or thousands. Pass decimal="," or ".".'
    if "," in doubts:
        raise cell.error(question)
    elsewhere = set(_evidence(others, large=True)[0])
    if elsewhere == {"."} or (delimiter == "," and not elsewhere):
        return "."
    # Beside 950, a number written 1.234 is more likely the next thousand than a fall to one.
    if elsewhere or any(
        re.fullmatch(r"[+-]?[1-9]\d\d?\d?", split(other)[0]) and _is_far(other, cell) for other in cells
    ):
        raise cell.error(question)
    if delimiter == ";":
        warn(f"{cell.place}: {question} It is read as a decimal point.")
    return "."


def _is_far(whole: Cell, dotted: Cell) -> bool:
    return abs(number(whole, ".")) > 10 * abs(number(dotted, "."))


def has_points(cells: Iterable[Cell]) -> bool:
    """Whether the cells prove that the decimal mark is a point."""
    return set(_evidence(cells, large=True)[0]) == {"."}
