"""Damped Newton steps within bounds, for a search whose curvature is far from diagonal.

The damping follows the ratio of the gain to the model's promise, with the thresholds of Nocedal and Wright,
Numerical Optimization, 4.1. A step is kept only if the loss itself falls, and the test of optimality is the search's.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from iamkit._solver.unconstrained.hessian import HessianState, Model
from iamkit._solver.unconstrained.search import Search

_LEAST_DAMPING = 1e-9  # below the error of a Hessian by differences
_SETBACKS = 12  # each raises the damping tenfold, so these span all that is of use; more mean a kink or a cliff
_STEPS = 300  # three times what the hardest smooth case needs, capture that is almost free
_PASSES = 20  # over the model; the next step goes on from where they end
_NEAR = 1e-2  # a parameter is held if this share of its own Newton step takes it to a bound


def newton(search: Search, curvature: HessianState, tolerance: float) -> None:
    """Step to the tolerance, or else set the method aside."""
    setbacks, fresh = 0, False
    for _ in range(_STEPS):
        if search.slope() <= tolerance:
            search.rescale()  # the steps may have led far from where the scaling was measured
        # Only a setback hints at a kink, and so justifies the dearer test.
        if search.budget.left <= 0 or (search.residual(tolerance) if setbacks else search.slope()) <= tolerance:
            return
        search.recentre()
        before, slope = search.best, search.slope()
        if curvature.stale and not fresh and not (fresh := curvature.measure(before.x)):
            break
        ratio = _step(search, curvature)
        # An old Hessian serves while it foretells the gain or cuts the slope well.
        curvature.stale = not (abs(ratio - 1) < 0.25 or search.slope() < slope / 3)
        if ratio > 0.75:
            curvature.damping = max(curvature.damping / 10, _LEAST_DAMPING)
        elif ratio < 0.25 and fresh:
            # Less than 1e-6 would hardly change the step.
            curvature.damping, setbacks = max(10 * curvature.damping, 1e-6), setbacks + 1
        if setbacks == _SETBACKS:
            break
        fresh = fresh and search.best is before
    curvature.set_aside()
    search.rescale()


def _step(search: Search, curvature: HessianState) -> float:
    """Try the model's best step, and return its gain as a share of the promise."""
    (origin, _, gradient), box, free = search.best, search.box, curvature.free
    model = curvature.model(origin, gradient, search.scale)
    lower, upper = (box.lower - origin)[free] / model.scale, (box.upper - origin)[free] / model.scale
    step = _minimise(model, lower, upper, curvature.damping)
    x, inside = origin.copy(), origin[free] + step * model.scale
    x[free] = np.where(step <= lower, box.lower[free], np.where(step >= upper, box.upper[free], inside))
    search.budget.spend()
    point, promise = search.evaluate(box.clip(x)), -model.change(step)[0]
    ratio = -point.loss / promise if point and promise > 0 else -np.inf
    # A gradient is far cheaper than a Hessian, so look along the line: back to the first gain, or on to the last.
    # Beside a pole, as of utility at no consumption, Newton's steps are too short and gain a third more than promised.
    for factor in (0.5, 0.25, 0.125) if ratio <= 0 else (2, 4, 8, 16, 32) if ratio > 1.1 else ():
        last = search.best
        search.evaluate(box.clip(origin + factor * (x - origin)))
        if (search.best is last) == (factor > 1):
            break
    return ratio


def _minimise(model: Model, lower: np.ndarray, upper: np.ndarray, damping: float) -> np.ndarray:
    """Descend on the damped model by projected Newton steps (Bertsekas 1982). This runs no path."""
    step = np.zeros(len(lower))
    value, gradient, stiffness = model.change(step, damping)
    for _ in range(_PASSES):
        rows = np.sqrt(stiffness[stiffness > 0, None]) * model.jacobian[stiffness > 0]
        direction = -gradient / (abs(model.hessian.diagonal()) + (rows**2).sum(axis=0) + damping)
        ahead, convex = step + _NEAR * direction, True
        if (loose := np.flatnonzero((lower < ahead) & (ahead < upper))).size:
            matrix, rows = model.hessian.take(loose, axis=0).take(loose, axis=1), rows[:, loose]
            direction[loose], convex = _solve(
                matrix + rows.T @ rows if len(rows) else matrix, -gradient[loose], damping
            )
        for length in 0.5 ** np.arange(30):  # Armijo's rule, with the customary 1e-4
            reached = model.change(trial := np.clip(step + length * direction, lower, upper), damping)
            if reached[0] < value + 1e-4 * min(gradient @ (trial - step), 0):
                break
        else:
            break
        # Where the model curves down, the shift has cut the step short.
        for factor in 2 ** np.arange(1, 8) if length == 1 and not convex else ():
            beyond = model.change(further := np.clip(step + factor * direction, lower, upper), damping)
            if not beyond[0] < reached[0]:
                break
            trial, reached = further, beyond
        gain, step, (value, gradient, stiffness) = value - reached[0], trial, reached
        if length == 1 and gain <= -value / 100:  # the model itself is no better than that
            break
    return step


def _solve(matrix: np.ndarray, right: np.ndarray, damping: float) -> tuple[np.ndarray, bool]:
    """Solve with the least tenfold of the damping on the diagonal that is positive definite, and say if 1 was."""
    for shift in damping * 10.0 ** np.arange(40):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift
        factor, failed = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return dpotrs(factor, right, lower=True)[0], shift == damping
    return np.zeros_like(right), False
