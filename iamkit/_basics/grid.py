"""The time grid: the boundaries and dates of a run's steps."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Iterable

import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.resources import MAX_STEPS

SAME_DATE = 1e-9  # dates that differ by no more than this many years are the same


class TimeGrid:
    """Increasing step boundaries in calendar years, evenly spaced or not.

    Results are indexed by the date of each step, which is its start unless `dates` says otherwise.

    Args:
        boundaries: The calendar years at which the steps start and end, one more than there are steps.
            Sums over time weigh each step by its length.
        dates: For each step, the calendar year within it at which its flows are valued, discounted and paid.

    >>> TimeGrid([2015, 2020, 2030]).lengths.tolist()
    [5.0, 10.0]
    """

    # The boundaries and the dates are kept as bytes, which are immutable and quick to compare and hash.
    __slots__ = ("_bytes", "_dates")

    def __init__(self, boundaries: Iterable[float], *, dates: Iterable[float] | None = None) -> None:
        try:
            values = np.array(list(itertools.islice(boundaries, MAX_STEPS + 2)), dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise IamkitError(f"A time grid takes a sequence of years, not {reprlib.repr(boundaries)}.") from None
        if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
            raise IamkitError("A time grid needs at least two finite boundaries, such as [2015, 2020].")
        _check_size(len(values) - 1)
        not_increasing = np.flatnonzero(np.diff(values) <= SAME_DATE)
        if not_increasing.size:
            first = not_increasing[0]
            before, after = values[first], values[first + 1]
            raise IamkitError(
                f"The boundaries of a time grid must increase, but {after:g} follows {before:g}. "
                "Sort them and remove repeats."
            )
        step_dates = values[:-1] if dates is None else _checked_dates(dates, values)
        self._bytes = values.tobytes()
        self._dates = step_dates.tobytes()

    @classmethod
    def regular(cls, start: float, end: float, step: float) -> TimeGrid:
        """Return a grid with steps of equal length.

        Args:
            start: The calendar year at which the first step starts.
            end: The calendar year at which the last step ends.
            step: The length of a step in years. A whole number of steps must fit between `start` and `end`.

        Returns:
            The grid, with each step dated at its start.
        """
        try:
            are_finite = bool(np.isfinite([float(start), float(end), float(step)]).all())
            valid = are_finite and step > 0 and end > start
        except (TypeError, ValueError, OverflowError):
            valid = False
        if not valid:
            raise IamkitError(
                f"A time grid must increase: it needs numbers with start < end and step > 0, "
                f"but has start={start!r}, end={end!r}, step={step!r}."
            )
        _check_size((end - start) / step)
        count = round((end - start) / step)
        if abs(start + count * step - end) > SAME_DATE:
            raise IamkitError(
                f"Steps of {step:g} years do not fit between {start:g} and {end:g}. "
                f"End at {start + max(count, 1) * step:g}, or list the boundaries with TimeGrid([...])."
            )
        return cls(np.round(start + step * np.arange(count + 1), 10))

    @property
    def boundaries(self) -> np.ndarray:
        """Every boundary as a calendar year, the end included."""
        return np.frombuffer(self._bytes)

    @property
    def years(self) -> np.ndarray:
        """The date of each step, as a calendar year."""
        return np.frombuffer(self._dates)

    @property
    def times(self) -> np.ndarray:
        """The date of each step, in years since the first."""
        return self.years - self.years[0]

    @property
    def lengths(self) -> np.ndarray:
        """The length of each step in years."""
        return np.diff(self.boundaries)

    @property
    def from_date_to_date(self) -> TimeGrid:
        """The grid whose steps run from each date to the next, on which interest accrues. Usually this one."""
        if self._bytes.startswith(self._dates):  # every step is dated at its start
            return self
        return TimeGrid([*self.years, self.years[-1] + self.lengths[-1]])

    def __len__(self) -> int:
        return len(self.years)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeGrid) and (self._bytes, self._dates) == (other._bytes, other._dates)

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        start, end = self.boundaries[0], self.boundaries[-1]
        lengths = self.lengths
        if self.from_date_to_date is not self:
            return f"TimeGrid(<{len(self)} steps from {start:g} to {end:g} with dates of their own>)"
        if np.ptp(lengths) < SAME_DATE:
            return f"TimeGrid.regular({start:g}, {end:g}, step={lengths[0]:g})"
        return f"TimeGrid(<{len(self)} uneven steps from {start:g} to {end:g}>)"


def _checked_dates(dates: Iterable[float], boundaries: np.ndarray) -> np.ndarray:
    """Return the dates as an array, after checking that they increase and that each step holds its own."""
    starts, ends = boundaries[:-1], boundaries[1:]
    try:
        years = np.array(list(itertools.islice(dates, len(boundaries))), dtype=float)
        are_within_steps = years.shape == starts.shape and ((starts <= years) & (years <= ends)).all()
    except (TypeError, ValueError, OverflowError):
        are_within_steps = False
    if not are_within_steps or (np.diff(years) <= SAME_DATE).any():
        raise IamkitError(
            f"`dates` is {reprlib.repr(dates)}. Give {len(boundaries) - 1} increasing years, each within its own step."
        )
    return years


def as_coordinate(years: np.ndarray) -> np.ndarray:
    """Return a copy of the years to label a dataset with: integers if all are whole, and floats otherwise."""
    return years.astype(int) if (years == np.round(years)).all() else np.array(years)


def _check_size(steps: float) -> None:
    if steps > MAX_STEPS + 0.5:
        raise IamkitError(f"A time grid may have {MAX_STEPS:,} steps, and this one has more. Use longer steps.")
