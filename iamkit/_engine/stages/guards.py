"""Checks on what models and plug-ins return inside a time loop, and two of their inputs: the dates and the state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.component import full_name
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import TimeGrid
from iamkit._basics.types import PyTree, Values


def clock(grid: TimeGrid) -> dict[str, np.ndarray]:
    """Return the fields of `Step` that follow from the grid."""
    dates = {"index": np.arange(len(grid)), "year": grid.years, "time": grid.times, "length": grid.lengths}
    if grid.from_date_to_date is not grid:
        dates["gap"] = grid.from_date_to_date.lengths
    return dates


def first_state(component: object, method: str, state: PyTree) -> PyTree:
    """Return a first state as floats, since the loop carries nothing else. Refuse random keys and warn of integers."""
    for leaf in jax.tree.leaves(state):
        dtype = getattr(leaf, "dtype", np.dtype(float))
        if jnp.issubdtype(dtype, jax.dtypes.prng_key) or dtype == np.uint32:
            raise IamkitError(
                f"{full_name(component)}.{method} returns a random key, which would give every path the same draws and "
                "ignore the seed. Derive from iamkit.Feedback, set `shocks`, and take them from `step.shocks`."
            )
        if jnp.issubdtype(dtype, np.integer) and not getattr(leaf, "weak_type", False):
            warn(
                f"{full_name(component)}.{method} returns integers, but a state is carried as floats, which neither "
                "index nor wrap around. Return floats, and count steps with `step.index`."
            )
    return as_floats(state)


def as_floats(state: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state)


def _shapes(state: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: str(np.shape(leaf)), state)


def same_layout(component: object, method: str, new: PyTree, old: PyTree) -> PyTree:
    """Return the next state as floats, after checking that it has the keys and shapes of the old one."""
    new_shapes, old_shapes = _shapes(new), _shapes(old)
    if new_shapes != old_shapes:
        raise IamkitError(
            f"{full_name(component)}.{method} returns a state with the shapes {new_shapes}, but was given "
            f"{old_shapes}. Keep the same keys and shapes in every step, the initial state included."
        )
    return as_floats(new)


def require(
    owner: object, method: str, values: object, names: Iterable[str], shape: tuple[int, ...] | None = None
) -> Values:
    """Pick the named values from what a method returned, as floats. Raise if one is missing or has another shape."""
    where = f"{full_name(owner)}.{method}"
    picked = {}
    for name in names:
        if not isinstance(values, Mapping) or name not in values:
            raise IamkitError(f"{where} does not return {name!r}. Return a dict that includes it.")
        picked[name] = jnp.asarray(values[name], float)
        if shape is not None and picked[name].shape != shape:
            expected = f"one value for each region, {shape}" if shape else "a single number"
            raise IamkitError(f"{where} returns {name!r} with the shape {picked[name].shape}. Return {expected}.")
    return picked


class ReadOnly(dict[str, PyTree]):
    """The model's state as plug-ins see it. Writing to it would change the model behind its back."""

    def __init__(self, state: Mapping[str, PyTree]) -> None:
        super().__init__({key: ReadOnly(item) if isinstance(item, dict) else item for key, item in state.items()})

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError("`step.state` cannot be written to. To change what happens, derive from iamkit.Feedback")

    __setitem__ = __delitem__ = __ior__ = update = pop = popitem = setdefault = clear = _refuse


# What `jax.tree.map` makes of it is a plain dict.
jax.tree_util.register_pytree_node(ReadOnly, lambda state: ((dict(state),), None), lambda _, children: children[0])
