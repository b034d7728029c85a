"""Meets constraints by the augmented Lagrangian method, or finds how close one can get."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from scipy.special import logsumexp, softmax

from iamkit._engine.simulate import LIMIT_TOLERANCE
from iamkit._solver.methods import Method, drive, lbfgs
from iamkit._solver.problem import Problem
from iamkit._solver.search import Budget, Search

TOLERANCE = 1e-6  # a gain of 5e-13 of the value of all output is left, which is near the rounding of welfare


@attrs.frozen(eq=False)
class Outcome:
    x: np.ndarray
    residual: float
    multipliers: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    violation: float = 0.0
    infeasible: bool = False

    @property
    def converged(self) -> bool:
        return bool(self.residual <= TOLERANCE and self.violation <= LIMIT_TOLERANCE)


def _penalised(
    multipliers: np.ndarray, penalty: np.ndarray, objective: float, excess: np.ndarray
) -> tuple[float, float, np.ndarray]:
    cut = np.maximum(excess, -multipliers / penalty)
    return -objective + cut @ (multipliers + penalty * cut / 2), -1.0, np.maximum(multipliers + penalty * cut, 0)


def _leverage(problem: Problem, search: Search, excess: np.ndarray) -> np.ndarray:
    """Estimate how far a unit step in the scaled parameters moves each constraint."""
    x, box, applies = search.best.x, problem.box, np.isfinite(excess)
    step = min(1e-9, float(np.min(1e-3 * box.size(x) / search.scale, where=box.size(x) > 0, initial=1.0)))
    step, squares = max(step, 1e-11), np.zeros(len(excess))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (8, len(x))):
        move = step * signs * search.scale
        moved = problem.excess(box.clip(x + np.where(box.clip(x + move) == x + move, move, -move)))
        squares[applies] += np.nan_to_num((moved[applies] - excess[applies]) / step) ** 2 / 8
    moves = squares > 0
    return np.sqrt(np.maximum(squares, np.median(squares[moves]) * 1e-4 if moves.any() else 1.0))


def solve_limited(problem: Problem, start: Outcome, method: Method, tolerance: float, budget: Budget) -> Outcome:
    x, excess = start.x, problem.excess(start.x)
    multipliers = start.multipliers if start.multipliers.size else np.zeros(len(excess))
    leverage = _leverage(problem, Search(problem.loss, problem.box, x, budget), excess)
    penalty = 10 / leverage**2
    goal, stalls, residual, violation, checked = 1e-4, 0, np.inf, np.inf, False
    previous = np.full(len(excess), np.inf)
    for _ in range(60):
        merit = functools.partial(_penalised, multipliers, penalty)
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, budget)
        drive(method, search, goal)
        x, residual = search.best.x, search.residual(goal)
        excess = problem.excess(x)
        # Off by an excess, or by slack under a positive multiplier.
        miss = abs(np.maximum(excess, -multipliers / penalty))
        multipliers = merit(0.0, excess)[2]
        before, violation = violation, max(float(excess.max()), 0.0)
        gap = float((miss / leverage).max())
        if (goal <= tolerance and violation <= LIMIT_TOLERANCE / 2 and gap <= 10 * tolerance) or budget.left <= 0:
            break
        stalls = stalls + 1 if violation > max(before / 2, 100 * LIMIT_TOLERANCE) else 0
        if stalls >= 3 and not checked:
            closest, checked = _closest(problem, x, budget), True
            if closest.infeasible:
                return closest
        slow = (miss > previous / 4) & ((miss > LIMIT_TOLERANCE / 4) | (miss / leverage > 10 * tolerance))
        penalty = np.minimum(np.where(slow, 4 * penalty, penalty), 1e8 / leverage**2)
        previous = miss
        goal = min(goal, max(tolerance, min(goal / 3, gap / 10)))
        if goal <= tolerance and violation > LIMIT_TOLERANCE / 2:
            goal = max(
                min(goal, float((miss * penalty * leverage)[excess > LIMIT_TOLERANCE / 2].min()) / 10), tolerance / 1e3
            )
    else:
        if violation > LIMIT_TOLERANCE and (closest := _closest(problem, x, budget)).infeasible:
            return closest
    return Outcome(x, max(residual, gap / 10), multipliers, violation)


def _closest(problem: Problem, x: np.ndarray, budget: Budget) -> Outcome:
    """Minimise the largest excess, through ever sharper smooth maxima."""
    for sharpness in (3, 30, 300, 3000):
        worst = float(problem.excess(x).max())
        if worst <= LIMIT_TOLERANCE:
            break

        def merit(_: float, excess: np.ndarray, width: float = worst / sharpness) -> tuple[float, float, np.ndarray]:
            return width * float(logsumexp(excess / width)), 0.0, softmax(excess / width)

        share = Budget(min(budget.left, 500), budget.progress)
        search = Search(functools.partial(problem.loss, merit=merit), problem.box, x, share)
        drive(lbfgs, search, 1e-4 * np.sqrt(worst))
        x, budget.used = search.best.x, budget.used + share.used
    reached = float(problem.excess(x).max())
    # If sharpening still halves the excess, the limit may be just attainable.
    return Outcome(
        x, np.inf, violation=reached, infeasible=reached > max(LIMIT_TOLERANCE, worst / 2) and budget.left > 0
    )
