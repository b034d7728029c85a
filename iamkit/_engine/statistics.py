"""Statistics over paths: means, quantiles, expected shortfall and jackknife standard errors.

Paths may differ in probability. Their weights sum to 1, and None means that they are equal.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Scalar

Array = jax.Array | np.ndarray


def with_weights(plugin: object, method: str, weights: Array | None) -> Callable[..., jax.Array]:
    """Return an objective's or constraint's method with the weights filled in."""
    function = getattr(plugin, method)
    if weights is None:
        return function
    if "weights" not in inspect.signature(function).parameters:
        raise IamkitError(
            f"{type(plugin).__name__}.{method} counts all paths alike, but with an event they differ in probability. "
            "Give it the argument `weights=None`, and take means with `jnp.average(values, axis=0, weights=weights)`."
        )
    return functools.partial(function, weights=weights)


def quantiles(values: np.ndarray, levels: Sequence[float], weights: np.ndarray | None = None) -> np.ndarray:
    """Return quantiles over the last axis, with the levels first.

    Without weights they interpolate linearly between paths. With weights, each is a value that some path takes.
    """
    if weights is not None:
        return np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
    # As `np.quantile` would; a vectorised sort is several times faster than its partitions.
    ordered = np.sort(values, axis=-1)
    position = np.array(levels, float) * (values.shape[-1] - 1)
    below = ordered[..., np.floor(position).astype(int)]
    above = ordered[..., np.ceil(position).astype(int)]
    fraction = position % 1
    return np.moveaxis(below + fraction * (above - below), -1, 0)


def _tail_weights(count: int, share: float | Scalar) -> jax.Array:
    """Return the weights that average the lowest `share` of `count` sorted, equally likely values."""
    return jnp.clip(share * count - np.arange(count), 0, 1) / (share * count)


def expected_shortfall(values: Array, share: float | Scalar, weights: Array | None = None) -> jax.Array:
    """Return the expected shortfall: the mean of the lowest `share` of the paths, which are the first axis.

    The last path in the tail counts in part (Acerbi and Tasche 2002).
    """
    if weights is None:
        ordered = np.sort(values, axis=0) if isinstance(values, np.ndarray) else jnp.sort(values, axis=0)
        return jnp.tensordot(_tail_weights(len(values), share), ordered, 1)
    order = jnp.argsort(values, axis=0)
    cumulative = jnp.cumsum(jnp.asarray(weights)[order], axis=0)
    weight_in_tail = jnp.diff(jnp.minimum(cumulative, share), axis=0, prepend=0.0)
    return (weight_in_tail * jnp.take_along_axis(values, order, axis=0)).sum(axis=0) / share


def across_paths(data: xr.Dataset, name: str, levels: Sequence[float] | None = None) -> xr.DataArray:
    """Return the mean of a variable of a result over the paths that did not fail, or its quantiles at `levels`."""
    array = data[name]
    if _paths_are_equally_likely(data):
        has_failures = bool(data.attrs.get("failed_paths"))
        options: dict[str, Any] = {"dim": "path", "skipna": has_failures, "keep_attrs": True}
        return array.mean(**options) if levels is None else array.quantile(levels, **options)
    is_possible = data["path_weight"].values > 0
    array = array.isel(path=is_possible).transpose(..., "path")
    weights = data["path_weight"].values[is_possible]
    template = array.isel(path=0, drop=True)
    if levels is None:
        return template.copy(data=array.values @ weights / weights.sum())
    return template.expand_dims(quantile=list(levels)).copy(data=quantiles(array.values, levels, weights))


def _paths_are_equally_likely(data: xr.Dataset) -> bool:
    """Say whether all paths have the same weight, apart from those that have none."""
    if "path_weight" not in data:
        return True
    weights = data["path_weight"].values
    return np.ptp(weights[weights > 0]) == 0


def leave_one_out(sums: np.ndarray, counts: np.ndarray, rescaling: np.ndarray | None = None) -> np.ndarray:
    """Return the mean without each replicate in turn, from sums by replicate on the last axis.

    `counts` holds the number of paths in each replicate, and empty replicates are dropped.
    `rescaling`, by date and replicate, corrects a discounted variable whose first axis is the date.
    """
    sums, counts = sums[..., counts > 0], counts[counts > 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        means = (sums.sum(axis=-1, keepdims=True) - sums) / (counts.sum() - counts)
    if rescaling is None:
        return means
    middle_axes = tuple(range(1, means.ndim - 1))
    return means * np.expand_dims(rescaling, middle_axes)


def jackknife(estimates: np.ndarray) -> np.ndarray:
    """Return the jackknife standard error (Tukey 1958) from leave-one-out estimates on the last axis."""
    return np.sqrt((estimates.shape[-1] - 1) * estimates.var(axis=-1))
