"""The social cost of carbon."""

from __future__ import annotations

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.arrays import Values
from iamkit._basics.errors import warn
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting

_PER_TONNE = 1000  # trillions per gigatonne


@attrs.frozen
class SocialCostOfCarbon(Metric):
    """Adds scc(t) = −1000 · (∂W/∂E(t)) / (∂W/∂C(t)), for all years from one backward pass.

    W is the whole welfare, with controls held fixed. After `optimize` under a `Limit` it includes the
    limit's shadow price. Also adds:

    - `discounted_scc`, the same relative to the numéraire.
    - `certainty_equivalent_scc`, the ratio of the two expected derivatives. Under uncertainty `scc`
      has each path's own ratio, which is known only in hindsight.
    - in a regional model, `world_scc`, valued in consumption that the regions share in proportion
      to what they consume. `scc` is then valued in each region's own consumption.
    """

    def variables(self, setting: Setting) -> dict[str, Variable]:
        unit = f"{setting.model.currency}/{setting.model.emissions_unit.removeprefix('G')}"
        variables = {
            "scc": Variable(unit, "Social cost of carbon"),
            "discounted_scc": Variable(unit, "Social cost of carbon relative to the numéraire", discounted=True),
            "certainty_equivalent_scc": Variable(unit, "Social cost of carbon in expected welfare"),
        }
        return variables | (
            {"world_scc": Variable(unit, "Social cost of carbon (world)")} if setting.model.regions else {}
        )

    def measure(self, run: Run) -> Values:
        zero = jnp.zeros_like(run["emissions"])
        marginal = jax.grad(lambda pulses: run.rerun(pulses=pulses, hold="controls").lagrangian)(
            {"emissions": zero, "consumption": zero}
        )
        harm, value = -_PER_TONNE * marginal["emissions"], marginal["consumption"]
        discount = run.setting.per_step(run["discount_factor"], zero.shape)
        values = {"scc": harm / value, "discounted_scc": harm / value * discount, "harm": harm, "value": value}
        if run.setting.model.regions:
            share = run["consumption"] / run["consumption"].sum(axis=1, keepdims=True)
            values["world_scc"] = (harm * share).sum(axis=1) / (value * share).sum(axis=1)
        return values

    def combine(self, means: Values, setting: Setting) -> Values:
        if not means["harm"].any():
            warn(
                "The social cost of carbon is 0 in every year. Unless emissions really do no harm here, "
                "make the model add `step.emissions_pulse` to its emissions."
            )
        return {"certainty_equivalent_scc": np.divide(means["harm"], means["value"])}
