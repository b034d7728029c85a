"""Names for the arrays that pass between the kernel and an author. All hold 64-bit floats and describe one path."""

from typing import Any, TypeAlias

import jax
import numpy as np

Scalar: TypeAlias = jax.Array
"""One number."""

Regional: TypeAlias = jax.Array
"""One number in a global model, and one for each region in a regional model."""

ByStep: TypeAlias = jax.Array | np.ndarray
"""An array whose first axis runs over the steps."""

PyTree: TypeAlias = Any
"""Arrays in dicts, tuples and lists, laid out as their author likes."""

Values: TypeAlias = dict[str, PyTree]
"""Arrays by name."""
