import attrs
import jax
import jax.numpy as jnp

import iamkit


@attrs.frozen
class GammaDiscounting(iamkit.DiscountCurve):
    """Discounts at a declining rate, because the right rate is unknown.

    The mean discount factor when the right rate is unknown and gamma-distributed: (1 + t σ²/μ)^(−μ²/σ²).
    """

    mean: float = iamkit.field(0.02, unit="1/yr", gt=0, doc="The mean of the rate, μ.")
    deviation: float = iamkit.field(0.005, unit="1/yr", gt=0, doc="Its standard deviation, σ.")

    def discount_factors(self, grid: iamkit.TimeGrid) -> jax.Array:
        times, ratio = grid.boundaries - grid.boundaries[0], self.deviation**2 / self.mean
        return jnp.exp(-self.mean / ratio * jnp.log1p(times * ratio))
