"""The ramp plug-ins."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import FreeParameter, IamkitError, Policy, Setting, Step, field


class _FromFirstRate(Policy):
    """Starts from the model's own first abatement rate, μ₀."""

    control: ClassVar[str] = "abatement_rate"

    def check(self, setting: Setting) -> None:
        shape = setting.controls[self.control].start.shape[1:]
        for name, value in attrs.asdict(self).items():  # type: ignore[arg-type]
            if np.shape(value) not in ((), shape):
                raise IamkitError(f"{name} has {np.size(value)} values. Give one, or one for each region of the model.")

    def drivers(self, setting: Setting) -> jax.Array:
        start = setting.controls[self.control].start
        return jnp.broadcast_to(start[0], start.shape)


@attrs.frozen
class Ramp(_FromFirstRate):
    """μ(t) = min(μ₀ + (1 − μ₀) t/T, 1). `optimize` fits T, starting from the value given."""

    full_abatement_time: Any = field(
        100.0, unit="yr", gt=0, array=True, doc="The time T until μ is 1; one, or by region."
    )

    def decide(self, step: Step) -> jax.Array:
        return jnp.minimum(step.drivers + (1 - step.drivers) * step.time / self.full_abatement_time, 1)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        # All times within the first step are the same policy, and a search there would see no slope.
        return {
            "full_abatement_time": FreeParameter(self.full_abatement_time, lower=setting.grid.lengths[0] * (1 + 1e-9))
        }


@attrs.frozen
class RateLinkedRamp(_FromFirstRate):
    """μ(t) = μ₀ + (a₀ + a₁ ρ(t)) t, clipped to [0, 1], with ρ the short rate. `optimize` fits a₀ and a₁."""

    speed: Any = field(0.01, unit="1/yr", array=True, doc="The speed at a zero rate, a₀; one, or by region.")
    rate_sensitivity: Any = field(0.0, unit="1", array=True, doc="Its change with the rate, a₁; one, or by region.")

    def decide(self, step: Step) -> jax.Array:
        return jnp.clip(step.drivers + (self.speed + self.rate_sensitivity * step.short_rate) * step.time, 0, 1)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        return {"speed": FreeParameter(self.speed), "rate_sensitivity": FreeParameter(self.rate_sensitivity)}
