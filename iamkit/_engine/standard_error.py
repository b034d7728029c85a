"""Monte Carlo standard errors by the jackknife over independent replicates."""

from __future__ import annotations

import numpy as np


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
