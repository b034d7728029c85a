"""Policies that compute a control from a carbon price, from the short rate or by the user's own function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_stated, field
from iamkit._basics.types import ByStep
from iamkit._builtins.policies import CONTROL_UNIT, FreeForm, by_step, check_domain, clip, corner_smoothing
from iamkit._contract.plugin import FreeParameter, Policy
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

# Each path that meets a bound puts a kink into welfare, and hundreds of kinks would slow the optimiser down.
_DEFAULT_ROUNDING = 0.02


@attrs.frozen
class RateFeedback(FreeForm):
    """Sets a control freely in each year, and adjusts it as interest rates rise or fall.

    The control is a free-form path plus linear feedback on the short rate r, clipped to the bounds of `FreeForm`:

    control(t) = values(t) + feedback · (r(t) − f(t)), with f the forward rate of the discount curve.
    """

    feedback: float = field(0.0, unit="yr", doc="The change in the control for a unit change in the short rate.")
    rounding: float = field(
        0.0, unit="1", ge=0, le=1, kw_only=True, doc="How far corners at the bounds are rounded; `optimize` sets it."
    )

    def drivers(self, setting: Setting) -> tuple[ByStep, ByStep, ByStep, ByStep]:
        values = self._values(setting)
        lower, upper = self._bounds(setting, jnp)
        return values, lower, upper, setting.forward_rates

    def decide(self, step: Step) -> jax.Array:
        values, lower, upper, forward_rate = step.drivers
        adjustment = self.feedback * (step.short_rate - forward_rate)
        width = jnp.minimum(self.rounding * abs(adjustment), (upper - lower) / 2)
        at_lower = corner_smoothing(values + adjustment - lower, width)
        at_upper = corner_smoothing(values + adjustment - upper, width)
        smoothing = at_lower - at_upper
        return clip(values + adjustment, lower, upper) + smoothing

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        rounding = self.rounding or _DEFAULT_ROUNDING
        return super().free_parameters(setting) | {
            "feedback": FreeParameter(self.feedback),
            # Equal bounds make `optimize` set the rounding without fitting it.
            "rounding": FreeParameter(rounding, lower=rounding, upper=rounding),
        }


@attrs.frozen
class CarbonPrice(Policy):
    """Abates as far as a given carbon price makes worthwhile.

    The marginal cost of abatement then equals price · (1 + growth)^t, with t in years since the first step.

    A bare number is in the model's currency per tonne of its emissions unit: CO2 in DICE, carbon in RICE.
    A price that states its unit is converted.
    """

    control: ClassVar[str] = "abatement_rate"

    price: Any = field(unit="currency/t", ge=0, array=True, table=True, doc="The price; one, by step or a table.")
    growth: float = field(0.0, unit="1/yr", gt=-1, lt=0.5, doc="Its growth, compounded annually.")
    upper: float = field(1.0, unit="1", ge=0, doc="The most that any price achieves.")
    until: float | None = field(None, unit="year", doc="The last year of the price; free-form after that.")
    values: Any = field(
        None, unit=CONTROL_UNIT, array=True, table=True, doc="The fitted abatement rates, used after `until`."
    )

    def _free_form(self) -> FreeForm:
        """Return the policy that takes over after `until`."""
        return FreeForm(self.control, values=self.values)

    def check(self, setting: Setting) -> None:
        by_step(setting, self.control, self.price)  # raises if the price does not fit the grid
        check_domain(setting, self.control, self.upper)
        if self.until is None and self.values is not None:
            raise IamkitError("`values` apply only after `until`. Give both or neither.")

    def drivers(self, setting: Setting) -> tuple[ByStep, ByStep]:
        return by_step(setting, self.control, self.price), self._free_form().drivers(setting)

    def decide(self, step: Step) -> jax.Array:
        base_price, free_form_rate = step.drivers
        price = base_price * (1 + self.growth) ** step.time
        rate_at_price = jnp.minimum(step.abatement_at_price(price), self.upper)
        if self.until is None:
            return rate_at_price
        return jnp.where(step.year <= self.until, rate_at_price, free_form_rate)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        if self.until is None:
            return {}
        return self._free_form().free_parameters(setting)


def _numbers_by_name(parameters: object) -> dict[str, Any]:
    if not isinstance(parameters, Mapping):
        raise IamkitError(f"CustomPolicy takes its parameters as a dict of numbers by name, not {parameters!r}.")
    return {name: as_stated(value) for name, value in parameters.items()}


def _pairs_by_name(bounds: Any) -> tuple[tuple[str, tuple[float, float]], ...]:
    """Convert a dict of bounds to a tuple of (name, (lower, upper)), since a static field must be hashable."""
    try:
        return tuple((name, (float(lower), float(upper))) for name, (lower, upper) in dict(bounds).items())
    except (TypeError, ValueError):
        raise IamkitError(
            f"CustomPolicy takes its bounds as a dict of (lower, upper) by name, not {bounds!r}."
        ) from None


@attrs.frozen(eq=False)
class CustomPolicy(Policy):
    """A policy from your own function, whose parameters `optimize` fits.

    The function is called as `function(step, **parameters)` and written in `jax.numpy`. Its value
    is clipped to the control's hard domain. A saved result holds the parameters but not the function.

    Attributes:
        control: The control that the policy sets.
        function: The rule.
        parameters: Its parameters by name: numbers or arrays.
        bounds: `(lower, upper)` for some of them. Equal bounds fix a parameter.
    """

    control: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any] = attrs.field(factory=dict, converter=_numbers_by_name)
    bounds: Any = attrs.field(default=(), converter=_pairs_by_name, metadata={"static": True})

    @property
    def name(self) -> str:
        return f"custom_policy.{self.control}"

    def check(self, setting: Setting) -> None:
        if not callable(self.function):
            raise IamkitError("`function` cannot be called. Give a function of a step and the parameters.")
        for name, (lower, upper) in self.bounds:
            if name not in self.parameters:
                raise IamkitError.unknown("parameter in `bounds`", name, self.parameters)
            if not np.all((lower <= self.parameters[name]) & (self.parameters[name] <= upper)):
                raise IamkitError(f"{name} lies outside its bounds [{lower}, {upper}]. Start within them.")

    def drivers(self, setting: Setting) -> list[jax.Array]:
        return [jnp.full(len(setting.grid), bound) for bound in setting.controls[self.control].domain]

    def decide(self, step: Step) -> jax.Array:
        lower, upper = step.drivers
        value = self.function(attrs.evolve(step, drivers=None), **self.parameters)
        return clip(value, lower, upper)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        bounds = dict(self.bounds)
        free = {}
        for name, start in self.parameters.items():
            lower, upper = bounds.get(name, (-np.inf, np.inf))
            free[f"parameters.{name}"] = FreeParameter(start, lower, upper)
        return free
