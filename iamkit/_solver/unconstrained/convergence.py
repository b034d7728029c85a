"""The test of optimality."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls


def simplex_minimum(columns: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Minimise |columns · w|²/2 + costs · w over weights that are not negative and sum to 1."""
    # A plane this far below the best point can get no weight, and would only spoil the conditioning.
    usable = np.flatnonzero(costs < 1e3 * (1 + len(columns)))
    # As least squares: a heavy row holds the sum at 1, and shifting its entries adds the linear cost.
    heavy = 1e3 * np.sqrt(1 + len(columns))
    matrix = np.vstack([columns[:, usable], np.full(len(usable), heavy), costs[usable] / heavy])
    weights = np.zeros(len(costs))
    try:
        weights[usable] = nnls(matrix, np.concatenate([np.zeros(len(columns)), [heavy, -heavy]]), maxiter=2000)[0]
    except RuntimeError:  # no proof was found, so the best point's own gradient stands
        weights[0] = 1
    return weights / weights.sum()
