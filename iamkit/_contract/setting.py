"""What plug-ins are told once about the run."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import Any, Protocol

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from iamkit._basics.compilation.caches import cached, cached_by
from iamkit._basics.compilation.jit import Jitted, jit
from iamkit._basics.compilation.tracing import is_traced
from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.types import ByStep
from iamkit._contract.model import Control, Model


class _Curve(Protocol):
    def discount_factors(self, grid: TimeGrid) -> jax.Array: ...


@attrs.frozen(eq=False)
class Setting:
    """The scenario that a plug-in is attached to.

    Attributes:
        model: The model. A plug-in that uses only what `Model` defines runs on any model.
        grid: The time grid.
        cost_streams: The model's cost streams, then those that plug-ins add.
        incurred_streams: Those of the model and the feedbacks, without what cost transformations add.
        bond_horizon: How many boundaries ahead `Step.bond_prices` reaches.
    """

    model: Model
    grid: TimeGrid
    cost_streams: tuple[str, ...] = ()
    bond_horizon: int = 0
    _curve: _Curve | None = None
    incurred_streams: tuple[str, ...] = attrs.field(
        default=attrs.Factory(lambda setting: setting.cost_streams, takes_self=True)
    )
    _feedbacks: tuple[Component, ...] = ()

    @cached_property
    def controls(self) -> Mapping[str, Control]:
        """All controls, with `lower`, `upper` and `start` filled out by step (and region)."""
        controls = dict(_controls(self.model, self.grid, len(self.model.regions)))
        for feedback in self._feedbacks:
            added = _controls(feedback, self.grid, len(self.model.regions))
            if taken := added.keys() & controls.keys():
                raise IamkitError(
                    f"{type(feedback).__name__} adds the control {min(taken)}, which exists. Rename or remove one."
                )
            controls |= added
        return dict(sorted(controls.items()))

    @property
    def discount_factors(self) -> jax.Array:
        """The deterministic discount curve at the date of each step, and at the end."""
        grid = self.grid.from_date_to_date
        with blame(self._curve or self.model, "discount_factors"):
            times = grid.boundaries - grid.years[0]
            factors = self._curve.discount_factors(grid) if self._curve else self.model.discount_factors(times)
            return jnp.broadcast_to(factors, (len(self.grid) + 1,))

    @property
    def forward_rates(self) -> jax.Array:
        """The curve's continuously compounded rate from each date to the next, per year."""
        return -jnp.diff(jnp.log(self.discount_factors)) / self.grid.from_date_to_date.lengths

    @property
    def bond_dates(self) -> np.ndarray:
        """For each step, the indices of the boundaries to which its `bond_prices` refer."""
        steps = len(self.grid)
        return np.minimum(np.arange(1, steps + 1)[:, None] + np.arange(self.bond_horizon), steps)

    @property
    def money(self) -> str:
        """The unit of output, consumption and costs."""
        return f"trillion {self.model.currency}/yr"

    def per_step(self, values: ArrayLike | Table, shape: tuple[int, ...]) -> ByStep:
        """Fill out a number, a `Table` or an array by step to `shape`, which is (steps,) or (steps, regions).

        Args:
            values: One number for all steps, a table by year, or an array whose first axis runs over the steps.
            shape: The shape of the answer.
        """
        if isinstance(values, Table):
            values = values.at(self.grid.years, self.model.regions if len(shape) > 1 else ())
        return _fill(values, shape, self.grid)


def _fill(values: Any, shape: tuple[int, ...], grid: TimeGrid) -> ByStep:
    """Broadcast along the last axes, so that an array by step holds for every region."""
    given = np.shape(values)
    if given != shape[: len(given)]:
        raise IamkitError(
            f"Values of shape {given} do not fit {grid}. Give a number, a table by year, or an array of shape {shape}."
        )
    module: Any = jnp if isinstance(values, jax.Array) else np
    return module.broadcast_to(module.reshape(values, given + (1,) * (len(shape) - len(given))), shape)


def _controls(owner: Component, grid: TimeGrid, regions: int) -> Mapping[str, Control]:
    """Return the controls of a model or feedback. Outside compiled code their arrays are NumPy's."""
    leaves, tree = jax.tree.flatten(owner)  # once for this test and the cache's key, since a model flattens slowly
    if is_traced(leaves):
        return _as_numpy(_controls_function(grid, regions)(owner))
    return _remembered_controls(leaves, tree, grid, regions)


def _by_value(leaves: list[ArrayLike], tree: PyTreeDef, grid: TimeGrid, regions: int) -> Hashable:
    # Most leaves are floats, which are quicker to compare as they are. Zero is not, since 0.0 equals -0.0.
    numbers = [leaf if type(leaf) is float and leaf != 0 else _content(np.asarray(leaf)) for leaf in leaves]
    return tree, tuple(numbers), grid, regions


def _content(array: np.ndarray) -> Hashable:
    return array.shape, array.dtype, array.tobytes()


@cached_by(_by_value)
def _remembered_controls(
    leaves: list[ArrayLike], tree: PyTreeDef, grid: TimeGrid, regions: int
) -> Mapping[str, Control]:
    return _as_numpy(_controls_function(grid, regions)(jax.tree.unflatten(tree, leaves)))


def _as_numpy(controls: Mapping[str, Control]) -> Mapping[str, Control]:
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf), controls)


@cached
def _controls_function(grid: TimeGrid, regions: int) -> Jitted:
    return jit(partial(_filled_controls, grid=grid, regions=regions), "once")


def _filled_controls(owner: Any, grid: TimeGrid, regions: int) -> dict[str, Control]:
    filled = {}
    with blame(owner, "controls"):
        for name, control in owner.controls(grid).items():
            arrays = [jnp.asarray(value, float) for value in (control.lower, control.upper, control.start)]
            shape = (len(grid), regions)[: max(1, *(array.ndim for array in arrays))]
            lower, upper, start = (_fill(array, shape, grid) for array in arrays)
            filled[name] = Control(domain=control.domain, lower=lower, upper=upper, start=jnp.clip(start, lower, upper))
    return filled
