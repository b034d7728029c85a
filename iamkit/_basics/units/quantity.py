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
from iamkit._basics.units.labels import Labelled, read_only_floats
from iamkit._basics.units.parse import parse


class Stated:
    """A float or array that also carries the unit and labels with which the user gave it.

    Attributes:
        given: The numbers, unit and labels that the user gave.
        unit: The unit to which the numbers have been converted, or None if they have not.
        arranged: The regions and years in whose order the numbers have been put, or None if they have not.
    """

    given: Labelled | None = None
    unit: str | None = None
    arranged: object = None


class _Number(Stated, float):
    """A single number with its stated unit."""


class _Array(Stated, np.ndarray):
    """An array with its stated unit and labels. Arithmetic on it gives plain arrays, and pickling keeps both."""

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[object, ...]:
        return stated, (np.asarray(self), self.given, self.unit, self.arranged)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def stated(values: Any, given: Labelled | None, unit: str | None = None, arranged: object = None) -> Any:
    """Return `values` as a float or a read-only array with the attributes of `Stated`."""
    numbers: Stated = read_only_floats(values).view(_Array) if np.ndim(values) else _Number(values)
    numbers.given = given
    numbers.unit = unit
    numbers.arranged = arranged
    return numbers


def units_of(value: object) -> tuple[str | None, str | None]:
    """Return the unit that a value was given in, and the one that it has been converted to. Either may be None."""
    if isinstance(value, Table):
        if value.stated_unit and value.unit:
            return value.stated_unit, value.unit
        return value.unit, None
    if isinstance(value, Stated) and value.given:
        return value.given.unit, value.unit
    return None, None


def depends_on_model(unit: str) -> bool:
    """Return whether a field's unit is known only once there is a model: its money, or one of its variables."""
    if unit.startswith("that of") or "currency" in unit:
        return True
    terms = parse(unit)
    return terms is not None and "USD" in terms.powers


def in_unit(value: Any, unit: str, where: str) -> Any:
    """Return a `Table` or `Stated` numbers in a field's unit. `where` names the field in messages."""
    given_unit, current_unit = units_of(value)
    if given_unit is None or current_unit == unit:
        return value
    try:
        to_field = conversion_to_field(given_unit, unit)
    except IamkitError as error:
        raise IamkitError(f"{where}: {error}") from None
    if to_field.guess:
        warn(
            f"{where} is given in {given_unit!r} and needed in {unit!r}: {to_field.guess}. "
            "Check that, and state it in full."
        )
    numbers = value.values if isinstance(value, Table) else np.asarray(value)
    if current_unit:  # undo the conversion for another field or model
        numbers = numbers / conversion_to_field(given_unit, current_unit).factor
    numbers = to_field.apply(numbers)
    if isinstance(value, Table):
        return attrs.evolve(value, values=numbers, unit=unit, stated_unit=given_unit)
    return stated(numbers, value.given, unit, value.arranged)


@functools.lru_cache(maxsize=256)
def conversion_to_field(source: str, target: str) -> Conversion:
    """Return the conversion to a field's unit, allowing for the "per year" that people leave out."""
    try:
        return conversion(source, target)
    except IamkitError:
        given, needed = parse(source), parse(target)
        if given is None:
            raise
        if needed is None or not is_unit(target):
            return Conversion(guess="the unit needed is not understood, so the numbers are used as they are")
        needs_rate = needed.powers.keys() == {"yr"} and needed.powers["yr"] < 0
        if needs_rate and given.powers in ({}, {"yr": -1}):  # such as "%" for "1/yr"
            return Conversion(given.scale)
        if given.powers == {"yr": -1} and not needed.powers:  # such as "%/yr" for "1"
            return Conversion(given.scale / needed.scale, guess="the values are taken as plain shares")
        if "yr" not in given.powers and needed.powers.get("yr") == -1:  # such as "Mt CO2" for "GtCO2/yr"
            with contextlib.suppress(IamkitError):
                per_year = conversion(f"({source})/yr", target)
                guess = "it is taken as per year"
                if per_year.guess:
                    guess += f", and {per_year.guess}"
                return attrs.evolve(per_year, guess=guess)
        raise
