"""What the loop over rates and the loop over the economy share."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid


def clock(grid: TimeGrid) -> dict[str, np.ndarray]:
    """Return the fields of `Step` that follow from the grid."""
    return {"index": np.arange(len(grid)), "year": grid.years, "time": grid.times, "length": grid.lengths}


def drivers_of(component: Any, argument: Any, steps: int) -> Any:
    with blame(component, "drivers"):
        drivers = component.drivers(argument)
    for leaf in jax.tree.leaves(drivers):
        if np.shape(leaf)[:1] != (steps,):
            raise IamkitError(
                f"{type(component).__name__}.drivers returns an array of shape {np.shape(leaf)}. "
                f"Give each array one row for each of the {steps} steps."
            )
    return drivers


def as_floats(state: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state)


def same_layout(component: object, method: str, new: Any, old: Any) -> Any:
    """Return the next state as floats, after checking that the loop can carry it."""
    shapes = [jax.tree.map(lambda leaf: str(np.shape(leaf)), state) for state in (new, old)]
    if shapes[0] != shapes[1]:
        raise IamkitError(
            f"{type(component).__name__}.{method} returns a state with the shapes {shapes[0]}, but was given "
            f"{shapes[1]}. Keep the same keys and shapes in every step, the initial state included."
        )
    return as_floats(new)
