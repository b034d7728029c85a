"""Random shocks to productivity."""

import attrs
import jax
import jax.numpy as jnp

from iamkit import Feedback, Setting, Step, Variable, field, power


@attrs.frozen
class ProductivityShock(Feedback):
    """Makes output random, through shocks that fade slowly.

    Multiplies gross output in all regions by exp(z), where z is `productivity_shock` and starts at 0.

    From one year to the next, z′ = ρ z + σ ε, with ε standard normal. A step of Δ years has exactly the distribution
    of Δ such years: z′ = ρ^Δ z + σ ε √((1 − ρ^2Δ) / (1 − ρ²)). The mean of z is 0, so that of exp(z) is above 1.
    The defaults are illustrative.
    """

    levers = ("output_level",)
    shocks = 1

    volatility: float = field(0.01, unit="1", ge=0, doc="The standard deviation of one year's news in log output, σ.")
    persistence: float = field(
        0.95, unit="1", ge=0, le=1, doc="The share of z left after a year, ρ; 1 is a random walk."
    )

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"productivity_shock": Variable("1", "Shock to the logarithm of gross output")}

    def init(self, setting: Setting, costs: dict[str, jax.Array]) -> float:
        return 0.0

    def observe(self, state: jax.Array, step: Step) -> dict[str, jax.Array]:
        return {"productivity_shock": state}

    def pull(self, state: jax.Array, step: Step) -> tuple[dict[str, jax.Array], jax.Array]:
        left, fading = power(self.persistence, step.gap), 1 - self.persistence**2
        # Near a random walk the variance is 0/0, so its limit stands in, with the right slope.
        walk = fading < 1e-7
        variance = jnp.where(walk, step.gap * left * (2 - self.persistence), (1 - left**2) / jnp.where(walk, 1, fading))
        return {"output_level": jnp.exp(state)}, left * state + self.volatility * jnp.sqrt(variance) * step.shocks[0]
