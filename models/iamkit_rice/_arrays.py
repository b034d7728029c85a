"""Helpers for arrays by decade and region."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit import field
from iamkit_rice._calibration import STEPS

DECADE = np.arange(STEPS)[:, None]  # 0 is 2005


def regional(default: Any, unit: str, doc: str, **limits: Any) -> Any:
    return field(default, unit=unit, doc=f"{doc} By region.", array=True, **limits)


def grow(first: Any, log_growth: Any) -> jax.Array:
    """Return the levels that follow from the growth out of each decade."""
    return first * jnp.exp(jnp.cumsum(log_growth, axis=0) - log_growth)
