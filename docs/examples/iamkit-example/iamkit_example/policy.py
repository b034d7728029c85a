from typing import ClassVar

import attrs
import jax

import iamkit


@attrs.frozen
class SCurve(iamkit.Policy):
    """Abatement that follows a logistic curve."""

    control: ClassVar[str] = "abatement_rate"

    midpoint: float = iamkit.field(50, unit="yr", doc="The time at which half of emissions are abated.")
    width: float = iamkit.field(25, unit="yr", gt=0, doc="How gradual the rise is.")

    def decide(self, step: iamkit.Step) -> jax.Array:
        return jax.nn.sigmoid((step.time - self.midpoint) / self.width)

    def free_parameters(self, setting: iamkit.Setting) -> dict[str, iamkit.FreeParameter]:
        return {"midpoint": iamkit.FreeParameter(self.midpoint), "width": iamkit.FreeParameter(self.width, lower=1)}
