"""Limits and objectives, which judge all paths together."""

from __future__ import annotations

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.table import Table, is_constant
from iamkit._contract.plugin import Constraint, Objective
from iamkit._contract.setting import Setting
from iamkit._engine.statistics import lower_tail

Span = tuple[float | None, float | None] | None


@attrs.frozen
class ExpectedShortfall(Objective):
    """Maximises the mean welfare of the worst paths, or a blend of it with expected welfare.

    objective = weight · ES + (1 − weight) · mean. Under random rates a path's welfare mostly reflects
    its discount factors, so with positive utility the worst paths are those with high rates.
    """

    tail: float = field(0.1, unit="1", gt=0, le=1, doc="The share of paths that counts as the worst.")
    weight: float = field(1.0, unit="1", ge=0, le=1, doc="The weight of the shortfall in the blend.")

    def aggregate(self, welfare: jax.Array, weights: jax.Array | None = None) -> jax.Array:
        shortfall, mean = lower_tail(welfare, self.tail, weights), jnp.average(welfare, weights=weights)
        return self.weight * shortfall + (1 - self.weight) * mean


def _span(years: Any, owner: object) -> Any:
    try:
        first, last = (None, None) if years is None else years
        return None if years is None else tuple(None if year is None else float(year) for year in (first, last))
    except (TypeError, ValueError):
        raise IamkitError(
            f"{type(owner).__name__}.years is {years!r}. Give the first and last year, as in (2050, 2100)."
        ) from None


def span_field(doc: str, kw_only: bool = True) -> Any:
    converter = attrs.Converter(_span, takes_self=True)
    return attrs.field(default=None, converter=converter, kw_only=kw_only, metadata={"static": True, "doc": doc})


def highest_mean(values: jax.Array, tail: float | None, weights: jax.Array | None) -> jax.Array:
    """Return the mean over paths, or over the `tail` of them that is highest."""
    return jnp.average(values, axis=0, weights=weights) if tail is None else -lower_tail(-values, tail, weights)


@attrs.frozen
class Limit(Constraint):
    """Keeps any variable, such as warming or cost, within bounds while optimising.

    Keeps any variable within bounds during `optimize`, to 1e-6, and adds `<variable>_shadow_price`.

    The shadow price is the gain in the objective for each unit by which the limit of one step is loosened.
    Under uncertainty the limit holds for the mean over paths, or for the mean of the worst `tail` of them.
    A limit on a regional variable binds each region: give it by region, or limit `world_<variable>` for the total.
    """

    variable: str = field(kind=str, doc="The variable, from the model, the kernel or a plug-in.")
    lower: Any = field(
        None, unit="that of the variable", table=True, kw_only=True, doc="The least value; one or a table."
    )
    upper: Any = field(
        None, unit="that of the variable", table=True, kw_only=True, doc="The greatest value; one or a table."
    )
    years: Span = span_field("The first and last year in which it applies; None leaves an end open.")
    tail: float | None = field(
        None, unit="1", gt=0, le=1, kw_only=True, doc="The share of paths whose mean is limited."
    )

    @property
    def name(self) -> str:
        return f"limit.{self.variable}"

    def _applies(self, setting: Setting) -> np.ndarray:
        first, last = self.years or (None, None)
        years = setting.grid.years
        return (years >= (years[0] if first is None else first)) & (years <= (years[-1] if last is None else last))

    def _bound(self, bound: Any, setting: Setting) -> Any:
        if not isinstance(bound, Table):
            return bound
        covered = setting.grid.years[self._applies(setting)]
        regions = () if self.variable.startswith("world_") else setting.model.regions
        return bound.at(np.clip(setting.grid.years, covered[0], covered[-1]), regions)

    def _filled(self, bound: Any, setting: Setting, shape: tuple[int, ...]) -> Any:
        values = self._bound(bound, setting)
        if np.ndim(values) == 2 and shape[-1:] != values.shape[1:]:
            raise IamkitError(f"{self.variable} has no value by region. Give its Limit one number or one series.")
        if isinstance(bound, Table) and is_constant(bound):
            return jnp.broadcast_to(values[0], shape)
        return setting.per_step(values, shape)

    def check(self, setting: Setting) -> None:
        if self.lower is None and self.upper is None:
            raise IamkitError("it limits nothing. Give `lower`, `upper` or both.")
        if not self._applies(setting).any():
            raise IamkitError(f"no step of {setting.grid} starts within its years. Widen the range.")
        lower, upper = (self._bound(bound, setting) for bound in (self.lower, self.upper))
        if lower is not None and upper is not None and np.any(np.transpose(lower) > np.transpose(upper)):
            raise IamkitError("`lower` is above `upper`. Swap or correct them.")

    def excess(self, values: jax.Array, setting: Setting, weights: jax.Array | None = None) -> jax.Array:
        shape, sides = values.shape[1:], []
        dated = self.years is not None or any(
            isinstance(bound, Table) and not is_constant(bound) for bound in (self.lower, self.upper)
        )
        if dated and shape[:1] != (len(setting.grid),):
            raise IamkitError(f"{self.variable} has no value by step. Give its Limit plain numbers and no `years`.")
        for sign, bound in ((-1, self.lower), (1, self.upper)):
            if bound is not None:
                reached = highest_mean(sign * values, self.tail, weights)
                sides.append(reached - sign * self._filled(bound, setting, shape))
        return jnp.where(
            setting.per_step(self._applies(setting) if dated else True, shape)[None], jnp.stack(sides), -jnp.inf
        )
