"""Population, productivity, output and capital."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import TimeGrid, field, power
from iamkit_climate import Calibrated
from iamkit_dice._series import given, series
from iamkit_dice._units import PERIOD, before


@attrs.frozen(kw_only=True)
class Economy(Calibrated):
    """A Ramsey economy (Nordhaus 2017), in steps of any length Δ (Fries and Quante 2025).

    - Y = A (L/1000)^(1−γ) K^γ
    - K(t+Δ) = (1 − δ)^Δ K + Δ · investment
    - L(t+Δ) = L (L∞/L)^(ℓΔ/5)
    - A(t+Δ) = A / (1 − g e^(−d t))^(Δ/5)
    """

    capital_elasticity: float = field(0.3, unit="1", gt=0, lt=1, doc="Elasticity of output to capital, γ.")
    depreciation: float = field(0.1, unit="1/yr", ge=0, lt=1, doc="Depreciation of capital, δ.")
    initial_capital: float = field(223, unit="trillion USD", gt=0, doc="Capital in the first year.")
    initial_population: float = field(
        7403, unit="million", gt=0, doc="Population in the first year.", overridden_by="population"
    )
    asymptotic_population: float = field(
        11500, unit="million", gt=0, doc="Long-run population, L∞.", overridden_by="population"
    )
    population_convergence: float = field(
        0.134, unit="1/(5 yr)", ge=0, le=1, doc="Speed of approach to it, ℓ.", overridden_by="population"
    )
    initial_productivity: float = field(
        5.115, unit="1", gt=0, doc="Total factor productivity in the first year.", overridden_by="productivity"
    )
    productivity_growth: float = field(
        0.076, unit="1/(5 yr)", lt=1, doc="Its initial growth, g.", overridden_by="productivity"
    )
    productivity_growth_decline: float = field(
        0.005, unit="1/yr", doc="Decay of that growth, d.", overridden_by="productivity"
    )
    population: Any = series("million", "Population", gt=0)
    productivity: Any = series("1", "Total factor productivity", gt=0)

    def drivers(self, grid: TimeGrid) -> dict[str, jax.Array]:
        """Return population, productivity, and the factors of output and capital that need no state."""
        periods = grid.lengths / PERIOD
        remaining = jnp.concatenate([jnp.ones(1), jnp.cumprod(1 - self.population_convergence * periods)[:-1]])
        population = self.asymptotic_population * power(self.initial_population / self.asymptotic_population, remaining)
        growth = self.productivity_growth * jnp.exp(-self.productivity_growth_decline * grid.times)
        productivity = self.initial_productivity * jnp.exp(-before(jnp.log1p(-growth) * periods))
        population = given(self, "population", grid.years, population)
        productivity = given(self, "productivity", grid.years, productivity)
        return {
            "population": population,
            "productivity": productivity,
            "effective_labour": productivity * power(population / 1000, 1 - self.capital_elasticity),
            "surviving_capital": power(1 - self.depreciation, grid.lengths),
        }

    def gross_output(self, capital: Any, drivers: Any) -> jax.Array:
        """Return Y."""
        return drivers["effective_labour"] * jnp.exp(self.capital_elasticity * jnp.log(capital))
