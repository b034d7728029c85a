"""Chooses rows by their labels, before any value is parsed."""

from __future__ import annotations

import difflib
import heapq
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from iamkit._basics.errors import IamkitError, warn
from iamkit._files.reading.cells import Cell, Row, clean, has_content, name_key
from iamkit._files.reading.layout import Layout

LABELS = ("model", "scenario", "variable", "region", "unit")
TOTAL = re.compile(r"(grand |sub ?|\d{4}\W\d{4} )?(totals?|sum|summe|gesamt|average|mean|cumulative)\b.*")
_SYNONYMS = {
    "variable": ("indicator name", "series name", "indicator", "variable name"),
    "region": ("entity", "country name", "country", "region name", "location", "country or area", "area", "geo"),
    "unit": ("units", "unit of measure"),
}
_VAGUE_SYNONYMS = ("indicator", "location", "area")  # these may also head a column of remarks
_MAX_LISTED = 30  # names in one message


def column_named(layout: Layout, name: str) -> int:
    """Return the index of the first column with the given title."""
    for cell in layout.header:
        if cell.key == name_key(name):
            return cell.column - 1
    raise unknown_name("column", name, [cell.text for cell in layout.header if cell.text], layout.sheet.name)


def label_columns(layout: Layout, region_title: str | None = None) -> dict[str, int]:
    """Return the index of the column of each label that the table has, and of the `"date"` of a yield curve."""
    by_title = {cell.key: index for index, cell in enumerate(layout.header) if index != layout.time_column}
    columns = {label: by_title[label] for label in LABELS if label in by_title}
    if region_title:
        region_column = column_named(layout, region_title)
        columns = {label: index for label, index in columns.items() if index != region_column}
        columns["region"] = region_column

    body = layout.rows_below_header
    sample = body[-5:-1] or body  # the first rows may continue the header, and the last may be a note

    def holds_names(column: int) -> bool:
        if column in columns.values():
            return False
        return any(not (row[column].is_missing or row[column].is_numeric) for row in sample)

    for label, synonyms in _SYNONYMS.items():
        for title in synonyms:
            if label in columns or title not in by_title or not holds_names(by_title[title]):
                continue
            if title not in _VAGUE_SYNONYMS or not _holds_only_remarks(layout, by_title[title]):
                columns[label] = by_title[title]

    if layout.by == "maturity":
        date_columns = [index for title, index in by_title.items() if "date" in title.split()]
        if date_columns:
            columns["date"] = date_columns[0]

    if layout.is_wide and columns.keys() <= {"unit"}:
        # No title says what tells the rows apart, so the first column of names is taken for the variable.
        first_value = next(index for index, cell in enumerate(layout.header) if layout.parse_time(cell) is not None)
        name_columns = [index for index in range(first_value) if holds_names(index)]
        if name_columns:
            columns["variable"] = name_columns[0]
    return columns


def _holds_only_remarks(layout: Layout, column: int) -> bool:
    """Return whether a column's text changes although no year comes twice, so that it tells no series apart."""
    if layout.is_wide:
        return False
    rows = [row for row in layout.rows_below_header if layout.parse_time(layout.time_cell(row)) is not None]
    years_are_unique = len({layout.time_cell(row).text for row in rows}) == len(rows)
    return years_are_unique and len({row[column].key for row in rows}) > 1


def unknown_name(kind: str, name: str, choices: Iterable[str], where: str) -> IamkitError:
    """Return an error like `IamkitError.unknown`, which among many choices lists only the nearest."""
    valid = [choice for choice in dict.fromkeys(map(clean, choices)) if choice]
    if len(valid) <= _MAX_LISTED:
        return IamkitError.unknown(kind, name, valid, where)
    words = re.findall(r"\w+", name.casefold())

    def shared_words(choice: str) -> int:
        folded = choice.casefold()
        return sum(word in folded for word in words)

    shortlist = heapq.nlargest(1000, valid, key=shared_words)  # difflib is too slow for all
    nearest = ", ".join(difflib.get_close_matches(name, shortlist, n=10, cutoff=0))
    return IamkitError(f"{where}: unknown {kind} {name!r}. The nearest of {len(valid)} choices: {nearest}.")


def check_single_name(label: str, names_and_cells: Iterable[tuple[str, Cell]]) -> None:
    """Refuse several models, scenarios or variables. The error points at the cell of the second."""
    first_occurrences: dict[str, tuple[str, Cell]] = {}
    for name, cell in names_and_cells:
        first_occurrences.setdefault(name_key(name), (name, cell))
    if len(first_occurrences) <= 1:
        return
    names = sorted(name for name, _ in first_occurrences.values())
    cells = [cell for _, cell in first_occurrences.values()]
    listing = ", ".join(names[:_MAX_LISTED])
    if len(names) > _MAX_LISTED:
        listing += " and more"
    raise cells[1].error(f"the table has more than one {label}: {listing}. Pick one with `{label}`.")


def spellings(texts: Iterable[str], name: str) -> list[str]:
    """Return the texts that spell a name, whatever their case and spacing."""
    key = name_key(name)
    candidates = list(texts)
    for word in sorted(key.split(), key=len):  # a cheap filter first, since `name_key` is slow
        candidates = [text for text in candidates if word in text.casefold() or not text.isascii()]
    return [text for text in candidates if name_key(clean(text)) == key]


def select(layout: Layout, labels: pd.DataFrame, wanted: Mapping[int, Sequence[str]]) -> pd.DataFrame:
    """Return the rows of `labels` that have one of the wanted names in every wanted column.

    Args:
        layout: The table.
        labels: The text of its label columns, from `Sheet.read_columns`.
        wanted: The names to keep, by column index. An empty sequence keeps every row that has a name there.
    """
    suspect_rows: dict[int, int] = {}  # by row number, the column on account of which the row is left out
    for column, names in wanted.items():
        title, texts = layout.header[column], labels[column]
        if names:
            distinct = texts.unique()
            matches = [text for name in names for text in spellings(distinct, name)]
            if not matches:
                raise unknown_name(title.key or "name", names[0], distinct, layout.sheet.name)
            keep = texts.isin(matches)
        else:
            keep = ~texts.isin(["", title.text])
        # A second header may bring other years, and an empty label may mean "as above".
        repeats_title = texts.isin([title.text])
        is_blank_after_kept = texts.isin([""]) & keep.shift(fill_value=False)
        is_suspect = ~keep & (repeats_title | is_blank_after_kept)
        suspect_rows |= dict.fromkeys(labels.index[is_suspect][:100], column)
        labels = labels[keep]
    if suspect_rows:
        _check_left_out(layout, suspect_rows)
    for column, names in wanted.items():
        # ENGAGE has both "MESSAGEix-GLOBIOM 1.1" and "MESSAGEix-GLOBIOM_1.1", so the exact spelling wins.
        if layout.is_wide or layout.header[column].key == "model":
            labels = labels[~labels[column].isin(_inexact_spellings(labels[column].unique(), names))]
    return labels


def _inexact_spellings(texts: Collection[str], names: Sequence[str]) -> list[str]:
    """Return the other spellings of those names that also occur exactly, apart from case."""
    folded_names = {name.casefold() for name in names}
    exact = [text for text in texts if clean(text).casefold() in folded_names]
    return [other for text in exact for other in spellings(texts, clean(text)) if other not in exact]


def _check_left_out(layout: Layout, column_by_row: Mapping[int, int]) -> None:
    """Refuse a second header that differs from the first, and warn of a row that is left out for a blank label."""
    blank_labels = []
    for row in full_rows(layout, sorted(column_by_row)):
        cell = row[column_by_row[row[0].row]]
        if cell.text:
            if not repeats_header(layout, row):
                raise cell.error("a second table with other columns starts here. Save it as a file of its own.")
        elif not is_note(row) and not any(TOTAL.fullmatch(other.key) for other in row):
            blank_labels.append(cell)
    if blank_labels:
        cell = blank_labels[0]
        title = layout.header[cell.column - 1].text
        warn(f"{cell.location}: this row has no {title} and is left out. Fill it in if it continues the row above.")


def full_rows(layout: Layout, row_numbers: Sequence[int]) -> list[Row]:
    """Read the given rows in full, and pad each with empty cells to the width of the header."""
    rows = layout.sheet.to_cells(layout.sheet.read_rows(row_numbers))
    width = len(layout.header)
    return [
        row + [Cell(row[0].file, row[0].row, index + 1, "") for index in range(len(row), width)]
        for row in filter(has_content, rows)
    ]


def repeats_header(layout: Layout, row: Row) -> bool:
    """Return whether a row repeats the header, as where files were joined."""
    has_same_titles = all(cell.key == title.key for cell, title in zip(row, layout.header, strict=False))
    return has_same_titles and not any(cell.text for cell in row[len(layout.header) :])


def is_note(row: Row) -> bool:
    """Return whether a row is a footnote, such as "Source: World Bank"."""
    first, *others = (cell for cell in row if cell.text)
    if others:  # a sentence, split at its commas
        return bool(re.match(r"(sources?|notes?|last updated):\s*\S|©", first.text, re.IGNORECASE))
    return not re.match(r"[\d.+-]", first.text)


def check_columns_have_titles(rows: Iterable[Row], titled_columns: Collection[int]) -> None:
    """Refuse text in a column without a title, such as the half of a number that was split at its decimal comma."""
    for row in rows:
        # An untitled first column is a row number, as pandas and R write it.
        for index, cell in enumerate(row[1:], 1):
            if cell.text and index not in titled_columns:
                raise cell.error(
                    f"{cell.text!r} has no header. Name its column, or quote numbers with a decimal comma."
                )
