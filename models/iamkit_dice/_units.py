"""Conventions that all parts share."""

from typing import Any

import jax
import jax.numpy as jnp

PERIOD = 5.0  # years; rates "per period" refer to this, on any grid


def before(increments: Any) -> jax.Array:
    """Return, for each step, the sum of the increments of all earlier steps."""
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(increments)[:-1]])
