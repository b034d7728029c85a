"""Regional damage from warming and sea level."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import Component, field, power
from iamkit_rice._arrays import regional
from iamkit_rice._calibration import DAMAGE


@attrs.frozen(kw_only=True)
class Damage(Component):
    """The share f/(1 + f¹⁰) of output, with f = (a₁ T + a₂ T²)/100 + m (b₁ H + b₂ H²) (Q/Q₂₀₀₅)^(1/e).

    Sea level H and output Q are those of the decade before. In 2005 the share is f/(1 + f), without sea level.
    """

    linear: Any = regional(DAMAGE[0], "%/degC", "Linear damage from warming, a₁.")
    coefficient: Any = regional(DAMAGE[1], "%/degC2", "Quadratic damage from warming, a₂.", ge=0)
    sea_level_linear: Any = regional(DAMAGE[2], "1/m", "Linear damage from sea level, b₁.")
    sea_level_quadratic: Any = regional(DAMAGE[3], "1/m2", "Quadratic damage from sea level, b₂.")
    sea_level_multiplier: float = field(2, unit="1", ge=0, doc="Factor on sea-level damage, m.")
    sea_level_elasticity: float = field(4, unit="1", gt=0, doc="Inverse elasticity of its share to output, e.")

    def share(self, temperature: Any, sea_level: Any, growth: Any, first: Any) -> jax.Array:
        """Return damage as a share of gross output."""
        warming = (self.linear * temperature + self.coefficient * temperature**2) / 100
        flooding = self.sea_level_multiplier * (
            self.sea_level_linear * sea_level + self.sea_level_quadratic * sea_level**2
        )
        loss = warming + flooding * power(growth, 1 / self.sea_level_elasticity)
        return jnp.where(first, warming / (1 + warming), loss / (1 + loss**10))
