"""The augmented Lagrangian method, which meets limits with gradients alone, or finds how close one can get.

The method is that of Powell, Hestenes and Rockafellar, with a penalty for each constraint as in Birgin and Martínez,
Practical Augmented Lagrangian Methods for Constrained Optimization (2014).
"""

from __future__ import annotations

import functools

import attrs
import numpy as np
from scipy.special import logsumexp, softmax

from iamkit._engine.simulate import LIMIT_TOLERANCE
from iamkit._solver.outcome import IterationBudget, Outcome
from iamkit._solver.problem import Problem
from iamkit._solver.unconstrained.hessian import HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

_ROUNDS = 60  # each must cut the miss by 4 or raise the penalty by 4, so this spans any range of scales
_FIRST_PENALTY, _MOST_PENALTY = 10, 1e8  # times the curvature of welfare; beyond the last, rounding hides welfare
# Stiffness does not slow Newton steps, so their penalties grow faster. They also grow further, since a limit
# that starves late years raises the curvature of welfare by orders of magnitude.
_MOST_PENALTY_FOR_NEWTON = 1e12
_PATIENCE = 60  # iterations; limits that are slack, or plainly out of reach, are settled sooner and need no Hessian
_FIRST_GOAL = 1e-4  # the first multipliers are rough, so the first solves may be
_WASTE = 1e-10  # of the value of all output, by slack under a price; less would need stiffer penalties than pay
_ALONG = 20  # times the tolerance; in the scale of welfare alone, that slope leaves about as much as `_WASTE`
_PROBES = 8  # random directions, which find the size of a gradient to about a quarter


@attrs.frozen(eq=False)
class _AugmentedLagrangian:
    """The augmented Lagrangian, as a function of the objective and the excesses."""

    multipliers: np.ndarray
    penalty: np.ndarray

    def __call__(self, objective: float, excess: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Return its value and derivatives. That by the excess is the next multiplier."""
        cut = np.maximum(excess, -self.multipliers / self.penalty)
        loss = -objective + cut @ (self.multipliers + self.penalty * cut / 2)
        return loss, -1.0, np.maximum(self.multipliers + self.penalty * cut, 0)

    def beyond_tangent(self, excess: np.ndarray, move: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        depth = excess + self.multipliers / self.penalty
        before, after = np.maximum(depth, 0), np.maximum(depth + move, 0)
        rise = np.where((before > 0) & (after > 0), move, after - before)  # a tiny move must survive rounding
        value = self.penalty @ (rise**2 / 2 + before * (rise - move))
        return float(value), self.penalty * rise, self.penalty * (after > 0)


def _leverage(problem: Problem, search: Search, excess: np.ndarray) -> np.ndarray:
    """Estimate how far a unit step in the scaled parameters moves each constraint."""
    x, box, applies = search.best.x, problem.box, np.isfinite(excess)
    # A step far inside the linear range and the bounds, yet well above rounding.
    step = min(1e-9, float(np.min(1e-3 * box.size(x) / search.scale, where=box.size(x) > 0, initial=1.0)))
    step, squares = max(step, 1e-11), np.zeros(len(excess))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(x))):
        move = step * signs * search.scale
        moved = problem.excess(box.clip(x + np.where(box.clip(x + move) == x + move, move, -move)))
        squares[applies] += np.nan_to_num((moved[applies] - excess[applies]) / step) ** 2 / _PROBES
    # A constraint that nothing moves yet would get an infinite penalty, so it gets a hundredth of the usual leverage.
    moves = squares > 0
    return np.sqrt(np.maximum(squares, np.median(squares[moves]) * 1e-4 if moves.any() else 1.0))


def solve_augmented_lagrangian(
    problem: Problem, start: Outcome, method: Method, tolerance: float, budget: IterationBudget
) -> Outcome:
    x, excess = start.x, problem.excess(start.x)
    multipliers = start.multipliers if start.multipliers.size else np.zeros(len(excess))
    plain = Search(problem.loss, problem.box, x, budget)
    leverage = _leverage(problem, plain, excess)
    penalty = _FIRST_PENALTY / leverage**2
    goal, stalls, residual, violation, checked = _FIRST_GOAL, 0, np.inf, np.inf, False
    previous = np.full(len(excess), np.inf)
    curvature, patience = HessianState.of(problem) if method is lbfgs else None, budget.used + _PATIENCE
    for _ in range(_ROUNDS):
        merit = _AugmentedLagrangian(multipliers, penalty)
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, budget)
        if curvature:
            search.curvature, curvature.penalty = curvature, merit
            if budget.used >= patience:
                curvature.take_up()
        minimize_with_restarts(method, search, goal)
        x, residual = search.best.x, search.residual(goal)
        excess = problem.excess(x)
        # Off by an excess, or by slack under a positive multiplier.
        miss = abs(np.maximum(excess, -multipliers / penalty))
        multipliers = merit(0.0, excess)[2]
        before, violation = violation, max(float(excess.max()), 0.0)
        gap = float((miss / leverage).max())
        # Half the tolerance leaves room for the final run's rounding. Slack costs welfare in proportion to its price.
        off = (excess > LIMIT_TOLERANCE / 2) | (multipliers * np.maximum(miss - LIMIT_TOLERANCE, 0) > _WASTE)
        settled = goal <= tolerance and not off.any() and gap <= 10 * tolerance
        # Stiff penalties shrink every parameter's scale, and so hide a slope that runs along the limits.
        hidden = search.slope() <= goal and search.slope(plain.scale) > _ALONG * tolerance and goal > tolerance / 500
        if (settled and not hidden) or budget.left <= 0:
            break
        if settled:
            goal /= 10
            continue
        # On a feasible problem the miss falls geometrically. Three rounds that do not halve it raise the question.
        # With Newton steps at hand, stiffer penalties are the surer test, for as long as they gain even 1 %.
        share = 0.99 if curvature and curvature.at_hand else 0.5
        stalls = stalls + 1 if violation > max(share * before, 100 * LIMIT_TOLERANCE) else 0
        if stalls >= 3 and not checked:
            closest, checked = _closest(problem, x, budget), True
            if closest.infeasible:
                return closest
        # The usual rule: a constraint whose miss has not fallen to a quarter gets a stiffer penalty.
        slow = (miss > previous / 4) & ((miss > LIMIT_TOLERANCE / 4) | (miss / leverage > 10 * tolerance))
        by_newton = curvature is not None and curvature.in_use
        growth, most = (10, _MOST_PENALTY_FOR_NEWTON) if by_newton else (4, _MOST_PENALTY)
        penalty = np.where(slow, np.clip(most / leverage**2, penalty, growth * penalty), penalty)
        previous = miss
        if by_newton and violation > max(before / 2, 100 * LIMIT_TOLERANCE):
            continue  # the multipliers are still far off, so finer solves would waste Hessians
        # Solve a little more exactly than the multipliers are known, and finer still if that is all that holds it up.
        goal = min(goal, max(tolerance, min(goal / 3, gap / 10)))
        if goal <= tolerance and off.any():
            goal = max(min(goal, float((miss * penalty * leverage)[off].min()) / 10), tolerance / 1e3)
    else:
        if violation > LIMIT_TOLERANCE and (closest := _closest(problem, x, budget)).infeasible:
            return closest
    return Outcome(x, max(residual, gap / 10), multipliers, violation)


def _closest(problem: Problem, x: np.ndarray, budget: IterationBudget) -> Outcome:
    """Minimise the largest excess, through ever sharper smooth maxima (Nesterov 2005).

    A smooth maximum errs by its width times the log of the count, so the last one is good to about 0.2 %.
    """
    for sharpness in (3, 30, 300, 3000):
        worst = float(problem.excess(x).max())
        if worst <= LIMIT_TOLERANCE:
            break

        def merit(_: float, excess: np.ndarray, width: float = worst / sharpness) -> tuple[float, float, np.ndarray]:
            return width * float(logsumexp(excess / width)), 0.0, softmax(excess / width)

        # Only a verdict is needed, so a stage gets a bounded share and a goal relative to the miss.
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, budget)
        with budget.at_most(500):
            minimize_with_restarts(lbfgs, search, 1e-4 * np.sqrt(worst))
        x = search.best.x
    reached = float(problem.excess(x).max())
    # If sharpening still halves the excess, the limit may be just attainable.
    return Outcome(
        x, np.inf, violation=reached, infeasible=reached > max(LIMIT_TOLERANCE, worst / 2) and budget.left > 0
    )
