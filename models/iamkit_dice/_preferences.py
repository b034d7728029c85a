"""Utility and its discounting."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import field
from iamkit_climate import Calibrated


@attrs.frozen(kw_only=True)
class Preferences(Calibrated):
    """Utility L · ((c^(1−η) − 1)/(1 − η) − 1) of consumption per head c, discounted by (1 + ρ)^(−t).

    At η = 1 the inner fraction is ln c (Nordhaus 2017).
    """

    elasticity: float = field(1.45, unit="1", ge=0, doc="Elasticity of marginal utility, η.")
    time_preference: float = field(0.015, unit="1/yr", gt=-0.5, lt=0.5, doc="Pure rate of time preference, ρ.")

    def utility(self, consumption_per_capita: Any, population: Any) -> jax.Array:
        """Return the utility of a whole population."""
        log, curvature = jnp.log(consumption_per_capita), 1 - self.elasticity
        near_one = abs(curvature) < 1e-3
        x = curvature * log
        series = log * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))))
        return population * (jnp.where(near_one, series, (jnp.exp(x) - 1) / jnp.where(near_one, 1, curvature)) - 1)

    def discount_factors(self, times: Any) -> jax.Array:
        """Return the weight of utility at each time."""
        return jnp.exp(-jnp.log1p(self.time_preference) * times)


@attrs.frozen(kw_only=True)
class RiskAdjustedPreferences(Preferences):
    """The discounting of DICE-2023: e^(−(ρ + βπ) t) · (1 − η² σ² min(t, 235)/2)^(−t).

    The second factor is the precautionary effect of uncertain growth (Barrage and Nordhaus 2024).
    """

    elasticity: float = field(0.95, unit="1", ge=0, doc="Elasticity of marginal utility, η.")
    time_preference: float = field(0.001, unit="1/yr", gt=-0.5, lt=0.5, doc="Pure rate of time preference, ρ.")
    climate_beta: float = field(0.5, unit="1", doc="Climate beta, β.")
    risk_premium: float = field(0.05, unit="1/yr", gt=-0.5, lt=0.5, doc="Risk premium on capital, π.")
    growth_volatility: float = field(0.01, unit="1/√yr", ge=0, doc="Standard deviation of consumption growth, σ.")
    variance_horizon: float = field(235, unit="yr", ge=0, doc="Time after which its variance stops growing.")

    def discount_factors(self, times: Any) -> jax.Array:
        variance = self.growth_volatility**2 * jnp.minimum(times, self.variance_horizon)
        rate = self.time_preference + self.climate_beta * self.risk_premium
        return jnp.exp(-(rate + jnp.log1p(-(self.elasticity**2) * variance / 2)) * times)
