"""Parses the years, dates and maturities in cells."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

from iamkit._files.reading.cells import Cell, normalize_unicode

_YEAR = re.compile(r"(?:[xyf]|yr|year)?[ _]?(\d{4}(?:[.,]\d+)?)(?: \[yr\d{4}\])?", re.ASCII | re.IGNORECASE)
_MATURITY = re.compile(r"(?P<count>\d*[.,]?\d+)[ -]?(?P<period>[a-z]*)")
_TIME_OF_DAY = r"(?:[T ]\d\d?:\d\d\S*(?: [AP]M)?)?"
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})(?:-|/|\.(?=\d+\.))(?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?" + _TIME_OF_DAY)
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[-/.])(?P<second>\d\d?)(?P=separator)(?P<year>\d{4})" + _TIME_OF_DAY
)
_WITH_MONTH_NAME = re.compile(
    r"(?:(?P<day_before>\d\d?)[ -])?(?P<month>[a-z]{3})[a-z]*\.?[ -](?:(?P<day_after>\d\d?),? )?(?P<year>\d{4})"
)
_PERIODS = {"d|days?": 1 / 365, "w|wks?|weeks?": 7 / 365, "m|mos?|mths?|months?": 1 / 12, "y|yrs?|years?": 1.0}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parse_year(cell: Cell) -> float | None:
    """Read 2020 or 2020.5, also as R (X2020) and the World Bank (2020 [YR2020]) head their columns."""
    match = _YEAR.fullmatch(normalize_unicode(cell.text))
    return float(match[1].replace(",", ".")) if match else None


def period_in_years(word: str) -> float | None:
    """Return the length in years of a day, week, month or year, and None for any other word."""
    for pattern, length in _PERIODS.items():
        if re.fullmatch(pattern, word):
            return length
    return None


def parse_maturity(cell: Cell, default_period: float | None = 1.0) -> float | None:
    """Return a maturity such as `3 Mo` or `10Y` in years, or None if the cell holds none.

    A number alone counts periods of `default_period` years. If that is None, a number alone is no maturity.
    """
    match = _MATURITY.fullmatch(normalize_unicode(cell.text).casefold())
    if not match:
        return None
    period = period_in_years(match["period"]) if match["period"] else default_period
    if not period:
        return None
    return float(match["count"].replace(",", ".")) * period


def possible_dates(text: str) -> dict[str, datetime.date]:
    """Return the date that a text means if the `"day"` comes first, and if the `"month"` does.

    An order that gives no valid date is left out. A text that is not ambiguous has the same date under both.
    """
    text = normalize_unicode(text)
    if match := _YEAR_FIRST.fullmatch(text):
        day_first = month_first = (int(match["year"]), int(match["month"]), int(match["day"] or 1))
    elif match := _YEAR_LAST.fullmatch(text):
        year, first, second = int(match["year"]), int(match["first"]), int(match["second"])
        day_first = (year, second, first)
        # Those who write dates with points put the day first.
        month_first = day_first if match["separator"] == "." else (year, first, second)
    elif (match := _WITH_MONTH_NAME.fullmatch(text.casefold())) and match["month"] in _MONTHS:
        day = int(match["day_before"] or match["day_after"] or 1)
        day_first = month_first = (int(match["year"]), _MONTHS.index(match["month"]) + 1, day)
    else:
        return {}
    dates = {}
    for order, year_month_day in (("day", day_first), ("month", month_first)):
        with suppress(ValueError):
            dates[order] = datetime.date(*year_month_day)
    return dates


def year_of_date(cell: Cell) -> int | None:
    """Return the calendar year of the date in a cell, or None if the cell holds no date."""
    return next((date.year for date in possible_dates(cell.text).values()), None)


def parse_dates(cells: Sequence[Cell], month_first: bool = False) -> list[datetime.date]:
    """Read a column of dates in the one order of day and month that fits them all.

    If both orders fit and give different dates, that is an error unless `month_first` settles it.
    """
    candidates = [possible_dates(cell.text) for cell in cells]
    orders = ["month", "day"]
    for cell, by_order in zip(cells, candidates, strict=True):
        orders = [order for order in orders if order in by_order]
        if not orders:
            raise cell.error(f"{cell.text!r} is not a date like those above it. Write dates as 2020-12-31.")
    if len(orders) > 1 and not month_first:
        for cell, by_order in zip(cells, candidates, strict=True):
            if by_order["month"] != by_order["day"]:
                raise cell.error(f"{cell.text!r} may start with the day or the month. Write dates as 2020-12-31.")
    return [by_order[orders[0]] for by_order in candidates]


def parse_years(cells: Sequence[Cell]) -> list[float]:
    """Read the years of a series. Dates count as their year if no year has two, and else as fractions of it."""
    years = []
    for cell in cells:
        year = parse_year(cell)
        if year is None:
            year = year_of_date(cell)
        if year is None:
            advice = " If it is a maturity, pass maturity=True." if parse_maturity(cell) is not None else ""
            raise cell.error(
                f"{cell.text!r} is not a calendar year. Write it with four digits, or remove the row.{advice}"
            )
        years.append(float(year))
    if len(set(years)) == len(years) or any(parse_year(cell) for cell in cells):
        return years
    return [_decimal_year(date) for date in parse_dates(cells)]


def _decimal_year(date: datetime.date) -> float:
    days_in_year = 366 if calendar.isleap(date.year) else 365
    return date.year + (date.timetuple().tm_yday - 1) / days_in_year
