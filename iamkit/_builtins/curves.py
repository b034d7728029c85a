"""Deterministic discount curves."""

from __future__ import annotations

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.grid import SAME_DATE, TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.types import ByStep
from iamkit._contract.plugin import DiscountCurve
from iamkit._contract.setting import Setting


def _rate_field(doc: str, **options: Any) -> Any:
    # The bounds catch a percentage typed as a number.
    return field(unit="1/yr", gt=-0.5, lt=0.5, doc=doc, **options)


def _compounding_field() -> Any:
    return field("continuous", choices=("continuous", "annual"), doc="How the rate compounds.")


def _continuous(rates: float | ByStep, compounding: str) -> float | ByStep:
    """Return the continuously compounded equivalent of the rates."""
    return jnp.log1p(rates) if compounding == "annual" else rates


def _zero_rate_discount(rates: float | ByStep, grid: TimeGrid, compounding: str) -> jax.Array:
    """Return the discount factor at each boundary, given one zero rate for all boundaries or one for each."""
    times = grid.boundaries - grid.years[0]
    return jnp.exp(-_continuous(rates, compounding) * times)


@attrs.frozen
class ConstantRate(DiscountCurve):
    """Discounts utility at one constant rate.

    The discount factor after t years is exp(−ρt), or (1 + ρ)^(−t) with annual compounding.
    """

    rate: float = _rate_field("The rate of time preference, ρ; 0.015 is 1.5 %.")
    compounding: str = _compounding_field()

    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        return _zero_rate_discount(self.rate, grid, self.compounding)


def _origin(rates: Table, grid: TimeGrid) -> float:
    """Return the calendar year that is 0 on the table's axis, which holds either maturities or calendar years."""
    return grid.years[0] if rates.by == "maturity" else 0.0


def _check_table(rates: object) -> None:
    if not isinstance(rates, Table):
        raise IamkitError(
            "it takes rates by calendar year, as in {2015: 0.02, 2515: 0.01}, "
            'or a Table with by="maturity"; else use ConstantRate.'
        )
    if rates.regions:
        raise IamkitError(
            f"it has rates for {', '.join(rates.regions)}, but one curve serves all. Give a single series."
        )


@attrs.frozen
class ZeroCurve(DiscountCurve):
    """Discounts utility along a given yield curve.

    The discount factor after t years is exp(−z(t) t). The zero rate z is linear between the years of a table.

    In a `Table` with `by="maturity"`, the rate of the shortest maturity also holds before it.
    """

    rates: Any = _rate_field(
        "The zero rate from the first year of the grid to each calendar year or maturity.", table=True
    )
    compounding: str = _compounding_field()

    def _dates(self, grid: TimeGrid) -> np.ndarray:
        """Return the year or maturity at which to read the table for each boundary of the grid."""
        dates = grid.boundaries - _origin(self.rates, grid)
        # The end of the grid only sets the last short rate, so the table need not reach it.
        dates[-1] = max(dates[-2], min(dates[-1], self.rates.years[-1]))
        if self.rates.by == "maturity":
            return np.maximum(dates, self.rates.years[0])
        return dates

    def check(self, setting: Setting) -> None:
        _check_table(self.rates)
        self.rates.at(self._dates(setting.grid)[:-1])  # raises if the table does not cover the grid

    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        return _zero_rate_discount(self.rates.at(self._dates(grid)), grid, self.compounding)


@attrs.frozen
class ForwardCurve(DiscountCurve):
    """Discounts utility at rates that change in steps, such as a declining schedule.

    The discount factor is exp(−∫f dt), with a piecewise constant forward rate f that may change inside a step.

    By default each rate holds from its year or maturity to the next, and the last for ever, so 3.5 % for
    30 years and 3 % after that is `Table([0, 30], [0.035, 0.03], by="maturity")`. With `holds="until"` each
    holds from the one before to its own, as yield curves are published, and the first from the start.
    """

    rates: Any = _rate_field("The forward rates by calendar year or maturity.", table=True)
    compounding: str = _compounding_field()
    holds: str = field("from", choices=("from", "until"), kw_only=True, doc="Which end of its interval a rate names.")

    def check(self, setting: Setting) -> None:
        _check_table(self.rates)
        first, last = self.rates.years[0], self.rates.years[-1]
        start, end = setting.grid.years[[0, -1]] - _origin(self.rates, setting.grid)
        if self.holds == "until":
            if last < end - SAME_DATE and not self.rates.extend:
                raise IamkitError(f'its rates end at {last:g}, but {end:g} is needed. Add more, or pass extend="hold".')
        elif first > start + SAME_DATE and (self.rates.by == "maturity" or not self.rates.extend):
            raise IamkitError(
                f"its first rate holds from {first:g}, but one from {start:g} is needed. "
                'Add it, or pass holds="until" if each rate names the end of its interval.'
            )
        elif len(self.rates.years) > 1 and last < 1000 <= start and not self.rates.extend:
            # Such small years are most likely maturities that were given as calendar years.
            raise IamkitError(f'its years end at {last:g}. If they are maturities, give a Table with by="maturity".')

    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        changes = self.rates.years[1:] if self.holds == "from" else self.rates.years[:-1]
        edges = np.array([-np.inf, *changes, np.inf])
        dates = grid.boundaries - _origin(self.rates, grid)
        years_at_each_rate = np.diff(np.clip(edges, dates[0], dates[:, None]), axis=1)  # by boundary and rate
        rates = _continuous(self.rates.values, self.compounding)
        return jnp.exp(-jnp.dot(years_at_each_rate, rates))
