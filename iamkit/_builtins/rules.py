"""Policies that answer a price, the short rate or the state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_stated, field
from iamkit._builtins.policies import UNIT, FreeForm, by_step, check_domain, clip, corner
from iamkit._contract.plugin import FreeParameter, Policy
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

# Each path that meets a bound puts a kink into welfare, and a search would crawl along hundreds of them.
_ROUNDING = 0.02


@attrs.frozen
class RateFeedback(FreeForm):
    """Sets a control freely in each year, and adjusts it as interest rates rise or fall.

    A free-form path plus feedback on the short rate r, held within the bounds of `FreeForm`.

    control(t) = values(t) + feedback · (r(t) − f(t)), with f the forward rate of the discount curve.
    """

    feedback: float = field(0.0, unit="yr", doc="The change in the control for a unit change in the short rate.")
    rounding: float = field(
        0.0, unit="1", ge=0, le=1, kw_only=True, doc="How far corners at the bounds are rounded; `optimize` sets it."
    )

    def drivers(self, setting: Setting) -> Any:
        return self._values(setting), *self._bounds(setting, jnp), setting.forward_rates

    def decide(self, step: Step) -> jax.Array:
        values, lower, upper, forward_rate = step.drivers
        answer = self.feedback * (step.short_rate - forward_rate)
        width = jnp.minimum(self.rounding * abs(answer), (upper - lower) / 2)
        inward = corner(values + answer - lower, width) - corner(values + answer - upper, width)
        return clip(values + answer, lower, upper) + inward

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        return super().free_parameters(setting) | {
            "feedback": FreeParameter(self.feedback),
            "rounding": FreeParameter(*[self.rounding or _ROUNDING] * 3),
        }


@attrs.frozen
class CarbonPrice(Policy):
    """Abates as far as a given carbon price makes worthwhile.

    Abates until the marginal cost equals a carbon price, price · (1 + growth)^t.

    A bare number is in the model's currency per tonne of its emissions unit: CO2 in DICE, carbon in RICE.
    A price that states its unit is converted.
    """

    control: ClassVar[str] = "abatement_rate"

    price: Any = field(unit="currency/t", ge=0, array=True, table=True, doc="The price; one, by step or a table.")
    growth: float = field(0.0, unit="1/yr", gt=-1, lt=0.5, doc="Its growth, compounded annually.")
    upper: float = field(1.0, unit="1", ge=0, doc="The most that any price achieves.")
    until: float | None = field(None, unit="year", doc="The last year of the price; free-form after that.")
    values: Any = field(None, unit=UNIT, array=True, table=True, doc="The fitted abatement rates, used after `until`.")

    def _later(self) -> FreeForm:
        return FreeForm(self.control, values=self.values)

    def check(self, setting: Setting) -> None:
        by_step(setting, self.control, self.price)
        check_domain(setting, self.control, self.upper)
        if self.until is None and self.values is not None:
            raise IamkitError("`values` apply only after `until`. Give both or neither.")

    def drivers(self, setting: Setting) -> Any:
        return by_step(setting, self.control, self.price), self._later().drivers(setting)

    def decide(self, step: Step) -> jax.Array:
        price, later = step.drivers
        priced = jnp.minimum(step.abatement_at_price(price * (1 + self.growth) ** step.time), self.upper)
        return priced if self.until is None else jnp.where(step.year <= self.until, priced, later)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        return {} if self.until is None else self._later().free_parameters(setting)


def _numbers_by_name(parameters: Any) -> dict[str, Any]:
    if not isinstance(parameters, Mapping):
        raise IamkitError(f"CustomPolicy takes its parameters as a dict of numbers by name, not {parameters!r}.")
    return {name: as_stated(value) for name, value in parameters.items()}


def _pairs_by_name(bounds: Any) -> tuple[tuple[str, tuple[float, float]], ...]:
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

    def drivers(self, setting: Setting) -> Any:
        return [jnp.full(len(setting.grid), end) for end in setting.controls[self.control].domain]

    def decide(self, step: Step) -> jax.Array:
        return clip(self.function(attrs.evolve(step, drivers=None), **self.parameters), *step.drivers)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        bounds = dict(self.bounds)
        return {f"parameters.{name}": FreeParameter(x, *bounds.get(name, ())) for name, x in self.parameters.items()}
