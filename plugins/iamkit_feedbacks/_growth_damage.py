"""Damage to growth."""

import attrs
import jax
import jax.numpy as jnp

from iamkit import Feedback, IamkitError, Setting, Step, Variable, field, power


@attrs.frozen
class GrowthDamage(Feedback):
    """Part of the damage falls on productivity and lasts (after Moyer et al. 2014).

    With D the damage as a share of gross output Y, and f the `share`, `output_level` shrinks by the factor
    1 − f D each year. What remains as `damage_cost` is Y (1 − (1 − D) / (1 − f D)).
    """

    levers = ("output_level",)

    share: float = field(0.05, unit="1", ge=0, lt=1, doc="The share of a year's damage that lasts, f.")

    def check(self, setting: Setting) -> None:
        if "damage_cost" not in setting.incurred_streams:
            raise IamkitError(
                f"it needs `damage_cost`, but {type(setting.model).__name__} has "
                f"{', '.join(setting.incurred_streams)}. Add that stream to the model's `cost_streams`."
            )

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"output_level": Variable("1", "Factor on gross output from damage to growth")}

    def init(self, setting: Setting, costs: dict[str, jax.Array]) -> jax.Array:
        return jnp.ones_like(costs["damage_cost"])  # each region has a level of its own

    def observe(self, state: jax.Array, step: Step) -> dict[str, jax.Array]:
        return {"output_level": state}

    def pull(self, state: jax.Array, step: Step) -> tuple[dict[str, jax.Array], jax.Array]:
        return {"output_level": state}, state

    def update(
        self, costs: dict[str, jax.Array], state: jax.Array, step: Step
    ) -> tuple[dict[str, jax.Array], jax.Array]:
        spared = 1 - self.share * costs["damage_cost"] / step.gross_output
        costs["damage_cost"] *= (1 - self.share) / spared
        return costs, state * power(spared, step.gap)
