"""A tipping point."""

import attrs
import jax
import jax.numpy as jnp

from iamkit import Feedback, Setting, Step, Variable, field


@attrs.frozen
class TippingPoint(Feedback):
    """An event that warming makes likelier, and whose loss is permanent (after Lontzek et al. 2015).

    It falls at the yearly rate hazard · max(T − threshold, 0). From the next date, `tipping_loss` rises evenly
    to `loss` over `duration`. Each region loses that share of its gross output, as `tipping_cost`.
    """

    reads = ("temperature",)
    added_streams = ("tipping_cost",)

    hazard: float = field(0.0025, unit="1/yr/degC", ge=0, doc="The rate for each degree above the threshold, λ.")
    threshold: float = field(1, unit="degC", doc="The warming up to which nothing can tip.")
    loss: float = field(0.1, unit="1", ge=0, lt=1, doc="The share of output that is lost in the end.")
    duration: float = field(50, unit="yr", gt=0, doc="The time that the loss takes to unfold, τ.")

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"tipping_loss": Variable("1", "Share of output lost to the tipping point")}

    def init(self, setting: Setting, costs: dict[str, jax.Array]) -> float:
        return 0.0  # the years since the event

    def observe(self, state: jax.Array, step: Step) -> dict[str, jax.Array]:
        return {"tipping_loss": self._lost(state)}

    def hazard_rate(self, state: jax.Array, step: Step) -> jax.Array:
        return self.hazard * jnp.maximum(step.known["temperature"] - self.threshold, 0)

    def update(
        self, costs: dict[str, jax.Array], state: jax.Array, step: Step
    ) -> tuple[dict[str, jax.Array], jax.Array]:
        costs["tipping_cost"] += self._lost(state) * step.gross_output
        return costs, state + step.event * step.gap

    def _lost(self, years: jax.Array) -> jax.Array:
        return self.loss * jnp.minimum(years / self.duration, 1)
