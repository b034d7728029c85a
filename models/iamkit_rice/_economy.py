"""Regional population, productivity and output."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Component, field, power
from iamkit_rice._arrays import DECADE, grow, regional
from iamkit_rice._calibration import ECONOMY, POPULATION
from iamkit_rice._series import given, series
from iamkit_rice._slips import WorkbookSlips


@attrs.frozen(kw_only=True)
class Economy(Component):
    """Q = A K^γ (L/1000)^(1−γ), and K(t+10) = (1 − δ)¹⁰ K + 10 · investment.

    Productivity follows a projection of output per head. In the US its growth fades to a long-run
    rate; the other regions grow with the US and close part of the gap to their long-run share of its level.
    """

    capital_elasticity: float = field(0.3, unit="1", gt=0, lt=1, doc="Elasticity of output to capital, γ.")
    depreciation: float = field(0.1, unit="1/yr", ge=0, lt=1, doc="Depreciation of capital, δ.")
    initial_capital: Any = regional(ECONOMY[0], "trillion USD", "Capital in 2005.", gt=0)
    initial_population: Any = regional(
        POPULATION[0], "million", "Population in 2005.", gt=0, overridden_by="population"
    )
    population_growth: Any = regional(
        POPULATION[1:], "1/decade", "Growth in decades 1 to 6, 11 and 22.", overridden_by="population"
    )
    initial_productivity: Any = regional(
        ECONOMY[1], "1", "Total factor productivity in 2005.", gt=0, overridden_by="productivity"
    )
    initial_growth: Any = regional(
        ECONOMY[2], "1/yr", "Growth of output per head in the first decade.", overridden_by="productivity"
    )
    long_run_share: Any = regional(
        ECONOMY[3], "1", "Long-run output per head relative to the US, κ.", gt=0, overridden_by="productivity"
    )
    long_run_growth: float = field(
        0.0033, unit="1/yr", doc="Long-run growth of US output per head.", overridden_by="productivity"
    )
    growth_decline: float = field(
        0.1, unit="1/decade", ge=0, doc="Speed at which US growth fades to it.", overridden_by="productivity"
    )
    convergence: float = field(
        0.1, unit="1/decade", ge=0, lt=1, doc="Share of the gap that a region closes.", overridden_by="productivity"
    )
    population: Any = series("million", "Population", gt=0)
    productivity: Any = series("1", "Total factor productivity", gt=0)

    def drivers(self, slips: WorkbookSlips) -> dict[str, jax.Array]:
        """Return population and productivity."""
        population = given(self, "population", self._population(slips))
        productivity = given(self, "productivity", self._productivity(slips, population[0]))
        return {"population": population, "productivity": productivity}

    def _population(self, slips: WorkbookSlips) -> jax.Array:
        # Between the tabulated decades a rate is repeated, with one midpoint at each change.
        knots = [[0], [1], [2], [3], [4], [5, 8], [10, 18], [20, 28], [30]]
        owner = np.concatenate([[row] * len(decades) for row, decades in enumerate(knots)])
        shares = np.array([np.interp(DECADE[:, 0], np.concatenate(knots), owner == row) for row in range(8)])
        return grow(self.initial_population, slips.population_growth(jnp.asarray(shares.T) @ self.population_growth))

    def _productivity(self, slips: WorkbookSlips, first_population: Any) -> jax.Array:
        fading = jnp.exp(-self.growth_decline * DECADE)
        us = 10 * (self.long_run_growth + (self.initial_growth[0] - self.long_run_growth) * fading)
        capital_per_head = 1000 * self.initial_capital / first_population
        second = (
            jnp.log(self.initial_productivity * power(capital_per_head, self.capital_elasticity))
            + 10 * self.initial_growth
        )
        gap = jnp.log(self.long_run_share / self.long_run_share[0]) + second[0] - second
        closing = self.convergence * gap * power(1 - self.convergence, np.maximum(DECADE - 1, 0))
        growth = jnp.where(DECADE == 0, 10 * self.initial_growth, us + closing)
        return grow(self.initial_productivity, (1 - self.capital_elasticity) * slips.productivity_growth(growth))

    def gross_output(self, capital: Any, drivers: Any) -> jax.Array:
        """Return Q."""
        labour = drivers["population"] / 1000
        return drivers["productivity"] * labour * power(capital / labour, self.capital_elasticity)
