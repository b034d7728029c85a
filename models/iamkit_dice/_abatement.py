"""The cost of cutting emissions."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import field, power
from iamkit_climate import Calibrated
from iamkit_dice._series import series
from iamkit_dice._units import PERIOD


@attrs.frozen(kw_only=True)
class Abatement(Calibrated):
    """Cost σ Y (p/1000) μ^θ / θ, whose margin is the carbon price p μ^(θ−1) (Nordhaus 2017).

    The backstop price is p = p₀ (1 − d)^(t/5).
    """

    exponent: float = field(2.6, unit="1", gt=1, doc="Exponent of the cost curve, θ.")
    backstop_price: float = field(
        550, unit="USD/tCO2", gt=0, doc="Price of the last tonne in the first year, p₀.", overridden_by="backstop"
    )
    backstop_decline: float = field(
        0.025, unit="1/(5 yr)", lt=1, doc="Decline of that price, d.", overridden_by="backstop"
    )
    backstop: Any = series("USD/tCO2", "The price of the last tonne", gt=0)

    def backstop_prices(self, times: Any) -> jax.Array:
        """Return the formula's p at each time."""
        return self.backstop_price * power(1 - self.backstop_decline, times / PERIOD)

    def cost_share(self, rate: Any, backstop_price: Any, intensity: Any) -> jax.Array:
        """Return the cost as a share of output."""
        return intensity * backstop_price / (1000 * self.exponent) * power(rate, self.exponent)

    def price(self, rate: Any, backstop_price: Any) -> jax.Array:
        """Return the marginal cost of an abatement rate."""
        return backstop_price * power(rate, self.exponent - 1)

    def rate(self, price: Any, backstop_price: Any) -> jax.Array:
        """Return the abatement rate with a given marginal cost."""
        return power(price / backstop_price, 1 / (self.exponent - 1))


@attrs.frozen(kw_only=True)
class TwoPhaseAbatement(Abatement):
    """The cost curve of DICE-2023: p = p₀ e^(−d (t − t₀)), with a smaller d after t₀ (Barrage and Nordhaus 2024)."""

    backstop_price: float = field(
        515, unit="USD/tCO2", gt=0, doc="Price of the last tonne at the turn, p₀.", overridden_by="backstop"
    )
    backstop_decline: float = field(
        0.01, unit="1/yr", doc="Decline of that price before the turn.", overridden_by="backstop"
    )
    late_backstop_decline: float = field(
        0.001, unit="1/yr", doc="Its decline after the turn.", overridden_by="backstop"
    )
    turning_time: float = field(
        30, unit="yr", doc="Time of the turn since the first year, t₀.", overridden_by="backstop"
    )

    def backstop_prices(self, times: Any) -> jax.Array:
        since = times - self.turning_time
        return self.backstop_price * jnp.exp(
            -jnp.where(since > 0, self.late_backstop_decline, self.backstop_decline) * since
        )
