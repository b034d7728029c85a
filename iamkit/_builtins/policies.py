"""Policies that are set in advance, step by step."""

from __future__ import annotations

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.table import Table, is_constant
from iamkit._contract.plugin import FreeParameter, Policy
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

UNIT = "that of the control"


def by_step(setting: Setting, control: str, values: Any) -> Any:
    shape = np.shape(setting.controls[control].start)
    if isinstance(values, Table) and len(shape) == 1:  # one control for the world, whatever regions the model has
        values = values.at(setting.grid.years)
    return setting.per_step(values, shape)


def check_domain(setting: Setting, control: str, values: Any) -> None:
    lower, upper = setting.controls[control].domain
    values = by_step(setting, control, values)
    if (bad := np.argwhere((values < lower) | (values > upper))).size:
        raise IamkitError(
            f"{control} is {values[tuple(bad[0])]:g} in {setting.grid.years[bad[0, 0]]:g}. "
            f"Keep it within the model's domain, from {lower:g} to {upper:g}."
        )


def clip(values: Any, lower: Any, upper: Any) -> jax.Array:
    """Clip without halving the gradient on a bound, as `jnp.clip` does."""
    return jnp.where((values < lower) | (lower == upper), lower, jnp.where(values > upper, upper, values))


def corner(values: Any, width: Any) -> jax.Array:
    """Return what rounds the corner of max(values, 0) to a parabola between −width and width, when added to it."""
    return jnp.maximum(width - abs(values), 0) ** 2 * (0.25 / jnp.where(width > 0, width, 1))


@attrs.frozen
class _Scheduled(Policy):
    control: str = field(kind=str, doc="The control that the policy sets.")

    @property
    def name(self) -> str:
        return f"{super().name}.{self.control}"

    def decide(self, step: Step) -> jax.Array:
        return step.drivers


@attrs.frozen
class Constant(_Scheduled):
    """Holds a control at one value. `optimize` leaves it alone."""

    value: Any = field(unit=UNIT, table=True, doc="The value in every step: one, or a dict by region.")

    def check(self, setting: Setting) -> None:
        if isinstance(self.value, Table) and not is_constant(self.value):
            raise IamkitError("its value changes with the year. Give a number, or use Prescribed.")
        check_domain(setting, self.control, self.value)

    def drivers(self, setting: Setting) -> Any:
        return by_step(setting, self.control, self.value)


@attrs.frozen
class Prescribed(_Scheduled):
    """Sets a control to given values. `optimize` leaves them alone."""

    values: Any = field(unit=UNIT, array=True, table=True, doc="One value for each step (and region), or a table.")

    def check(self, setting: Setting) -> None:
        check_domain(setting, self.control, self.values)

    def drivers(self, setting: Setting) -> Any:
        return by_step(setting, self.control, self.values)


@attrs.frozen
class FreeForm(_Scheduled):
    """Gives a control one free value for each step (and region), within the model's bounds. The default policy."""

    lower: Any = field(
        None, unit=UNIT, array=True, table=True, kw_only=True, doc="A lower bound on top of the model's."
    )
    upper: Any = field(
        None, unit=UNIT, array=True, table=True, kw_only=True, doc="An upper bound on top of the model's."
    )
    values: Any = field(
        None,
        unit=UNIT,
        array=True,
        table=True,
        kw_only=True,
        doc="The fitted values, or a first guess; held within the bounds.",
    )

    def _bounds(self, setting: Setting, module: Any) -> tuple[Any, Any]:
        control = setting.controls[self.control]
        lower, upper = control.lower, control.upper
        if self.lower is not None:
            lower = module.maximum(lower, by_step(setting, self.control, self.lower))
        if self.upper is not None:
            upper = module.minimum(upper, by_step(setting, self.control, self.upper))
        return lower, upper

    def _values(self, setting: Setting) -> Any:
        given = self.values
        return setting.controls[self.control].start if given is None else by_step(setting, self.control, given)

    def check(self, setting: Setting) -> None:
        lower, upper = self._bounds(setting, np)
        if (bad := np.argwhere(lower > upper)).size:
            at, own = tuple(bad[0]), setting.controls[self.control]
            least, most = np.asarray(own.lower)[at], np.asarray(own.upper)[at]
            raise IamkitError(
                f"no value is left in {setting.grid.years[at[0]]:g}, where the model allows {least:g} to "
                f"{most:g}. Loosen the bounds, or give them by step or as a table to spare that year."
            )
        self._values(setting)

    def drivers(self, setting: Setting) -> Any:
        return clip(self._values(setting), *self._bounds(setting, jnp))

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        return {"values": FreeParameter(self._values(setting), *self._bounds(setting, np))}
