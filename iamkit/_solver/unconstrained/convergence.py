"""The test of optimality within bounds: the projected gradient, and the bundle test for a minimum at a kink.

Gradients are multiplied by `scale`, the change in each parameter that has unit curvature. Half the square of a
scaled gradient is then the gain that a Newton step in that parameter would bring.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from iamkit._solver.problem import Box


class Point(NamedTuple):
    """An evaluated point. Its loss is relative to a reference point of the search, so that tiny gains show."""

    x: np.ndarray
    loss: float
    gradient: np.ndarray


class BundleStep(NamedTuple):
    """The solution of the bundle subproblem: a step in scaled parameters, and the optimality residual it proves."""

    step: np.ndarray
    residual: float


def projected_gradient(
    gradient: np.ndarray, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Return the scaled gradient, cut short where a bound stops the descent from `x`."""
    return np.clip(gradient * scale, (x - upper) / scale, (x - lower) / scale)


def projected_gradient_norm(
    gradient: np.ndarray, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, scale: np.ndarray
) -> float:
    """Return the maximum norm of the projected gradient."""
    return float(abs(projected_gradient(gradient, x, lower, upper, scale)).max())


def optimality_residual(best: Point, recent: Iterable[Point], box: Box, scale: np.ndarray, tolerance: float) -> float:
    """Return the norm of the projected gradient at the best point, or the bundle test's residual if that is smaller.

    The bundle test costs more, so it is skipped if the gradient is already within the tolerance.
    """
    norm = projected_gradient_norm(best.gradient, best.x, box.lower, box.upper, scale)
    if norm <= tolerance:
        return norm
    return min(norm, bundle_step(best, recent, box, scale).residual)


def bundle_step(
    best: Point, recent: Iterable[Point], box: Box, scale: np.ndarray, proximal_parameter: float = 1.0
) -> BundleStep:
    """Return a step from the best point and a residual that also hold at a kink, where no single gradient vanishes.

    This is the bundle test (Lemaréchal 1978): some convex combination of nearby gradients must vanish. Each gradient
    is charged its linearisation error, which is how far its tangent plane passes below the best point. A smaller
    `proximal_parameter` gives a shorter step.
    """

    def project(gradient: np.ndarray) -> np.ndarray:
        return projected_gradient(gradient, best.x, box.lower, box.upper, scale)

    points = [best, *recent]
    errors = np.array([abs(best.loss - point.loss - point.gradient @ (best.x - point.x)) for point in points])
    gradients = np.array([point.gradient * scale for point in points]).T
    # Where a bound stops the descent, its normal cancels the part of each gradient that points across it.
    projected = project(best.gradient)
    blocked = projected != best.gradient * scale
    gradients[blocked] = np.array([project(point.gradient)[blocked] for point in points]).T

    unit = max(float(abs(projected).max()), 1e-300)
    weights = _minimize_on_simplex(gradients / unit, errors / unit**2 / proximal_parameter)
    aggregate_gradient = gradients @ weights
    residual = float(max(abs(aggregate_gradient).max(), np.sqrt(2 * errors @ weights)))
    return BundleStep(-proximal_parameter * aggregate_gradient, residual)


def _minimize_on_simplex(columns: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the weights w that minimise |columns · w|²/2 + costs · w, are not negative, and sum to 1."""
    # A plane this far below the best point can get no weight, and would only spoil the conditioning.
    usable = np.flatnonzero(costs < 1e3 * (1 + len(columns)))
    # As non-negative least squares: one heavily weighted row holds the sum at 1, and another adds the linear cost.
    row_weight = 1e3 * np.sqrt(1 + len(columns))
    matrix = np.vstack([columns[:, usable], np.full(len(usable), row_weight), costs[usable] / row_weight])
    target = np.concatenate([np.zeros(len(columns)), [row_weight, -row_weight]])
    weights = np.zeros(len(costs))
    try:
        weights[usable], _ = nnls(matrix, target, maxiter=2000)
    except RuntimeError:  # no solution was found, so the best point's own gradient stands
        weights[0] = 1
    return weights / weights.sum()
