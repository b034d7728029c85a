"""Newton's method within bounds, with Levenberg–Marquardt damping, for a loss whose Hessian is far from diagonal.

The damping follows the gain ratio, which is the actual over the predicted fall in the loss, with the thresholds of
Nocedal and Wright, Numerical Optimization, 4.1. A step is kept only if the loss itself falls, and the test of
optimality is the search's.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from iamkit._solver.unconstrained.hessian import HessianState, ModelValue, QuadraticModel
from iamkit._solver.unconstrained.search import Search

_GOOD_GAIN_RATIO = 0.75
_POOR_GAIN_RATIO = 0.25
_MIN_DAMPING = 1e-9  # below the error of a Hessian by differences
_MAX_POOR_STEPS = 12  # each raises the damping tenfold, so these span all that is of use; more mean a kink or a cliff
_MAX_STEPS = 300  # three times what the hardest smooth case needs, capture that is almost free
_MAX_MODEL_ITERATIONS = 20  # the next Newton step goes on from where they end
_ACTIVE_FRACTION = 1e-2  # a bound is active if this share of the parameter's own Newton step reaches it
_ARMIJO_FACTOR = 1e-4  # the customary share of the predicted decrease that a step must achieve


def newton(search: Search, hessian_state: HessianState, tolerance: float) -> None:
    """Take Newton steps until the search converges or its budget is spent. If they fail, disable `hessian_state`."""
    poor_steps = 0
    hessian_is_current = False  # whether it was computed at the best point
    for _ in range(_MAX_STEPS):
        if search.gradient_norm() <= tolerance:
            search.rescale()  # the steps may have led far from where the scaling was estimated
        if search.budget.left <= 0:
            return
        # Only a poor step hints at a kink, and so justifies the cost of the bundle test.
        residual = search.residual(tolerance) if poor_steps else search.gradient_norm()
        if residual <= tolerance:
            return

        search.recentre()
        before = search.best
        norm_before = search.gradient_norm()
        if hessian_state.stale and not hessian_is_current:
            hessian_is_current = hessian_state.update(before.x)
            if not hessian_is_current:
                break
        gain_ratio = _take_step(search, hessian_state)

        # An old Hessian serves while it predicts the gain or shrinks the gradient well.
        hessian_state.stale = not (abs(gain_ratio - 1) < 0.25 or search.gradient_norm() < norm_before / 3)
        if gain_ratio > _GOOD_GAIN_RATIO:
            hessian_state.damping = max(hessian_state.damping / 10, _MIN_DAMPING)
        elif gain_ratio < _POOR_GAIN_RATIO and hessian_is_current:
            hessian_state.damping = max(10 * hessian_state.damping, 1e-6)  # less would hardly change the step
            poor_steps += 1
        if poor_steps == _MAX_POOR_STEPS:
            break
        if search.best is not before:
            hessian_is_current = False
    hessian_state.disable()
    search.rescale()


def _take_step(search: Search, hessian_state: HessianState) -> float:
    """Try the step that minimises the quadratic model, and return its gain ratio."""
    origin, box, free = search.best.x, search.box, hessian_state.free
    model = hessian_state.model(origin, search.best.gradient, search.scale)
    lower = (box.lower - origin)[free] / model.scale
    upper = (box.upper - origin)[free] / model.scale
    step = _minimize_model(model, lower, upper, hessian_state.damping)

    # A scaled step to a bound must land exactly on the bound, whatever the rounding.
    x = origin.copy()
    x[free] = np.where(step >= upper, box.upper[free], origin[free] + step * model.scale)
    x[free] = np.where(step <= lower, box.lower[free], x[free])
    search.budget.spend()
    point = search.evaluate(box.clip(x))
    predicted_gain = -model.evaluate(step).change
    gain_ratio = -point.loss / predicted_gain if point is not None and predicted_gain > 0 else -np.inf

    def improves(length: float) -> bool:
        best_before = search.best
        search.evaluate(box.clip(origin + length * (x - origin)))
        return search.best is not best_before

    # A gradient is far cheaper than a Hessian, so search along the line: back to the first gain, or on to the last.
    if gain_ratio <= 0:
        for length in (0.5, 0.25, 0.125):
            if improves(length):
                break
    elif gain_ratio > 1.1:
        # Beside a pole, as of utility at no consumption, Newton's steps are too short and have a gain ratio of 4/3.
        for length in (2, 4, 8, 16, 32):
            if not improves(length):
                break
    return gain_ratio


def _minimize_model(model: QuadraticModel, lower: np.ndarray, upper: np.ndarray, damping: float) -> np.ndarray:
    """Descend on the damped model by projected Newton steps (Bertsekas 1982). This runs no path."""
    step = np.zeros(len(lower))
    current = model.evaluate(step, damping)
    for _ in range(_MAX_MODEL_ITERATIONS):
        direction, convex = _projected_newton_direction(model, current, step, lower, upper, damping)

        # Armijo backtracking along the projected direction.
        for length in 0.5 ** np.arange(30):
            trial_step = np.clip(step + length * direction, lower, upper)
            trial = model.evaluate(trial_step, damping)
            if trial.change < current.change + _ARMIJO_FACTOR * min(current.gradient @ (trial_step - step), 0):
                break
        else:
            return step

        # Where the model curves down, the shift of its diagonal has cut the step short, so try longer ones.
        if length == 1 and not convex:
            for factor in 2 ** np.arange(1, 8):
                longer_step = np.clip(step + factor * direction, lower, upper)
                longer = model.evaluate(longer_step, damping)
                if not longer.change < trial.change:
                    break
                trial_step, trial = longer_step, longer

        gain = current.change - trial.change
        step, current = trial_step, trial
        if length == 1 and gain <= -current.change / 100:  # the model itself is no more accurate than that
            break
    return step


def _projected_newton_direction(
    model: QuadraticModel, current: ModelValue, step: np.ndarray, lower: np.ndarray, upper: np.ndarray, damping: float
) -> tuple[np.ndarray, bool]:
    """Return a direction from `step`, and whether the damped model is convex in the parameters that are free to move.

    Those parameters get Newton's direction. The ones with an active bound get the diagonally scaled gradient.
    """
    penalised = current.penalty_curvature > 0
    # The penalty adds rowsᵀ · rows to the Hessian.
    rows = np.sqrt(current.penalty_curvature[penalised, None]) * model.jacobian[penalised]
    direction = -current.gradient / (abs(model.hessian.diagonal()) + (rows**2).sum(axis=0) + damping)
    ahead = step + _ACTIVE_FRACTION * direction
    inactive = np.flatnonzero((lower < ahead) & (ahead < upper))
    if not inactive.size:
        return direction, True

    matrix = model.hessian.take(inactive, axis=0).take(inactive, axis=1)
    if len(rows):
        rows = rows[:, inactive]
        matrix = matrix + rows.T @ rows
    direction[inactive], convex = _solve_shifted(matrix, -current.gradient[inactive], damping)
    return direction, convex


def _solve_shifted(matrix: np.ndarray, right_side: np.ndarray, damping: float) -> tuple[np.ndarray, bool]:
    """Solve (matrix + shift · I) · x = right_side by Cholesky factorisation.

    The shift starts at `damping`, and grows tenfold until the matrix is positive definite. Return the solution, and
    whether the first shift was enough.
    """
    for shift in damping * 10.0 ** np.arange(40):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += shift  # the diagonal
        factor, failed = dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            solution, _ = dpotrs(factor, right_side, lower=True)
            return solution, shift == damping
    return np.zeros_like(right_side), False
