"""BFGS steps from the Hessian of a pilot sample."""

from __future__ import annotations

import numpy as np

from iamkit._solver.unconstrained.search import Search


def hessian(search: Search) -> np.ndarray | None:
    """Return the scaled Hessian at the best point, by differences wide enough to span small kinks."""
    x, columns = search.best.x, []
    # 2e-4 is far beyond the distance at which a search counts as converged, and 5 % stays near the point.
    for step in np.diag(np.minimum(2e-4 * search.scale, 0.05 * search.box.size(x))):
        above, below = search.box.clip(x + step), search.box.clip(x - step)
        width = ((above - below) / search.scale).sum()
        columns.append((search.loss(above)[1] - search.loss(below)[1]) * search.scale / (width or 1))
    matrix = (np.array(columns) + np.array(columns).T) / 2
    if not np.isfinite(matrix).all():
        return None
    values, vectors = np.linalg.eigh(matrix)
    # Made positive definite as in Nocedal and Wright, Numerical Optimization, 3.4. Scaled curvatures are near 1.
    return (vectors * np.maximum(abs(values), 1e-4)) @ vectors.T


def polish(search: Search, matrix: np.ndarray, tolerance: float) -> None:
    """Take Newton steps with a Hessian from a smaller sample, corrected by BFGS updates."""
    for _ in range(8):  # Newton steps converge in a few or not at all; then L-BFGS-B takes over
        before = search.best
        free = search.projected(before.gradient) != 0
        step = np.zeros_like(before.x)
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], (before.gradient * search.scale)[free])
        # Along a valley the slope is small while the optimum is still far, which Newton's step shows.
        if search.budget.left <= 0 or -step @ (before.gradient * search.scale) <= tolerance**2:
            return
        search.budget.spend()
        after = search.evaluate(search.box.clip(before.x + step * search.scale))
        if after is None:
            return
        moved, change = (after.x - before.x) / search.scale, (after.gradient - before.gradient) * search.scale
        if moved @ change <= 0:  # without positive curvature the update would lose definiteness
            return
        image = matrix @ moved
        matrix = matrix + np.outer(change, change) / (moved @ change) - np.outer(image, image) / (moved @ image)
