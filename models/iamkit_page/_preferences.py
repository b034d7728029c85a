"""Equity weights and discounting."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit import field, power
from iamkit_page._inputs import CURRENCY
from iamkit_page._part import Part, means

_MEAN = means("preferences")


@attrs.frozen(kw_only=True)
class Preferences(Part):
    """A fall in consumption per head from c to c′ is worth v = c*^η (c^(1−η) − c′^(1−η))/(1 − η).

    c* is the EU's consumption per head in 2008, so v is money to a European of that year. At η = 1 it is
    c* ln(c/c′). It is discounted by (1 + ρ)^(−t).
    """

    section: ClassVar[str] = "preferences"

    elasticity: float = field(_MEAN["elasticity"], unit="1", ge=0, doc="Aversion to inequality, η.")
    time_preference: float = field(
        _MEAN["time_preference"], unit="1/yr", gt=-0.5, lt=0.5, doc="Pure rate of time preference, ρ."
    )
    civilisation_value: float = field(
        _MEAN["civilisation_value"],
        unit=f"trillion {CURRENCY}",
        gt=0,
        doc="The cap on `total_impacts` and `total_effect`. Welfare has none.",
    )

    def equity_weight(self, relative_income: ArrayLike) -> jax.Array:
        """Return (c/c*)^(−η), the worth of a small loss."""
        return power(relative_income, -self.elasticity)

    def loss(self, before: jax.Array, after: jax.Array) -> jax.Array:
        """Return the worth of a fall in consumption, in units of the consumption `before` it."""
        log, curvature = jnp.log(after / before), 1 - self.elasticity
        near_one = abs(curvature) < 1e-3
        x = curvature * log
        series = log * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
        return -before * jnp.where(near_one, series, (jnp.exp(x) - 1) * (1 / jnp.where(near_one, 1, curvature)))

    def discount_factors(self, times: ArrayLike) -> jax.Array:
        """Return the weight of utility at each time."""
        return jnp.exp(-jnp.log1p(self.time_preference) * times)
