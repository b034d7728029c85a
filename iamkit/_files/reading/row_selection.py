"""Chooses rows by their labels, before any value is parsed."""

from __future__ import annotations

import difflib
import heapq
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from iamkit._basics.errors import IamkitError, warn
from iamkit._files.reading.cells import Cell, Row, clean, fold, has_content
from iamkit._files.reading.layout import Layout

LABELS = ("model", "scenario", "variable", "region", "unit")
TOTAL = re.compile(r"(grand |sub ?|\d{4}\W\d{4} )?(totals?|sum|summe|gesamt|average|mean|cumulative)\b.*")
_OTHER_NAMES = {
    "variable": ("indicator name", "series name", "indicator", "variable name"),
    "region": ("entity", "country name", "country", "region name", "location", "country or area", "area", "geo"),
    "unit": ("units", "unit of measure"),
}
_VAGUE = ("indicator", "location", "area")
_LISTED = 30


def column_named(layout: Layout, name: str) -> int:
    for cell in layout.header:
        if cell.key == fold(name):
            return cell.column - 1
    raise unknown("column", name, [cell.text for cell in layout.header if cell.text], layout.sheet.name)


def label_columns(layout: Layout, regions: str | None = None) -> dict[str, int]:
    """Return the column of each label that the table has."""
    titles = {cell.key: k for k, cell in enumerate(layout.header) if k != layout.column}
    found = {label: titles[label] for label in LABELS if label in titles}
    if regions:
        column = column_named(layout, regions)
        found = {label: k for label, k in found.items() if k != column} | {"region": column}
    body = layout.head[layout.at + 1 :]

    def holds_names(k: int) -> bool:
        return k not in found.values() and any(
            not (row[k].is_missing or row[k].is_numeric) for row in body[-5:-1] or body
        )

    for label, names in _OTHER_NAMES.items():
        for name in names:
            if label not in found and name in titles and holds_names(titles[name]):
                if name in _VAGUE and _only_remarks(layout, titles[name]):
                    continue
                found[label] = titles[name]
    if layout.by == "maturity" and (dated := [k for name, k in titles.items() if "date" in name.split()]):
        found["date"] = dated[0]
    if layout.column is None and not found.keys() - {"unit"}:
        first = next(k for k, cell in enumerate(layout.header) if layout.position(cell) is not None)
        if named := list(filter(holds_names, range(first))):
            found["variable"] = named[0]
    return found


def _only_remarks(layout: Layout, column: int) -> bool:
    """Whether a column's text changes although no year comes twice, so that it tells no series apart."""
    if layout.column is None:
        return False
    rows = [row for row in layout.head[layout.at + 1 :] if layout.position(row[layout.column]) is not None]
    return len({row[layout.column].text for row in rows}) == len(rows) and len({row[column].key for row in rows}) > 1


def unknown(kind: str, name: str, choices: Iterable[str], where: str) -> IamkitError:
    """Like `IamkitError.unknown`, but of thousands of names it lists only the nearest."""
    valid = [choice for choice in dict.fromkeys(map(clean, choices)) if choice]
    if len(valid) <= _LISTED:
        return IamkitError.unknown(kind, name, valid, where)
    words = re.findall(r"\w+", name.casefold())
    alike = heapq.nlargest(1000, valid, key=lambda text: sum(map(text.casefold().__contains__, words)))
    nearest = ", ".join(difflib.get_close_matches(name, alike, n=10, cutoff=0))
    return IamkitError(f"{where}: unknown {kind} {name!r}. The nearest of {len(valid)} choices: {nearest}.")


def check_one(label: str, named: Iterable[tuple[str, Cell]]) -> None:
    """Refuse several models, scenarios or variables, given as names with their cells."""
    firsts: dict[str, tuple[str, Cell]] = {}
    for name, cell in named:
        firsts.setdefault(fold(name), (name, cell))
    if len(firsts) > 1:
        names = sorted(name for name, _ in firsts.values())
        listing = ", ".join(names[:_LISTED]) + " and more" * (len(names) > _LISTED)
        _, (_, second), *_ = firsts.values()
        raise second.error(f"the table has more than one {label}: {listing}. Pick one with `{label}`.")


def spellings(texts: Iterable[str], name: str) -> list[str]:
    """Return the texts that spell a name, whatever their case and spacing."""
    key, found = fold(name), list(texts)
    for word in sorted(key.split(), key=len):  # a cheap sieve, as folding is slow
        found = [text for text in found if word in text.casefold() or not text.isascii()]
    return [text for text in found if fold(clean(text)) == key]


def select(layout: Layout, labels: pd.DataFrame, wanted: Mapping[int, Sequence[str]]) -> pd.DataFrame:
    """Keep the rows that have, in every wanted column, one of its names. No names keep all."""
    doubtful: dict[int, int] = {}
    for column, names in wanted.items():
        title, texts = layout.header[column], labels[column].unique()
        found = [text for name in names for text in spellings(texts, name)]
        if names and not found:
            raise unknown(title.key or "name", names[0], texts, layout.sheet.name)
        keep = labels[column].isin(found) if names else ~labels[column].isin(["", title.text])
        # An empty label may mean "as above", and a second header may bring other years.
        odd = ~keep & (labels[column].isin([title.text]) | (labels[column].isin([""]) & keep.shift(fill_value=False)))
        doubtful |= dict.fromkeys(labels.index[odd][:100], column)
        labels = labels[keep]
    if doubtful:
        _check_left_out(layout, doubtful)
    for column, names in wanted.items():
        # ENGAGE has both "MESSAGEix-GLOBIOM 1.1" and "MESSAGEix-GLOBIOM_1.1", so the exact spelling wins.
        if layout.column is None or layout.header[column].key == "model":
            labels = labels[~labels[column].isin(_near_misses(labels[column].unique(), names))]
    return labels


def _near_misses(texts: Collection[str], names: Sequence[str]) -> list[str]:
    exact = [text for text in texts if clean(text).casefold() in map(str.casefold, names)]
    return [other for text in exact for other in spellings(texts, clean(text)) if other not in exact]


def _check_left_out(layout: Layout, columns: Mapping[int, int]) -> None:
    blank = []
    for row in padded(layout, layout.sheet.cells(layout.sheet.frame(sorted(columns)))):
        cell = row[columns[row[0].row]]
        if cell.text and not is_header(layout, row):
            raise cell.error("a second table with other columns starts here. Save it as a file of its own.")
        if not (cell.text or is_note(row) or any(TOTAL.fullmatch(other.key) for other in row)):
            blank.append(cell)
    if blank:
        title = layout.header[blank[0].column - 1].text
        warn(f"{blank[0].place}: this row has no {title} and is left out. Fill it in if it continues the row above.")


def padded(layout: Layout, rows: Iterable[Row]) -> list[Row]:
    width = len(layout.header)
    return [
        row + [Cell(row[0].file, row[0].row, k + 1, "") for k in range(len(row), width)]
        for row in filter(has_content, rows)
    ]


def is_header(layout: Layout, row: Row) -> bool:
    """Whether a row repeats the header, as where files were joined."""
    same = all(cell.key == title.key for cell, title in zip(row, layout.header, strict=False))
    return same and not any(cell.text for cell in row[len(layout.header) :])


def is_note(row: Row) -> bool:
    first, *others = (cell for cell in row if cell.text)
    if others:  # a sentence, split at its commas
        return bool(re.match(r"(sources?|notes?|last updated):\s*\S|©", first.text, re.IGNORECASE))
    return not re.match(r"[\d.+-]", first.text)


def check_headed(rows: Iterable[Row], named: Collection[int]) -> None:
    for row in rows:
        # An unnamed first column is a row number, as pandas and R write it.
        for k, cell in enumerate(row[1:], 1):
            if cell.text and k not in named:
                raise cell.error(
                    f"{cell.text!r} has no header. Name its column, or quote numbers with a decimal comma."
                )
