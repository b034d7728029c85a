from typing import Any

import attrs
import jax.numpy as jnp

import iamkit


@attrs.frozen
class EmittedSoFar(iamkit.Metric):
    """Reports the total emitted since the first year.

    Adds `emitted`: the emissions from the first year to the end of each step.
    """

    def variables(self, setting: iamkit.Setting) -> dict[str, iamkit.Variable]:
        return {"emitted": iamkit.Variable(setting.model.emissions_unit, "Emissions so far", additive=True)}

    def measure(self, run: iamkit.Run) -> dict[str, Any]:
        lengths = run.setting.per_step(run.setting.grid.lengths, run["emissions"].shape)
        return {"emitted": jnp.cumsum(run["emissions"] * lengths, axis=0)}
