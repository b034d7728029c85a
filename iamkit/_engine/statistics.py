"""Statistics over paths that differ in probability. Weights sum to 1, and None means that they are equal."""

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


def with_weights(judge: object, method: str, weights: Any) -> Callable[..., Any]:
    """Return an objective's or constraint's method with the weights filled in."""
    function = getattr(judge, method)
    if weights is None:
        return function
    if "weights" not in inspect.signature(function).parameters:
        raise IamkitError(
            f"{type(judge).__name__}.{method} counts all paths alike, but with an event they differ in probability. "
            "Give it the argument `weights=None`, and take means with `jnp.average(values, axis=0, weights=weights)`."
        )
    return functools.partial(function, weights=weights)


def quantiles(values: np.ndarray, levels: Sequence[float], weights: np.ndarray | None = None) -> np.ndarray:
    """Return quantiles over the last axis, with the levels first. Weighted ones are values that some path takes."""
    if weights is not None:
        return np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
    # As `np.quantile` would; a vectorised sort is several times faster than its partitions.
    ordered, position = np.sort(values, axis=-1), np.array(levels, float) * (values.shape[-1] - 1)
    below, above = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    return np.moveaxis(below + position % 1 * (above - below), -1, 0)


def tail_weights(count: int, share: Any) -> jax.Array:
    """Return the weights of the lowest `share` of sorted, equally likely values."""
    return jnp.clip(share * count - np.arange(count), 0, 1) / (share * count)


def lower_tail(values: Any, share: Any, weights: Any = None) -> jax.Array:
    """Return the mean of the lowest `share` along the first axis. The last path in the tail counts in part."""
    if weights is None:
        ordered = np.sort(values, axis=0) if isinstance(values, np.ndarray) else jnp.sort(values, axis=0)
        return jnp.tensordot(tail_weights(len(values), share), ordered, 1)
    order = jnp.argsort(values, axis=0)
    within = jnp.diff(jnp.minimum(jnp.cumsum(jnp.asarray(weights)[order], axis=0), share), axis=0, prepend=0.0)
    return (within * jnp.take_along_axis(values, order, axis=0)).sum(axis=0) / share


def across_paths(data: xr.Dataset, name: str, levels: Sequence[float] | None = None) -> xr.DataArray:
    """Return the mean of a variable of a result over the paths that did not fail, or its quantiles at `levels`."""
    array, failed = data[name], bool(data.attrs.get("failed_paths"))
    if "path_weight" not in data or np.ptp(data["path_weight"].values[data["path_weight"].values > 0]) == 0:
        options: dict[str, Any] = {"dim": "path", "skipna": failed, "keep_attrs": True}
        return array.mean(**options) if levels is None else array.quantile(levels, **options)
    likely = data["path_weight"].values > 0
    array, weights = array.isel(path=likely).transpose(..., "path"), data["path_weight"].values[likely]
    template = array.isel(path=0, drop=True)
    if levels is None:
        return template.copy(data=array.values @ weights / weights.sum())
    return template.expand_dims(quantile=list(levels)).copy(data=quantiles(array.values, levels, weights))


def leave_one_out(sums: np.ndarray, counts: np.ndarray, rescaling: np.ndarray | None = None) -> np.ndarray:
    """Return the mean without each replicate in turn, from sums by replicate on the last axis.

    `rescaling`, by date and replicate, corrects a discounted variable whose first axis is the date.
    """
    sums, counts = sums[..., counts > 0], counts[counts > 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        means = (sums.sum(axis=-1, keepdims=True) - sums) / (counts.sum() - counts)
    return means if rescaling is None else means * np.expand_dims(rescaling, tuple(range(1, means.ndim - 1)))


def jackknife(estimates: np.ndarray) -> np.ndarray:
    """Return the standard error from leave-one-out estimates on the last axis."""
    return np.sqrt((estimates.shape[-1] - 1) * estimates.var(axis=-1))
