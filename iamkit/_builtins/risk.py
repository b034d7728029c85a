"""An objective and a constraint on the distribution over paths: its mean, or the mean of a tail."""

from __future__ import annotations

from typing import Any, cast

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.table import Table, is_constant
from iamkit._basics.types import ByStep
from iamkit._contract.plugin import Constraint, Objective
from iamkit._contract.setting import Setting
from iamkit._engine.statistics import expected_shortfall

Span = tuple[float | None, float | None] | None
"""A first and a last calendar year. None leaves an end open, or both."""


@attrs.frozen
class ExpectedShortfall(Objective):
    """Maximises the mean welfare of the worst paths, or a blend of it with expected welfare.

    The objective is weight · ES + (1 − weight) · mean, where ES is the expected shortfall of welfare, also called
    its conditional value at risk. Under random rates a path's welfare mostly reflects its discount factors, so with
    positive utility the worst paths are those with high rates.
    """

    tail: float = field(0.1, unit="1", gt=0, le=1, doc="The share of paths that counts as the worst.")
    weight: float = field(1.0, unit="1", ge=0, le=1, doc="The weight of the shortfall in the blend.")

    def aggregate(self, welfare: jax.Array, weights: jax.Array | None = None) -> jax.Array:
        shortfall = expected_shortfall(welfare, self.tail, weights)
        mean = jnp.average(welfare, weights=weights)
        return self.weight * shortfall + (1 - self.weight) * mean


def _as_span(years: Any, owner: object) -> Span:
    if years is None:
        return None
    try:
        first, last = years
        return (None if first is None else float(first), None if last is None else float(last))
    except (TypeError, ValueError):
        raise IamkitError(
            f"{type(owner).__name__}.years is {years!r}. Give the first and last year, as in (2050, 2100)."
        ) from None


def span_field(doc: str, kw_only: bool = True) -> Any:
    """Declare an optional static field that takes a first and a last calendar year."""
    converter = attrs.Converter(_as_span, takes_self=True)
    return attrs.field(default=None, converter=converter, kw_only=kw_only, metadata={"static": True, "doc": doc})


def upper_tail_mean(values: jax.Array, tail: float | None, weights: jax.Array | None) -> jax.Array:
    """Return the mean of the highest share `tail` of the paths (the first axis), or of all paths if `tail` is None."""
    if tail is None:
        return jnp.average(values, axis=0, weights=weights)
    return -expected_shortfall(-values, tail, weights)


@attrs.frozen
class Limit(Constraint):
    """Keeps any variable, such as warming or cost, within bounds while optimising.

    `optimize` meets the bounds to 1e-6, and adds `<variable>_shadow_price` to the result.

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
        """Return for each step whether its date lies within `years`."""
        years = setting.grid.years
        first, last = self.years or (None, None)
        if first is None:
            first = years[0]
        if last is None:
            last = years[-1]
        return (years >= first) & (years <= last)

    def _bound_on_grid(self, bound: float | Table, setting: Setting) -> float | ByStep:
        """Return a number as it is, and a table by step. The table need only cover the years in which it applies."""
        if not isinstance(bound, Table):
            return bound
        covered = setting.grid.years[self._applies(setting)]
        regions = () if self.variable.startswith("world_") else setting.model.regions
        return bound.at(np.clip(setting.grid.years, covered[0], covered[-1]), regions)

    def _broadcast_bound(self, bound: float | Table, setting: Setting, shape: tuple[int, ...]) -> ByStep:
        """Return a bound in `shape`, which is that of the variable on one path."""
        values = self._bound_on_grid(bound, setting)
        if np.ndim(values) == 2 and shape[-1:] != np.shape(values)[1:]:
            raise IamkitError(f"{self.variable} has no value by region. Give its Limit one number or one series.")
        if isinstance(bound, Table) and is_constant(bound):
            # The variable need not go by step, so take one row of the table.
            return jnp.broadcast_to(cast(ByStep, values)[0], shape)
        return setting.per_step(values, shape)

    def _depends_on_date(self) -> bool:
        if self.years is not None:
            return True
        return any(isinstance(bound, Table) and not is_constant(bound) for bound in (self.lower, self.upper))

    def check(self, setting: Setting) -> None:
        if self.lower is None and self.upper is None:
            raise IamkitError("it limits nothing. Give `lower`, `upper` or both.")
        if not self._applies(setting).any():
            raise IamkitError(f"no step of {setting.grid} starts within its years. Widen the range.")
        lower = self._bound_on_grid(self.lower, setting)
        upper = self._bound_on_grid(self.upper, setting)
        # Transposing puts the steps last, so that a series broadcasts against a table by region.
        if lower is not None and upper is not None and np.any(np.transpose(lower) > np.transpose(upper)):
            raise IamkitError("`lower` is above `upper`. Swap or correct them.")

    def excess(self, values: jax.Array, setting: Setting, weights: jax.Array | None = None) -> jax.Array:
        shape = values.shape[1:]
        depends_on_date = self._depends_on_date()
        if depends_on_date and shape[:1] != (len(setting.grid),):
            raise IamkitError(f"{self.variable} has no value by step. Give its Limit plain numbers and no `years`.")
        excesses = []
        # A lower bound on the variable is an upper bound on its negative.
        for sign, bound in ((-1, self.lower), (1, self.upper)):
            if bound is not None:
                mean = upper_tail_mean(sign * values, self.tail, weights)
                excesses.append(mean - sign * self._broadcast_bound(bound, setting, shape))
        applies = setting.per_step(self._applies(setting) if depends_on_date else True, shape)
        return jnp.where(applies[None], jnp.stack(excesses), -jnp.inf)
