"""Conversion between units. Pint with iam-units is loaded only for physical units that differ and for price years."""

from __future__ import annotations

import functools
from typing import Any

import attrs
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.units.parse import GASES, MONEY, Terms, parse
from iamkit._basics.units.pint_registry import registry

_IN_CO2 = {"CO2": 1.0, "CO2e": 1.0, "C": 44 / 12}
_GTC_PER_PPM = 2.13  # of CO2 in the atmosphere, as in DICE
_OWN = {"people", "utils", "ppm"}  # to pint, these are unknown or mere numbers
_DEFLATORS = {"USD": "US GDP deflator", "EUR": "euro area's GDP deflator"}


@attrs.frozen
class Conversion:
    """How to get from one unit to another.

    Attributes:
        factor: What values are multiplied by.
        basis: What the factor rests on besides arithmetic, such as a deflator.
        guess: What the source left open and was taken from the target, if a user should check that.
    """

    factor: float = 1.0
    basis: tuple[str, ...] = ()
    guess: str = ""

    def apply(self, values: Any) -> Any:
        # 35 / 100 is 0.35, but 35 * 0.01 is not.
        divisor = round(1 / self.factor)
        return values / divisor if divisor > 1 and 1 / divisor == self.factor else values * self.factor


def is_unit(text: str) -> bool:
    """Return whether the text is a unit of this field, such as "Mt CO2/yr", and not an ordinary word."""
    if (terms := parse(text)) is None:
        return False
    only_a_gas = bool(terms.powers) and terms.powers.keys() <= set(GASES)
    return terms.is_familiar and not only_a_gas


def is_amount(unit: str) -> bool:
    """Return whether values in this unit add up over regions, as people, money and emissions do and prices do not."""
    powers = (parse(unit) or Terms()).powers
    counted = sum(n for name, n in powers.items() if name == "people" or name in GASES or MONEY.fullmatch(name))
    return counted == 1 and all(n > 0 or name == "yr" for name, n in powers.items())


def convert(values: Any, source: str, target: str) -> Any:
    """Return values in another unit.

    >>> convert([45000, 20000], "Mt CO2/yr", "GtCO2/yr").tolist()
    [45.0, 20.0]
    """
    return conversion(source, target).apply(np.asarray(values, dtype=float))


@functools.lru_cache(maxsize=256)
def conversion(source: str, target: str) -> Conversion:
    """Return the way from `source` to `target`, or raise an `IamkitError` that names both."""
    if source.strip() == target.strip():
        return Conversion()
    try:
        return _conversion(_terms(source), _terms(target))
    except IamkitError as error:
        raise IamkitError(f"{source.strip()!r} cannot be converted to {target!r}: {error}") from None


def _terms(unit: str) -> Terms:
    if (terms := parse(unit)) is None:
        raise _not_understood(unit)
    if terms.powers.keys() & {"mt", "MT"}:
        raise IamkitError('"mt" and "MT" are a tonne to some and a million tonnes to others. Write "t" or "Mt".')
    return terms


def _not_understood(unit: str) -> IamkitError:
    return IamkitError(
        f'{unit!r} is not understood. Spell the unit as in "Mt CO2/yr", "billion USD_2010/yr" or "%", '
        "or convert the values yourself and state no unit."
    )


def _misfit() -> IamkitError:
    return IamkitError("they measure different things. Check that this is the right series, or correct its unit.")


def _conversion(source: Terms, target: Terms) -> Conversion:
    basis, guess, factor = [], "", 1.0
    ppm, gtc = Terms(1.0, {"ppm": 1}), Terms(1.0, {"Gt": 1, "C": 1})
    if ppm in (source, target) and source.powers != target.powers:
        source, target, factor = (gtc, target, _GTC_PER_PPM) if source == ppm else (source, gtc, 1 / _GTC_PER_PPM)
        basis.append(f"{_GTC_PER_PPM} GtC per ppm")

    source, target = _per_head(source, target), _per_head(target, source)
    ratio = source.times(target, -1)
    mine, theirs = ({name: n for name, n in side.powers.items() if name in GASES} for side in (source, target))
    gases = {name: n for name, n in ratio.powers.items() if name in GASES}
    if theirs and not mine:
        guess = f"it names no gas, so its tonnes are taken as tonnes of {next(iter(theirs))}"
    elif mine and theirs and gases:
        if sum(gases.values()) != 0:
            raise _misfit()
        if not gases.keys() <= _IN_CO2.keys():
            raise IamkitError("they are different gases. Apply the warming potential of your choice first.")
        for name, power in gases.items():
            factor *= _IN_CO2[name] ** power if power > 0 else 1 / _IN_CO2[name] ** -power
        basis += ["44/12 t CO2 per t C"] * ("C" in gases) + ["CO2e counted as CO2"] * ("CO2e" in gases)

    money = {name: n for name, n in ratio.powers.items() if MONEY.fullmatch(name)}
    rest = {name: n for name, n in ratio.powers.items() if name not in gases and name not in money}
    powers = {name: n for name, n in rest.items() if name != "yr"}
    lone_gas = bool(mine or theirs) and not (source.powers and target.powers)
    if lone_gas or sum(money.values()) != 0 or len(money) > 2 or rest.keys() & _OWN or (rest and not powers):
        _require_known(powers)
        raise _misfit()
    scale = float(f"{ratio.scale * _physical(rest):.14g}")  # sheds the rounding of powers of ten
    if money:
        old, new = sorted(money, key=lambda name: name not in source.powers)
        deflator, named = _deflate(old, new)
        factor *= deflator ** money[old]
        basis += [named] if named else []
    return Conversion(scale * factor, tuple(basis), guess)


def _per_head(terms: Terms, other: Terms) -> Terms:
    """Models give money per head in thousands and leave "per head" unsaid."""
    unsaid = other.powers.get("people") == -1 and "people" not in terms.powers
    if unsaid and terms.scale == 1e3 and any(map(MONEY.fullmatch, terms.powers)):
        return terms.times(Terms(1.0, {"people": -1}))
    return terms


def _require_known(powers: dict[str, float]) -> None:
    for name in powers:
        if not Terms(1.0, {name: 1}).is_familiar and name not in registry():
            raise _not_understood(name)


def _physical(powers: dict[str, float]) -> float:
    if not powers:
        return 1.0
    import pint

    _require_known(powers)
    quantity = registry().Quantity(1.0)
    try:
        for name, power in powers.items():
            quantity = quantity * registry().Quantity(1.0, name) ** power
        return float(quantity.to("dimensionless").magnitude)
    except pint.PintError:
        raise _misfit() from None


def _deflate(old: str, new: str) -> tuple[float, str]:
    """Return the worth of one unit of old money in new money, and where that comes from."""
    (code, _, year), (new_code, _, new_year) = old.partition("_"), new.partition("_")
    remedy = f"Convert the values to {f'{new_year} {new_code}'.strip()} yourself, and state that unit."
    if code != new_code:
        raise IamkitError(f"there is no one right exchange rate from {code} to {new_code}. {remedy}")
    if "current" in (year, new_year):
        raise IamkitError(f"current prices include inflation. {remedy}")
    if not (year and new_year):
        return 1.0, f"no price year stated, so taken as {new_year} prices" if new_year else ""
    for name, wanted in ((old, year), (new, new_year)):
        if name not in registry():
            raise IamkitError(f"iam-units has no deflator for {code} of {wanted}. {remedy}")
    factor = float(registry().Quantity(1.0, old).to(new).magnitude)
    deflator = _DEFLATORS.get(code, "GDP deflator")
    return factor, f"{year} to {new_year} prices by the {deflator} of the World Bank in iam-units, {factor:.4f}"
