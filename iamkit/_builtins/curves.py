"""Deterministic discount curves."""

from __future__ import annotations

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table
from iamkit._contract.plugin import DiscountCurve
from iamkit._contract.setting import Setting


def _rate(doc: str, **options: Any) -> Any:
    # The bounds catch a percentage typed as a number.
    return field(unit="1/yr", gt=-0.5, lt=0.5, doc=doc, **options)


def _compounding() -> Any:
    return field("continuous", choices=("continuous", "annual"), doc="How the rate compounds.")


def _discount(rates: Any, grid: TimeGrid, compounding: str) -> jax.Array:
    return jnp.exp(-(jnp.log1p(rates) if compounding == "annual" else rates) * (grid.boundaries - grid.years[0]))


@attrs.frozen
class ConstantRate(DiscountCurve):
    """Discounts utility by exp(−ρt), or by (1 + ρ)^(−t) with annual compounding."""

    rate: float = _rate("The rate of time preference, ρ; 0.015 is 1.5 %.")
    compounding: str = _compounding()

    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        return _discount(self.rate, grid, self.compounding)


@attrs.frozen
class ZeroCurve(DiscountCurve):
    """Discounts utility by exp(−z(t) t), with the zero rate z linear between the years of a table."""

    rates: Any = _rate("The zero rate from the first year of the grid to each calendar year.", table=True)
    compounding: str = _compounding()

    def check(self, setting: Setting) -> None:
        if not isinstance(self.rates, Table):
            raise IamkitError("it takes rates by calendar year, as in {2015: 0.02, 2515: 0.01}; else use ConstantRate.")
        self.rates.at(setting.grid.years)

    def discount_factors(self, grid: TimeGrid) -> jax.Array:
        # The end of the grid only sets the last short rate, so the table need not reach it.
        end = max(grid.years[-1], min(grid.boundaries[-1], self.rates.years[-1]))
        return _discount(self.rates.at(np.append(grid.years, end)), grid, self.compounding)
