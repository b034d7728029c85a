"""A field's value together with the unit and labels that its user stated."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import attrs
import numpy as np

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.table import Table
from iamkit._basics.units.convert import Conversion, conversion, is_unit
from iamkit._basics.units.labels import Labelled, floats
from iamkit._basics.units.parse import Terms, parse


class Stated:
    """Numbers that act like any others, and remember how they were given.

    Attributes:
        given: What the user gave.
        unit: The unit that they have been converted to, if they have.
        arranged: The regions and years in whose order they have been put, if they have.
    """

    given: Labelled | None = None
    unit: str | None = None
    arranged: Any = None


class _Number(Stated, float):
    pass


class _Array(Stated, np.ndarray):
    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> Any:
        return stated, (np.asarray(self), self.given, self.unit, self.arranged)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def stated(values: Any, given: Labelled | None, unit: str | None = None, arranged: Any = None) -> Any:
    numbers: Stated = floats(values).view(_Array) if np.ndim(values) else _Number(values)
    numbers.given, numbers.unit, numbers.arranged = given, unit, arranged
    return numbers


def units_of(value: object) -> tuple[str | None, str | None]:
    """Return the unit that a value was given in and the one it has been converted to; None for either if none."""
    if isinstance(value, Table):
        return (value.stated_unit, value.unit) if value.stated_unit and value.unit else (value.unit, None)
    return (value.given.unit, value.unit) if isinstance(value, Stated) and value.given else (None, None)


def depends_on_model(unit: str) -> bool:
    """Return whether a field's unit is known only once there is a model: its money, or one of its variables."""
    return unit.startswith("that of") or "currency" in unit or "USD" in (parse(unit) or Terms()).powers


def in_unit(value: Any, unit: str, where: str) -> Any:
    """Return a table or stated numbers in a field's unit."""
    source, current = units_of(value)
    if source is None or current == unit:
        return value
    try:
        way = fit(source, unit)
    except IamkitError as error:
        raise IamkitError(f"{where}: {error}") from None
    if way.guess:
        warn(f"{where} is given in {source!r} and needed in {unit!r}: {way.guess}. Check that, and state it in full.")
    numbers = value.values if isinstance(value, Table) else np.asarray(value)
    numbers = way.apply(numbers / fit(source, current).factor if current else numbers)
    if isinstance(value, Table):
        return attrs.evolve(value, values=numbers, unit=unit, stated_unit=source)
    return stated(numbers, value.given, unit, value.arranged)


@functools.lru_cache(maxsize=256)
def fit(source: str, target: str) -> Conversion:
    """Return the conversion to a field's unit, allowing for the "per year" that people leave out."""
    try:
        return conversion(source, target)
    except IamkitError:
        mine, theirs = parse(source), parse(target)
        if mine is None:
            raise
        if theirs is None or not is_unit(target):
            return Conversion(guess="the unit needed is not understood, so the numbers are used as they are")
        is_rate = theirs.powers.keys() == {"yr"} and theirs.powers["yr"] < 0
        if is_rate and mine.powers in ({}, {"yr": -1}):
            return Conversion(mine.scale)
        if mine.powers == {"yr": -1} and not theirs.powers:
            return Conversion(mine.scale / theirs.scale, guess="the values are taken as plain shares")
        if "yr" not in mine.powers and theirs.powers.get("yr") == -1:
            with contextlib.suppress(IamkitError):
                way = conversion(f"({source})/yr", target)
                return attrs.evolve(way, guess=", and ".join(filter(None, ["it is taken as per year", way.guess])))
        raise
