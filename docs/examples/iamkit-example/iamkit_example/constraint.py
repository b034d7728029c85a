from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp

import iamkit


@attrs.frozen
class SpeedLimit(iamkit.Constraint):
    """Limits how fast mean abatement may rise."""

    variable: ClassVar[str] = "abatement_rate"

    rise: float = iamkit.field(0.01, unit="1/yr", gt=0, doc="The greatest rise in a year.")

    def excess(self, values: jax.Array, setting: iamkit.Setting) -> jax.Array:
        mean = values.mean(axis=0)
        allowed = self.rise * setting.per_step(setting.grid.lengths, mean.shape)[:-1]
        return jnp.full_like(mean, -jnp.inf).at[1:].set(jnp.diff(mean, axis=0) - allowed)
