"""Refines the optimum of a small pilot sample on all paths, by BFGS steps that start from the pilot's Hessian."""

from __future__ import annotations

import numpy as np

from iamkit._solver.unconstrained.search import Search

_MAX_STEPS = 8  # quasi-Newton steps converge in a few or not at all; then L-BFGS-B takes over
_MIN_EIGENVALUE = 1e-4  # of the scaled Hessian, whose diagonal is near 1


def scaled_hessian(search: Search) -> np.ndarray | None:
    """Return a positive definite Hessian at the best point, in scaled parameters, or None if a path fails nearby.

    It is taken by central differences that are wide enough to span small kinks.
    """
    x, box, scale = search.best.x, search.box, search.scale
    # 2e-4 is far beyond the distance at which a search counts as converged, and 5 % stays near the point.
    step_lengths = np.minimum(2e-4 * scale, 0.05 * box.typical_size(x))
    columns = []
    for step in np.diag(step_lengths):
        above, below = box.clip(x + step), box.clip(x - step)
        width = ((above - below) / scale).sum()
        if width == 0:  # the parameter is fixed
            width = 1
        _, gradient_above = search.loss(above)
        _, gradient_below = search.loss(below)
        columns.append((gradient_above - gradient_below) * scale / width)
    hessian = (np.array(columns) + np.array(columns).T) / 2
    if not np.isfinite(hessian).all():
        return None
    # Eigenvalue modification, as in Nocedal and Wright, Numerical Optimization, 3.4.
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    return (eigenvectors * np.maximum(abs(eigenvalues), _MIN_EIGENVALUE)) @ eigenvectors.T


def refine_with_bfgs(search: Search, hessian: np.ndarray, tolerance: float) -> None:
    """Take full quasi-Newton steps from an approximate scaled Hessian, and correct it by BFGS updates."""
    for _ in range(_MAX_STEPS):
        before = search.best
        gradient = before.gradient * search.scale
        free = search.projected_gradient() != 0
        step = np.zeros_like(before.x)
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        # Along a valley the gradient is small while the optimum is still far, which the Newton decrement shows.
        squared_decrement = -step @ gradient
        if search.budget.left <= 0 or squared_decrement <= tolerance**2:
            return
        search.budget.spend()
        after = search.evaluate(search.box.clip(before.x + step * search.scale))
        if after is None:
            return

        displacement = (after.x - before.x) / search.scale
        gradient_change = (after.gradient - before.gradient) * search.scale
        curvature = displacement @ gradient_change
        if curvature <= 0:  # the update would lose definiteness
            return
        predicted_change = hessian @ displacement
        hessian = (
            hessian
            + np.outer(gradient_change, gradient_change) / curvature
            - np.outer(predicted_change, predicted_change) / (displacement @ predicted_change)
        )
