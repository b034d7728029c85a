"""Finds the values in a table of long or IAMC wide form."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.cells import Cell, Rows, fold, readings, year
from iamkit._files.disk import PathLike

_YEAR_HEADERS = ("year", "years", "calendar year", "birth year", "year of birth")
_LABELS = ("model", "scenario", "variable", "region", "unit")


class Entry(NamedTuple):
    """One value with its year and its labels. In long form the header of its column counts as its variable."""

    year: Cell
    value: Cell
    labels: dict[str, str]


def entries(path: PathLike, encoding: str | None, choices: Mapping[str, str | None]) -> list[Entry]:
    """Return the entries of the one series (by region) that the choices leave."""
    found = []
    for rows in readings(path, encoding):
        start = next((k for k, row in enumerate(rows) if _is_long(row) or _is_wide(row)), None)
        if start is not None:
            found.append((rows[start], rows[start + 1 :]))
    if not found:
        raise IamkitError(
            f"{path} has no header row. Give it a column named year and a column of values, "
            "or the IAMC columns Model, Scenario, Region, Variable and Unit followed by years."
        )
    if len(found) > 1 and str(path).lower().endswith(".xlsx"):
        raise IamkitError(f"{path} has tables on {len(found)} sheets. Save the one you mean as a file of its own.")
    header, body = max(found, key=lambda table: len(table[0]))
    body = _rectangular(header, body)
    return _choose(path, _long(header, body) if _is_long(header) else _wide(header, body), choices)


def _is_long(row: list[Cell]) -> bool:
    return any(cell.key in _YEAR_HEADERS for cell in row) and sum(bool(cell.text) for cell in row) > 1


def _is_wide(row: list[Cell]) -> bool:
    return any(year(cell) for cell in row) and any(cell.key == "variable" for cell in row)


def _rectangular(header: list[Cell], body: Rows) -> Rows:
    def is_note(row: list[Cell]) -> bool:
        texts = [cell.text for cell in row if cell.text]
        return len(texts) == 1 and not re.match(r"[\d.+-]", texts[0])

    while body and is_note(body[-1]):
        body = body[:-1]
    if not body:
        raise header[0].error("no values follow this header. Add them.")
    for row in body:
        for cell in row:
            unnamed = cell.column > len(header) or not header[cell.column - 1].text
            # An unnamed first column is a row number, as pandas and R write it.
            if cell.text and unnamed and cell.column > 1:
                raise cell.error(
                    f"{cell.text!r} has no header. Name its column, or quote numbers with a decimal comma."
                )
    return [row + [row[0]._replace(column=k + 1, text="") for k in range(len(row), len(header))] for row in body]


def _labels(header: list[Cell], row: list[Cell]) -> dict[str, str]:
    return {title.key: cell.text for title, cell in zip(header, row, strict=False) if title.key in _LABELS}


def _long(header: list[Cell], body: Rows) -> list[Entry]:
    years = [cell for cell in header if cell.key in _YEAR_HEADERS]
    # A second column called "years" holds a lifetime.
    at = min(years, key=lambda cell: _YEAR_HEADERS.index(cell.key) == 1).column - 1
    columns = [
        k
        for k, title in enumerate(header)
        if title.text
        and k != at
        and title.key not in _LABELS
        and any(re.match(r"\W{0,2}\d", row[k].text) for row in body)
    ]
    if not columns:
        raise header[at].error("no column of numbers goes with these years. Add one.")
    found = []
    for k in columns:
        for row in body:
            labels = {"variable": header[k].text} | _labels(header, row)
            if len(columns) > 1 and labels["variable"] != header[k].text:
                labels["variable"] += f"|{header[k].text}"
            found.append(Entry(row[at], row[k], labels | {"unit": f"{labels.get('unit', '')} {header[k].text}"}))
    return found


def _wide(header: list[Cell], body: Rows) -> list[Entry]:
    for title in header:
        if re.search(r"\d", title.text) and year(title) is None:
            raise title.error(f"{title.text!r} is not a calendar year. Write it with four digits.")
    found = []
    for row in body:
        series = [Entry(title, row[title.column - 1], _labels(header, row)) for title in header if year(title)]
        # Series of different lengths share one header, so empty cells at either end are no gap.
        filled = [k for k, entry in enumerate(series) if entry.value.text] or [0]
        found += series[filled[0] : filled[-1] + 1]
    return found


def _choose(path: PathLike, found: list[Entry], choices: Mapping[str, str | None]) -> list[Entry]:
    for label, choice in choices.items():
        if choice is not None:
            names = dict.fromkeys(entry.labels[label] for entry in found if label in entry.labels)
            found = [entry for entry in found if fold(entry.labels.get(label, "")) == fold(choice)]
            if not found:
                raise IamkitError.unknown(label, choice, names, str(path))
    for label in ("model", "scenario", "variable"):
        firsts = {fold(entry.labels.get(label, "")): entry for entry in reversed(found)}
        if len(firsts) > 1:
            listing = ", ".join(sorted(entry.labels[label] for entry in firsts.values()))
            raise next(iter(firsts.values())).value.error(
                f"the table has more than one {label}: {listing}. Pick one with `{label}`."
            )
    return found
