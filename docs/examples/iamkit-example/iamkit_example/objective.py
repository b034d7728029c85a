import attrs
import jax
import jax.numpy as jnp

import iamkit


@attrs.frozen
class MeanDeviation(iamkit.Objective):
    """Maximises expected welfare less a multiple of its standard deviation over paths."""

    aversion: float = iamkit.field(0.1, unit="1", ge=0, doc="The multiple.")

    def aggregate(self, welfare: jax.Array) -> jax.Array:
        # Unlike jnp.sqrt, iamkit.power has a finite gradient when all paths are equal.
        return welfare.mean() - self.aversion * iamkit.power(jnp.var(welfare), 0.5)
