"""Conversion between units. Pint with iam-units is loaded only for physical units that differ and for price years."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from iamkit._basics.errors import IamkitError
from iamkit._basics.units.parse import GASES, MONEY, Terms, parse
from iamkit._basics.units.pint_registry import registry

_TONNES_OF_CO2 = {"CO2": 1.0, "CO2e": 1.0, "C": 44 / 12}  # per tonne of each
_GTC_PER_PPM = 2.13  # of CO2 in the atmosphere, as in DICE
_NOT_FOR_PINT = {"people", "utils", "ppm"}  # to pint, these are unknown or mere numbers
_DEFLATORS = {"USD": "US GDP deflator", "EUR": "euro area's GDP deflator"}


@attrs.frozen
class Conversion:
    """How to get from one unit to another.

    Attributes:
        factor: What values are multiplied by.
        basis: The conventions and data that the factor rests on, such as a deflator, in words.
        guess: An assumption that the user should check, in words. It is empty if none was needed.
    """

    factor: float = 1.0
    basis: tuple[str, ...] = ()
    guess: str = ""

    def apply(self, values: Any) -> Any:
        """Return a number or an array in the target unit."""
        # In floating point, 35 / 100 is 0.35, but 35 * 0.01 is not.
        divisor = round(1 / self.factor)
        if divisor > 1 and 1 / divisor == self.factor:
            return values / divisor
        return values * self.factor


def is_unit(text: str) -> bool:
    """Return whether the text is a unit of climate economics, such as "Mt CO2/yr", and not an ordinary word."""
    terms = parse(text)
    if terms is None:
        return False
    only_a_gas = bool(terms.powers) and terms.powers.keys() <= set(GASES)
    return terms.is_familiar and not only_a_gas


def is_extensive(unit: str) -> bool:
    """Return whether values in this unit add up over regions, as people, money and emissions do and prices do not."""
    terms = parse(unit)
    if terms is None:
        return False
    extensive_power = sum(
        power
        for symbol, power in terms.powers.items()
        if symbol == "people" or symbol in GASES or MONEY.fullmatch(symbol)
    )
    divides_only_by_time = all(power > 0 or symbol == "yr" for symbol, power in terms.powers.items())
    return extensive_power == 1 and divides_only_by_time


def convert(values: ArrayLike, source: str, target: str) -> np.ndarray:
    """Return values in another unit.

    >>> convert([45000, 20000], "Mt CO2/yr", "GtCO2/yr").tolist()
    [45.0, 20.0]
    """
    return conversion(source, target).apply(np.asarray(values, dtype=float))


@functools.lru_cache(maxsize=256)
def conversion(source: str, target: str) -> Conversion:
    """Return the conversion from `source` to `target`, or raise an `IamkitError` that names both."""
    if source.strip() == target.strip():
        return Conversion()
    try:
        return _conversion(_parse_or_refuse(source), _parse_or_refuse(target))
    except IamkitError as error:
        raise IamkitError(f"{source.strip()!r} cannot be converted to {target!r}: {error}") from None


def _parse_or_refuse(unit: str) -> Terms:
    terms = parse(unit)
    if terms is None:
        raise _not_understood(unit)
    if terms.powers.keys() & {"mt", "MT"}:
        raise IamkitError('"mt" and "MT" are a tonne to some and a million tonnes to others. Write "t" or "Mt".')
    return terms


def _not_understood(unit: str) -> IamkitError:
    return IamkitError(
        f'{unit!r} is not understood. Spell the unit as in "Mt CO2/yr", "billion USD_2010/yr" or "%", '
        "or convert the values yourself and state no unit."
    )


def _incompatible() -> IamkitError:
    return IamkitError("they measure different things. Check that this is the right series, or correct its unit.")


def _conversion(source: Terms, target: Terms) -> Conversion:
    """Return the conversion as a product of factors for concentrations, gases, physical units and price years."""
    factor = 1.0
    basis = []
    guess = ""

    # 1. A concentration of CO2 stands for a mass of carbon in the atmosphere.
    ppm, gtc = Terms(1.0, {"ppm": 1}), Terms(1.0, {"Gt": 1, "C": 1})
    if ppm in (source, target) and source.powers != target.powers:
        if source == ppm:
            source = gtc
            factor = _GTC_PER_PPM
        else:
            target = gtc
            factor = 1 / _GTC_PER_PPM
        basis.append(f"{_GTC_PER_PPM} GtC per ppm")

    source, target = _with_implied_per_head(source, target), _with_implied_per_head(target, source)
    ratio = source.times(target, -1)

    # 2. Carbon and CO2 convert into each other, and other gases do not.
    source_gases, target_gases, gases = _gases_in(source), _gases_in(target), _gases_in(ratio)
    if target_gases and not source_gases:
        guess = f"it names no gas, so its tonnes are taken as tonnes of {next(iter(target_gases))}"
    elif source_gases and target_gases and gases:
        if sum(gases.values()) != 0:
            raise _incompatible()
        if not gases.keys() <= _TONNES_OF_CO2.keys():
            raise IamkitError("they are different gases. Apply the warming potential of your choice first.")
        for gas, power in gases.items():
            factor *= _TONNES_OF_CO2[gas] ** power if power > 0 else 1 / _TONNES_OF_CO2[gas] ** -power
        if "C" in gases:
            basis.append("44/12 t CO2 per t C")
        if "CO2e" in gases:
            basis.append("CO2e counted as CO2")

    # 3. What is neither a gas nor money is left to pint.
    money = {symbol: power for symbol, power in ratio.powers.items() if MONEY.fullmatch(symbol)}
    physical = {symbol: power for symbol, power in ratio.powers.items() if symbol not in gases and symbol not in money}
    is_gas_against_number = bool(source_gases or target_gases) and not (source.powers and target.powers)
    money_cancels = sum(money.values()) == 0 and len(money) <= 2
    if is_gas_against_number or not money_cancels or physical.keys() & _NOT_FOR_PINT or physical.keys() == {"yr"}:
        _require_known(physical)  # a misspelt symbol is the more useful thing to report
        raise _incompatible()
    scale = float(f"{ratio.scale * _physical_factor(physical):.14g}")  # sheds the rounding of powers of ten

    # 4. Money moves between price years by a deflator.
    if money:
        source_money, target_money = sorted(money, key=lambda symbol: symbol not in source.powers)
        deflator, description = _deflator(source_money, target_money)
        factor *= deflator ** money[source_money]
        if description:
            basis.append(description)
    return Conversion(scale * factor, tuple(basis), guess)


def _gases_in(terms: Terms) -> dict[str, float]:
    return {symbol: power for symbol, power in terms.powers.items() if symbol in GASES}


def _with_implied_per_head(terms: Terms, other: Terms) -> Terms:
    """Read thousands of money as per head if the other unit is per head, since models leave that unsaid."""
    only_other_is_per_head = other.powers.get("people") == -1 and "people" not in terms.powers
    if only_other_is_per_head and terms.scale == 1e3 and any(map(MONEY.fullmatch, terms.powers)):
        return terms.times(Terms(1.0, {"people": -1}))
    return terms


def _require_known(symbols: Iterable[str]) -> None:
    """Refuse a symbol that neither iamkit nor pint knows."""
    for symbol in symbols:
        if not Terms(1.0, {symbol: 1}).is_familiar and symbol not in registry():
            raise _not_understood(symbol)


def _physical_factor(powers: dict[str, float]) -> float:
    """Return the pure number that a product of physical units equals, such as 1000 for Gt/Mt."""
    if not powers:
        return 1.0
    import pint

    _require_known(powers)
    quantity = registry().Quantity(1.0)
    try:
        for symbol, power in powers.items():
            quantity = quantity * registry().Quantity(1.0, symbol) ** power
        return float(quantity.to("dimensionless").magnitude)
    except pint.PintError:
        raise _incompatible() from None


def _deflator(source: str, target: str) -> tuple[float, str]:
    """Return the worth of one unit of money such as "USD_2005" in that of another year, and its basis in words."""
    currency, _, year = source.partition("_")
    target_currency, _, target_year = target.partition("_")
    target_name = f"{target_year} {target_currency}".strip()
    remedy = f"Convert the values to {target_name} yourself, and state that unit."
    if currency != target_currency:
        raise IamkitError(f"there is no one right exchange rate from {currency} to {target_currency}. {remedy}")
    if "current" in (year, target_year):
        raise IamkitError(f"current prices include inflation. {remedy}")
    if not target_year:
        return 1.0, ""
    if not year:
        return 1.0, f"no price year stated, so taken as {target_year} prices"
    for symbol, price_year in ((source, year), (target, target_year)):
        if symbol not in registry():
            raise IamkitError(f"iam-units has no deflator for {currency} of {price_year}. {remedy}")
    factor = float(registry().Quantity(1.0, source).to(target).magnitude)
    name = _DEFLATORS.get(currency, "GDP deflator")
    return factor, f"{year} to {target_year} prices by the {name} of the World Bank in iam-units, {factor:.4f}"
