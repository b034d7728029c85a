"""Regional utility and its weights."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Component, field, power
from iamkit_rice._arrays import regional
from iamkit_rice._calibration import OBJECTIVE


@attrs.frozen(kw_only=True)
class Preferences(Component):
    """Weighted utility s w L (1 + c^(1−η)/(1 − η)) of consumption per head c, discounted by (1 + ρ)^(−t).

    At η = 1 the fraction is ln c. The last decade stands for all later ones, and is divided by 1 − (1 + ρ)^(−10).
    """

    elasticity: float = field(1.5, unit="1", ge=0, doc="Elasticity of marginal utility, η.")
    time_preference: float = field(0.015, unit="1/yr", gt=0, lt=0.5, doc="Pure rate of time preference, ρ.")
    scale: Any = regional(OBJECTIVE[0], "1", "Weight in 2005, s.", gt=0)

    def utility(self, consumption_per_capita: Any, weighted_population: Any, last: Any) -> jax.Array:
        """Return the weighted utility of each region."""
        curvature = jnp.where(self.elasticity == 1, 1, 1 - self.elasticity)
        own = jnp.where(
            self.elasticity == 1, jnp.log(consumption_per_capita), power(consumption_per_capita, curvature) / curvature
        )
        return self.scale * weighted_population * (1 + own) / jnp.where(last, 1 - self.discount_factors(10.0), 1)

    def discount_factors(self, times: Any) -> jax.Array:
        """Return the weight of utility at each time."""
        return power(1 + self.time_preference, -times)


def negishi_weights(consumption_per_capita: np.ndarray, capital: np.ndarray, elasticity: float) -> np.ndarray:
    """Return inverse marginal utility since 2005, relative to a capital-weighted mean over regions."""
    inverse = (consumption_per_capita / consumption_per_capita[0]) ** elasticity
    return inverse * np.sqrt((capital / inverse).sum(axis=1) / (capital * inverse).sum(axis=1))[:, None]
