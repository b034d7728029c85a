"""The ramp plug-ins."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import FreeParameter, IamkitError, Policy, Setting, Step, field


@attrs.frozen
class _FromFirstRate(Policy):
    """Starts from the model's own first value of the control, μ₀."""

    usual_control: ClassVar[str] = "abatement_rate"

    control: str = field("abatement_rate", kind=str, kw_only=True, doc="The control that the ramp sets.")

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A subclass may name its control in a class variable, which attrs would drop in favour of the field.
        if isinstance(control := vars(cls).get("control"), str):
            cls.usual_control = control

    def __attrs_post_init__(self) -> None:
        if self.control == "abatement_rate":
            object.__setattr__(self, "control", self.usual_control)

    @property
    def name(self) -> str:
        return super().name if self.control == self.usual_control else f"{super().name}.{self.control}"

    def check(self, setting: Setting) -> None:
        shape = np.shape(setting.controls[self.control].start)[1:]
        for name, value in attrs.asdict(self).items():
            if np.shape(value) not in ((), shape):
                raise IamkitError(f"{name} has {np.size(value)} values. Give one, or one for each region of the model.")

    def drivers(self, setting: Setting) -> Any:
        control = setting.controls[self.control]
        start = jnp.asarray(control.start)
        first, *domain = (jnp.broadcast_to(value, start.shape) for value in (start[0], *control.domain))
        return first if self.control == self.usual_control else (first, *domain)

    def _range(self, step: Step) -> tuple[Any, Any, Any]:
        """Return the first, least and full value. Abatement is full at 1, although a model may allow removal."""
        return (step.drivers, 0, 1) if self.control == self.usual_control else step.drivers


@attrs.frozen
class Ramp(_FromFirstRate):
    """Raises abatement in a straight line until it is complete.

    μ(t) = μ₀ + (μ₁ − μ₀) min(t/T, 1). `optimize` fits T, starting from the value given.
    """

    full_abatement_time: Any = field(
        100.0, unit="yr", gt=0, array=True, doc="The time T until μ is μ₁; one, or by region."
    )
    target: Any = field(
        None,
        unit="that of the control",
        array=True,
        kw_only=True,
        doc="The final value μ₁; one, or by region. By default 1 for abatement, else the top of the control's domain.",
    )

    def check(self, setting: Setting) -> None:
        super().check(setting)
        least, most = setting.controls[self.control].domain
        if self.target is None:
            if self.control != self.usual_control and not np.isfinite(most).all():
                raise IamkitError(f"{self.control} has no greatest value for the ramp to end at. Give a `target`.")
        elif np.any((self.target < least) | (self.target > most)):
            raise IamkitError(f"the target is {self.target}. Keep it within the model's domain, {least} to {most}.")

    def decide(self, step: Step) -> jax.Array:
        first, _, full = self._range(step)
        if self.target is None:
            return jnp.minimum(first + (full - first) * step.time / self.full_abatement_time, full)
        share = jnp.minimum(step.time / self.full_abatement_time, 1)
        return (1 - share) * first + share * self.target

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        # All times within the first step are the same policy, and a search there would see no slope.
        first_step = setting.grid.from_date_to_date.lengths[0]
        return {"full_abatement_time": FreeParameter(self.full_abatement_time, lower=first_step * (1 + 1e-9))}


@attrs.frozen
class RateLinkedRamp(_FromFirstRate):
    """Raises abatement steadily, at a pace that depends on the interest rate.

    μ(t) = μ₀ + (a₀ + a₁ ρ(t)) t, with ρ the short rate. `optimize` fits a₀ and a₁.

    Abatement is clipped to [0, 1], and any other control to its domain.
    """

    speed: Any = field(0.01, unit="1/yr", array=True, doc="The speed at a zero rate, a₀; one, or by region.")
    rate_sensitivity: Any = field(0.0, unit="1", array=True, doc="Its change with the rate, a₁; one, or by region.")

    def decide(self, step: Step) -> jax.Array:
        first, least, full = self._range(step)
        return jnp.clip(first + (self.speed + self.rate_sensitivity * step.short_rate) * step.time, least, full)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        return {"speed": FreeParameter(self.speed), "rate_sensitivity": FreeParameter(self.rate_sensitivity)}
