"""Years, dates and maturities in cells."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

from iamkit._files.reading.cells import Cell, plain

_YEAR = re.compile(r"(?:[xyf]|yr|year)?[ _]?(\d{4}(?:[.,]\d+)?)(?: \[yr\d{4}\])?", re.ASCII | re.IGNORECASE)
_TIME = r"(?:[T ]\d\d?:\d\d\S*(?: [AP]M)?)?"
_WORDY_DATE = re.compile(r"(?:(\d\d?)[ -])?([a-z]{3})[a-z]*\.?[ -](?:(\d\d?),? )?(\d{4})")
_IN_YEARS = {"d|days?": 1 / 365, "w|wks?|weeks?": 7 / 365, "m|mos?|mths?|months?": 1 / 12, "y|yrs?|years?": 1.0}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def year(cell: Cell) -> float | None:
    """Read 2020 or 2020.5, also as R (X2020) and the World Bank (2020 [YR2020]) head their columns."""
    found = _YEAR.fullmatch(plain(cell.text))
    return float(found[1].replace(",", ".")) if found else None


def span(word: str) -> float | None:
    """Return the length in years of a day, week, month or year."""
    return next((length for names, length in _IN_YEARS.items() if re.fullmatch(names, word)), None)


def maturity(cell: Cell, bare: float | None = 1.0) -> float | None:
    """Read `3 Mo` or `10Y` in years. A number alone counts in units of `bare` years."""
    found = re.fullmatch(r"(\d*[.,]?\d+)[ -]?([a-z]*)", plain(cell.text).casefold())
    length = found and (span(found[2]) if found[2] else bare)
    return float(found[1].replace(",", ".")) * length if found and length else None


def readings(text: str) -> dict[str, datetime.date]:
    """Return what a date may mean, by whether the `day` or the `month` comes first."""
    text, parts = plain(text), {}
    if found := re.fullmatch(r"(\d{4})(?:-|/|\.(?=\d+\.))(\d\d?)(?:[-/.](\d\d?))?" + _TIME, text):
        parts = dict.fromkeys(("day", "month"), tuple(map(int, found.groups("1"))))
    elif found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})" + _TIME, text):
        first, second, whole = int(found[1]), int(found[3]), int(found[4])
        parts = {"day": (whole, second, first), "month": (whole, first, second)}
        if found[2] == ".":
            parts["month"] = parts["day"]
    elif (found := _WORDY_DATE.fullmatch(text.casefold())) and found[2] in _MONTHS:
        day = int(found[1] or found[3] or 1)
        parts = dict.fromkeys(("day", "month"), (int(found[4]), _MONTHS.index(found[2]) + 1, day))
    dates = {}
    for order, numbers in parts.items():
        with suppress(ValueError):
            dates[order] = datetime.date(*numbers)
    return dates


def dates(cells: Sequence[Cell], month_first: bool = False) -> list[datetime.date]:
    """Read a column of dates in the one order of day and month that fits them all."""
    options = [readings(cell.text) for cell in cells]
    orders = ["month", "day"]
    for cell, option in zip(cells, options, strict=True):
        if not (orders := [order for order in orders if order in option]):
            raise cell.error(f"{cell.text!r} is not a date like those above it. Write dates as 2020-12-31.")
    for cell, option in zip(cells, options, strict=True):
        if option[orders[0]] != option[orders[-1]] and not month_first:
            raise cell.error(f"{cell.text!r} may start with the day or the month. Write dates as 2020-12-31.")
    return [option[orders[0]] for option in options]


def years(cells: Sequence[Cell]) -> list[float]:
    """Read a series' years. Dates count as their year if no year has two, and else as fractions of it."""
    found = []
    for cell in cells:
        if (value := year(cell)) is None:
            if not (option := readings(cell.text)):
                advice = " If it is a maturity, pass maturity=True." if maturity(cell) is not None else ""
                raise cell.error(
                    f"{cell.text!r} is not a calendar year. Write it with four digits, or remove the row.{advice}"
                )
            value = next(iter(option.values())).year
        found.append(float(value))
    if len(set(found)) == len(found) or any(year(cell) for cell in cells):
        return found
    return [day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year)) for day in dates(cells)]
