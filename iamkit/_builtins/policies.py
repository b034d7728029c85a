"""Open-loop policies, which fix the value of a control in each step before the run starts."""

from __future__ import annotations

from types import ModuleType
from typing import Any, cast

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.table import Table, is_constant
from iamkit._basics.types import ByStep, PyTree
from iamkit._contract.plugin import FreeParameter, Policy
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

CONTROL_UNIT = "that of the control"


def by_step(setting: Setting, control: str, values: ArrayLike | Table) -> ByStep:
    """Broadcast a number, an array or a table to the shape of a control, which is (steps,) or (steps, regions)."""
    shape = np.shape(setting.controls[control].start)
    if isinstance(values, Table) and len(shape) == 1:  # one control for the world, whatever regions the model has
        values = values.at(setting.grid.years)
    return setting.per_step(values, shape)


def check_domain(setting: Setting, control: str, values: ArrayLike | Table) -> None:
    """Raise `IamkitError` if any of the values lies outside the domain of the control."""
    lower, upper = setting.controls[control].domain
    filled = by_step(setting, control, values)
    outside = np.argwhere((filled < lower) | (filled > upper))
    if outside.size:
        index = tuple(outside[0])
        raise IamkitError(
            f"{control} is {filled[index]:g} in {setting.grid.years[index[0]]:g}. "
            f"Keep it within the model's domain, from {lower:g} to {upper:g}."
        )


def clip(values: ByStep, lower: ByStep, upper: ByStep) -> jax.Array:
    """Clip values to bounds. A value exactly on a bound keeps its full gradient, which `jnp.clip` would halve."""
    return jnp.where((values < lower) | (lower == upper), lower, jnp.where(values > upper, upper, values))


def corner_smoothing(values: jax.Array, width: jax.Array) -> jax.Array:
    """Return the term that, added to max(values, 0), replaces its corner by a parabola between −width and width."""
    return jnp.maximum(width - abs(values), 0) ** 2 * (0.25 / jnp.where(width > 0, width, 1))


@attrs.frozen
class _Scheduled(Policy):
    """The base of policies whose `drivers` are the control's value in each step."""

    control: str = field(kind=str, doc="The control that the policy sets.")

    @property
    def name(self) -> str:
        return f"{super().name}.{self.control}"

    def decide(self, step: Step) -> jax.Array:
        return step.drivers


@attrs.frozen
class Constant(_Scheduled):
    """Holds a control at one value. `optimize` leaves it alone."""

    value: Any = field(unit=CONTROL_UNIT, table=True, doc="The value in every step: one, or a dict by region.")

    def check(self, setting: Setting) -> None:
        if isinstance(self.value, Table) and not is_constant(self.value):
            raise IamkitError("its value changes with the year. Give a number, or use Prescribed.")
        check_domain(setting, self.control, self.value)

    def drivers(self, setting: Setting) -> ByStep:
        return by_step(setting, self.control, self.value)


@attrs.frozen
class Prescribed(_Scheduled):
    """Sets a control to given values. `optimize` leaves them alone."""

    values: Any = field(
        unit=CONTROL_UNIT, array=True, table=True, doc="One value for each step (and region), or a table."
    )

    def check(self, setting: Setting) -> None:
        check_domain(setting, self.control, self.values)

    def drivers(self, setting: Setting) -> ByStep:
        return by_step(setting, self.control, self.values)


@attrs.frozen
class FreeForm(_Scheduled):
    """Gives a control one free value for each step (and region), within the model's bounds. The default policy."""

    lower: Any = field(
        None, unit=CONTROL_UNIT, array=True, table=True, kw_only=True, doc="A lower bound on top of the model's."
    )
    upper: Any = field(
        None, unit=CONTROL_UNIT, array=True, table=True, kw_only=True, doc="An upper bound on top of the model's."
    )
    values: Any = field(
        None,
        unit=CONTROL_UNIT,
        array=True,
        table=True,
        kw_only=True,
        doc="The fitted values, or a first guess; held within the bounds.",
    )

    def _bounds(self, setting: Setting, array_module: ModuleType) -> tuple[ByStep, ByStep]:
        """Return the tighter of the model's bounds and the policy's. Pass `jnp` in traced code, and otherwise `np`."""
        control = setting.controls[self.control]
        # `Setting.controls` has filled the bounds out by step.
        lower, upper = cast(ByStep, control.lower), cast(ByStep, control.upper)
        if self.lower is not None:
            lower = array_module.maximum(lower, by_step(setting, self.control, self.lower))
        if self.upper is not None:
            upper = array_module.minimum(upper, by_step(setting, self.control, self.upper))
        return lower, upper

    def _values(self, setting: Setting) -> ByStep:
        """Return the control in each step before clipping: the policy's values, or else the model's first guess."""
        if self.values is None:
            return cast(ByStep, setting.controls[self.control].start)
        return by_step(setting, self.control, self.values)

    def check(self, setting: Setting) -> None:
        lower, upper = self._bounds(setting, np)
        crossed = np.argwhere(lower > upper)
        if crossed.size:
            index = tuple(crossed[0])
            control = setting.controls[self.control]
            least, most = np.asarray(control.lower)[index], np.asarray(control.upper)[index]
            raise IamkitError(
                f"no value is left in {setting.grid.years[index[0]]:g}, where the model allows {least:g} to "
                f"{most:g}. Loosen the bounds, or give them by step or as a table to spare that year."
            )
        self._values(setting)  # raises if the values do not fit the grid

    def drivers(self, setting: Setting) -> PyTree:
        values = self._values(setting)
        lower, upper = self._bounds(setting, jnp)
        return clip(values, lower, upper)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        values = self._values(setting)
        lower, upper = self._bounds(setting, np)
        return {"values": FreeParameter(values, lower, upper)}
