"""Statistics over paths that differ in probability. Weights sum to 1, and None means that they are equal."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError


def with_weights(judge: object, method: str, weights: Any) -> Callable[..., Any]:
    """Return an objective's or constraint's method with the weights filled in."""
    function = getattr(judge, method)
    if weights is None:
        return function
    if "weights" not in inspect.signature(function).parameters:
        raise IamkitError(
            f"{type(judge).__name__}.{method} counts all paths alike, but with an event they differ in probability. "
            "Give it the argument `weights=None`, and write each mean as `jnp.average(values, axis=0, weights=weights)`."
        )
    return functools.partial(function, weights=weights)


def quantiles(values: np.ndarray, levels: Sequence[float], weights: np.ndarray | None = None) -> np.ndarray:
    """Return quantiles over the last axis, with the levels first. Weighted ones are values that some path takes."""
    if weights is not None:
        return np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
    # As `np.quantile` would; a vectorised sort is several times faster than its partitions.
    ordered, position = np.sort(values, axis=-1), np.array(levels) * (values.shape[-1] - 1)
    below, above = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.moveaxis(below + position % 1 * (above - below), -1, 0)


def lower_tail(values: Any, share: Any, weights: Any = None) -> jax.Array:
    """Return the mean of the lowest `share` along the first axis. The last path in the tail counts in part."""
    if weights is None:
        count = len(values)
        return jnp.tensordot(
            jnp.clip(share * count - np.arange(count), 0, 1) / (share * count), jnp.sort(values, axis=0), 1
        )
    order = jnp.argsort(values, axis=0)
    within = jnp.diff(jnp.minimum(jnp.cumsum(jnp.asarray(weights)[order], axis=0), share), axis=0, prepend=0.0)
    return (within * jnp.take_along_axis(values, order, axis=0)).sum(axis=0) / share
