"""The augmented Lagrangian method, which meets constraints with gradients alone, or finds the least violation.

The method is that of Powell, Hestenes and Rockafellar, with a penalty for each constraint as in Birgin and Martínez,
Practical Augmented Lagrangian Methods for Constrained Optimization (2014). Each round minimises the augmented
Lagrangian within the bounds, and then updates the multipliers, the penalties and the tolerance of the next round.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np
from scipy.special import logsumexp, softmax

from iamkit._engine.simulate import LIMIT_TOLERANCE
from iamkit._solver.outcome import IterationBudget, Outcome
from iamkit._solver.problem import MeritValue, Problem
from iamkit._solver.unconstrained.hessian import HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

_MAX_ROUNDS = 60  # each must cut the error by 4 or raise the penalty by 4, so this spans any range of scales
# Penalties, as multiples of the curvature of welfare.
_FIRST_PENALTY = 10
_MAX_PENALTY = 1e8  # beyond it, rounding hides welfare
# Ill-conditioning does not slow Newton steps, so their penalties grow faster. They also grow further, since a limit
# that starves late years raises the curvature of welfare by orders of magnitude.
_MAX_PENALTY_FOR_NEWTON = 1e12
_ITERATIONS_BEFORE_NEWTON = 60  # limits that are inactive, or plainly infeasible, are settled sooner without a Hessian
_FIRST_INNER_TOLERANCE = 1e-4  # the first multipliers are rough, so the first solves may be
# Slack times its multiplier, as a share of the value of all output. Less would need larger penalties than it is worth.
_COMPLEMENTARITY_TOLERANCE = 1e-10
_TANGENTIAL_FACTOR = 20  # times the tolerance; a gradient of that size along the constraints leaves about as much
_RANDOM_DIRECTIONS = 8  # they find the norm of a gradient to about a quarter


@attrs.frozen(eq=False)
class _AugmentedLagrangian:
    """The augmented Lagrangian, as a merit function of the objective and the constraint values."""

    multipliers: np.ndarray
    penalty: np.ndarray

    def __call__(self, objective: float, constraint_values: np.ndarray) -> MeritValue:
        """Return its value and derivatives. Those by the constraint values are the next multipliers."""
        clipped = self.clip(constraint_values)
        loss = -objective + clipped @ (self.multipliers + self.penalty * clipped / 2)
        return MeritValue(loss, -1.0, np.maximum(self.multipliers + self.penalty * clipped, 0))

    def clip(self, constraint_values: np.ndarray) -> np.ndarray:
        """Raise each constraint value to the level below which the function no longer depends on it."""
        return np.maximum(constraint_values, -self.multipliers / self.penalty)

    def taylor_remainder(self, constraint_values: np.ndarray, move: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return what a move of the constraint values adds beyond the first order, and two derivatives of that."""
        shifted = constraint_values + self.multipliers / self.penalty
        before = np.maximum(shifted, 0)
        after = np.maximum(shifted + move, 0)
        rise = np.where((before > 0) & (after > 0), move, after - before)  # a tiny move must survive rounding
        remainder = self.penalty @ (rise**2 / 2 + before * (rise - move))
        return float(remainder), self.penalty * rise, self.penalty * (after > 0)


def solve_augmented_lagrangian(
    problem: Problem, start: Outcome, method: Method, tolerance: float, budget: IterationBudget
) -> Outcome:
    """Return the constrained optimum, with `method` for the inner solves, or the least violation if there is none."""
    x = start.x
    constraint_values = problem.constraint_values(x)
    multipliers = start.multipliers if start.multipliers.size else np.zeros(len(constraint_values))
    unpenalised_search = Search(problem.loss, problem.box, x, budget)
    gradient_norms = _constraint_gradient_norms(problem, unpenalised_search, constraint_values)
    penalty = _FIRST_PENALTY / gradient_norms**2
    hessian_state = HessianState.of(problem) if method is lbfgs else None
    first_newton_iteration = budget.used + _ITERATIONS_BEFORE_NEWTON
    inner_tolerance = _FIRST_INNER_TOLERANCE
    violation = np.inf
    previous_errors = np.full(len(constraint_values), np.inf)
    stalls = 0
    feasibility_checked = False

    for _ in range(_MAX_ROUNDS):
        # 1. Minimise the augmented Lagrangian.
        merit = _AugmentedLagrangian(multipliers, penalty)
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, budget)
        if hessian_state is not None:
            search.hessian_state = hessian_state
            hessian_state.penalty = merit
            if budget.used >= first_newton_iteration:
                hessian_state.enable()
        minimize_with_restarts(method, search, inner_tolerance)
        x = search.best.x
        residual = search.residual(inner_tolerance)

        # 2. Update the multipliers. A constraint's error is its violation, or its slack under a positive multiplier.
        constraint_values = problem.constraint_values(x)
        errors = abs(merit.clip(constraint_values))
        scaled_errors = errors / gradient_norms
        largest_scaled_error = float(scaled_errors.max())
        multipliers = merit(0.0, constraint_values).constraint_slopes
        previous_violation = violation
        violation = max(float(constraint_values.max()), 0.0)

        # 3. Test for convergence. Half the tolerance leaves room for the final run's rounding.
        cost_of_slack = multipliers * np.maximum(errors - LIMIT_TOLERANCE, 0)
        unsatisfied = (constraint_values > LIMIT_TOLERANCE / 2) | (cost_of_slack > _COMPLEMENTARITY_TOLERANCE)
        settled = inner_tolerance <= tolerance and not unsatisfied.any() and largest_scaled_error <= 10 * tolerance
        # Large penalties shrink every parameter's scale, and so hide a gradient that runs along the constraints.
        gradient_is_hidden = (
            search.gradient_norm() <= inner_tolerance
            and search.gradient_norm(unpenalised_search.scale) > _TANGENTIAL_FACTOR * tolerance
            and inner_tolerance > tolerance / 500
        )
        if (settled and not gradient_is_hidden) or budget.left <= 0:
            break
        if settled:
            inner_tolerance /= 10
            continue

        # 4. On a feasible problem the violation falls geometrically, so test feasibility after three rounds that do
        # not halve it. If Newton steps are available, larger penalties are the surer test while they gain even 1 %.
        required_ratio = 0.99 if hessian_state is not None and hessian_state.available else 0.5
        stalled = violation > max(required_ratio * previous_violation, 100 * LIMIT_TOLERANCE)
        stalls = stalls + 1 if stalled else 0
        if stalls >= 3 and not feasibility_checked:
            feasibility_checked = True
            closest = _minimize_violation(problem, x, budget)
            if closest.infeasible:
                return closest

        # 5. The usual rule: a constraint whose error has not fallen to a quarter gets a larger penalty.
        using_newton = hessian_state is not None and hessian_state.in_use
        significant = (errors > LIMIT_TOLERANCE / 4) | (scaled_errors > 10 * tolerance)
        slow = (errors > previous_errors / 4) & significant
        penalty = np.where(slow, _raised_penalty(penalty, gradient_norms, using_newton), penalty)
        previous_errors = errors

        # 6. Solve a little more exactly than the multipliers are known, and finer still if only that is lacking.
        if using_newton and violation > max(previous_violation / 2, 100 * LIMIT_TOLERANCE):
            continue  # the multipliers are still far off, so finer solves would waste Hessians
        inner_tolerance = min(inner_tolerance, max(tolerance, min(inner_tolerance / 3, largest_scaled_error / 10)))
        if inner_tolerance <= tolerance and unsatisfied.any():
            least_penalty_gradient = float((errors * penalty * gradient_norms)[unsatisfied].min())
            inner_tolerance = max(min(inner_tolerance, least_penalty_gradient / 10), tolerance / 1e3)
    else:
        if violation > LIMIT_TOLERANCE:
            closest = _minimize_violation(problem, x, budget)
            if closest.infeasible:
                return closest
    return Outcome(x, max(residual, largest_scaled_error / 10), multipliers, violation)


def _raised_penalty(penalty: np.ndarray, gradient_norms: np.ndarray, using_newton: bool) -> np.ndarray:
    """Return each penalty after one round of growth towards its ceiling. One that is already above it stays."""
    growth = 10 if using_newton else 4
    ceiling = _MAX_PENALTY_FOR_NEWTON if using_newton else _MAX_PENALTY
    return np.clip(ceiling / gradient_norms**2, penalty, growth * penalty)


def _constraint_gradient_norms(problem: Problem, search: Search, constraint_values: np.ndarray) -> np.ndarray:
    """Estimate the norm of each constraint's gradient in the scaled parameters, by differences in random directions."""
    x, box = search.best.x, problem.box
    size = box.typical_size(x)
    applies = np.isfinite(constraint_values)
    # A step far inside the linear range and the bounds, yet well above rounding.
    step = min(1e-9, float(np.min(1e-3 * size / search.scale, where=size > 0, initial=1.0)))
    step = max(step, 1e-11)

    squared_norms = np.zeros(len(constraint_values))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (_RANDOM_DIRECTIONS, len(x))):
        move = step * signs * search.scale
        move = np.where(box.clip(x + move) == x + move, move, -move)
        moved_values = problem.constraint_values(box.clip(x + move))
        slopes = np.nan_to_num((moved_values[applies] - constraint_values[applies]) / step)
        squared_norms[applies] += slopes**2 / _RANDOM_DIRECTIONS

    # A constraint that nothing moves yet would get an infinite penalty, so it gets a hundredth of the usual norm.
    movable = squared_norms > 0
    floor = np.median(squared_norms[movable]) * 1e-4 if movable.any() else 1.0
    return np.sqrt(np.maximum(squared_norms, floor))


def _minimize_violation(problem: Problem, x: np.ndarray, budget: IterationBudget) -> Outcome:
    """Minimise the largest constraint value, through ever sharper smooth maxima (Nesterov 2005).

    A smooth maximum errs by its width times the log of the count, so the last one is good to about 0.2 %.
    """
    for sharpness in (3, 30, 300, 3000):
        violation_before = float(problem.constraint_values(x).max())
        if violation_before <= LIMIT_TOLERANCE:
            break
        merit = functools.partial(_smooth_maximum, width=violation_before / sharpness)
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, budget)
        # The question is only whether the problem is feasible, so each stage is short and its tolerance is relative.
        with budget.at_most(500):
            minimize_with_restarts(lbfgs, search, 1e-4 * np.sqrt(violation_before))
        x = search.best.x
    violation = float(problem.constraint_values(x).max())
    # If sharpening still halves the violation, the limit may be just attainable.
    infeasible = violation > max(LIMIT_TOLERANCE, violation_before / 2) and budget.left > 0
    return Outcome(x, np.inf, violation=violation, infeasible=infeasible)


def _smooth_maximum(objective: float, constraint_values: np.ndarray, width: float) -> MeritValue:
    """Return the log-sum-exp of the constraint values, as a merit function that ignores the objective."""
    scaled = constraint_values / width
    return MeritValue(width * float(logsumexp(scaled)), 0.0, softmax(scaled))
