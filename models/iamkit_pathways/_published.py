"""One published run: its series by name, in our units, without blanks and without zeros that stand for blanks."""

import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from iamkit import IamkitError, Table
from iamkit_pathways._source import NAMES, Row, Rows, filled, matches

WORLD = ("World",)


@attrs.frozen
class Series:
    """A variable of one run, with a row for each region."""

    title: str
    rows: list[Row]
    zero_until: float | None

    @property
    def first(self) -> float:
        return max(row.years[0] for row in self.rows)

    @property
    def last(self) -> float:
        return min(row.years[-1] for row in self.rows)

    def gap(self, first: float, last: float) -> str:
        """Say why the series does not cover these years, if so."""
        if self.first > first:
            zeros = f" is 0 up to {self.zero_until:g}, which stands for missing, and" if self.zero_until else ""
            return f"{self.title}{zeros} starts in {self.first:g}, after {first:g}"
        return f"{self.title} stops in {self.last:g}, before {last:g}" if self.last < last else ""

    def at(self, years: np.ndarray) -> np.ndarray:
        """Return values by year and region, linear between the years that have one."""
        if gap := self.gap(years[0], years[-1]):
            remedy = f"start={self.first:g}" if self.first > years[0] else f"last_year={self.last:g}"
            raise IamkitError(f"{gap}. Pass {remedy}, or use another series.")
        return np.stack([np.interp(years, row.years, row.values) for row in self.rows], axis=1)


@attrs.frozen
class Published:
    """The rows of one model and scenario. `units` has the user's units by variable, which replace the file's."""

    model: str
    scenario: str
    source: str
    rows: Rows
    units: Mapping[str, str]

    def __str__(self) -> str:
        return f"{self.model}, {self.scenario} ({self.source})"

    def find(self, names: Sequence[str], regions: Sequence[str] = WORLD) -> str | None:
        """Return the first of these variables that has values in all the regions, as the file spells it."""
        spelt = (found for name in names for found in matches(name, self.rows))
        return next((name for name in spelt if all(filled({name: self.rows[name]}, at) for at in regions)), None)

    def need(self, names: Sequence[str], regions: Sequence[str] = WORLD, remedy: str = "") -> str:
        if found := self.find(names, regions):
            return found
        region = next((region for region in regions if not self.find(names, [region])), regions[0])
        listed = [name for known in names for name in matches(known, self.rows) if region in self.rows[name]]
        problem = f"lists {listed[0]}, but it is blank" if listed else f"has no {' or '.join(names)}"
        others = ", ".join(filled(self.rows, region)) or "nothing"
        raise IamkitError(f"{self} {problem} for {region}. It has values for {others}. {remedy}".strip())

    def stated_unit(self, name: str) -> str | None:
        return next((self.units[key] for key in matches(name, self.units)), None)

    def currency(self, name: str, region: str) -> str:
        """Return the currency and price year, which only a unit tells."""
        unit = self.stated_unit(name) or self.rows[name][region][0].unit
        code, year = re.search(r"US\$|\$|USD|EUR|€", unit), re.search(r"(?<!\d)(19|20)\d\d(?!\d)", unit)
        if not (code and year):
            raise IamkitError(
                f"{name} of {self} is in {unit!r}, which names no price year of dollars or euros. "
                f'State it, as in units={{"{name}": "billion USD_2010/yr"}}.'
            )
        return f"{year[0]} {'EUR' if code[0] in ('EUR', '€') else 'USD'}"

    def series(self, name: str, unit: str, regions: Sequence[str] = WORLD, *, positive: bool = False) -> Series:
        """Return a variable in `unit`. Zeros stand for missing values in one that must be `positive`."""
        title, rows, zeros = f"{name} of {self}", [], list[float]()
        for region in regions:
            row, *others = (row for row in self.rows[name][region] if row.years.size)
            if any(other.unit != row.unit or not np.array_equal(other[1:], row[1:]) for other in others):
                raise IamkitError(f"{title} is given twice for {region}, with different values. Remove one row.")
            kept = row.values != 0 if positive else np.full(row.values.shape, True)
            if not kept.any() or (positive and (row.values < 0).any()):
                raise IamkitError(f"{title} is negative, or always 0, for {region}. Correct it, or use another series.")
            years = row.years[kept]
            zeros += row.years[row.years < years[0]].tolist()
            rows.append(Row(unit, years, row.values[kept] * self._factor(name, row.unit, unit)))
        return Series(title, rows, max(zeros, default=None))

    def _factor(self, name: str, written: str, unit: str) -> float:
        written = (self.stated_unit(name) or written).strip()
        remedy = f'State its true unit with units={{"{name}": ...}}.'
        if not written:
            raise IamkitError(f"{name} of {self} has no unit. {remedy}")
        if name in NAMES["temperature"] and re.fullmatch(r"\W*C", written):  # a degree sign that was lost
            written = "degC"
        try:
            return float(Table([0], [1.0], unit=written).to(unit).values[0])
        except IamkitError as error:
            raise IamkitError(f"{name} of {self}: {error} {remedy}") from None
