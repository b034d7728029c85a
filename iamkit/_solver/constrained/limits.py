"""Meets limits, or finds how close one can get.

Where dense second derivatives pay, an interior method does that. The augmented Lagrangian in `penalties` needs only
gradients and can prove a kink optimal, so it takes all other problems, and finishes those on which the first stalls.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from iamkit._engine.simulate import LIMIT_TOLERANCE
from iamkit._solver.constrained.augmented_lagrangian import solve_augmented_lagrangian
from iamkit._solver.constrained.interior_point import InitialSettings, InteriorPoint, Iterate
from iamkit._solver.constrained.nlp import LeastViolation, NonlinearProgram
from iamkit._solver.outcome import TOLERANCE, IterationBudget, Outcome
from iamkit._solver.problem import Problem
from iamkit._solver.unconstrained.hessian import FEW, HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

# Weights by stakes suit the first point, and equal ones a limit that makes late years dear. Halfway takes fewest steps.
_COLD = InitialSettings(barrier=0.1, push=1e-2, power=0.5)
_WARM = InitialSettings(barrier=1e-5, push=1e-5, power=0.5)  # more would leave the basin
# From a point that meets the limits, after the first try has jammed. It mostly does where late years are dear.
_FEASIBLE = InitialSettings(barrier=1e-2, push=1e-10, power=0.0), InitialSettings(barrier=0.1, push=1e-10, power=0.5)
_GLANCE = 8  # iterations without the limits, which bring a scaled search to within about a percent of its optimum
_DETOUR = 3000  # iterations in all without them, since only the limits may give the problem an optimum
_ALLOWANCE = LIMIT_TOLERANCE / 100  # gives a limit an interior even if it can only just be met
_STEPS = 600  # twice what the hardest cases need, limits on cost that starve the economy
_APPROACHES = 4  # one that stalls after a gain is begun again, with a barrier that suits the new point
_POLISH = 2  # steps after convergence for a finer tolerance, which rounding may put out of reach
_JAM = 12  # steps within which the miss must fall by a fifth; longer once the limits are known to be in reach
_SETBACKS = 12  # steps under one barrier that the line search cuts to a tenth; more mean a kink


def solve_limited(
    problem: Problem, start: Outcome, method: Method, tolerance: float, budget: IterationBudget
) -> Outcome:
    if method is lbfgs and HessianState.of(problem):
        if outcome := _solve_if_slack(problem, start.x, tolerance, budget):
            return outcome
        start = _solve_interior(problem, start, tolerance, budget)
        # A rule with few parameters has plateaus, and only the other method looks beyond them.
        ruled = any(block.size <= FEW for block in problem.box.blocks())
        if start.infeasible or (start.converged and not ruled) or budget.left <= 0:
            return start
    outcome = solve_augmented_lagrangian(problem, start, method, tolerance, budget)
    if outcome.infeasible and problem.excess(start.x).max() <= LIMIT_TOLERANCE:
        return Outcome(start.x, np.inf)  # the search has lost its way, but the limits can be met
    return outcome


def _solve_if_slack(problem: Problem, x: np.ndarray, tolerance: float, budget: IterationBudget) -> Outcome | None:
    """Return the optimum without limits if it meets them, which takes no second derivatives."""
    search = Search(problem.loss, problem.box, x, budget)
    if not search.valid:
        return Outcome(x, np.nan)
    with budget.at_most(_GLANCE):
        lbfgs(search, tolerance)
    if not problem.excess(search.best.x).max() <= 0:
        return None
    search.curvature = HessianState.of(problem)
    with budget.at_most(_DETOUR):
        minimize_with_restarts(lbfgs, search, tolerance, cheap=True)
    excess = problem.excess(search.best.x)
    outcome = Outcome(search.best.x, search.residual(tolerance), np.zeros(len(excess)))
    return outcome if excess.max() <= 0 and (outcome.converged or budget.left <= 0) else None


def _solve_interior(problem: Problem, start: Outcome, tolerance: float, budget: IterationBudget) -> Outcome:
    first = _WARM if start.multipliers.size else _COLD
    outcome = _descend(NonlinearProgram(problem, start.x, _ALLOWANCE), first, tolerance, budget)
    if outcome.met or budget.left <= 0:
        return outcome
    near = outcome
    for _ in range(_APPROACHES):
        before, near = near, _approach(problem, near.x, budget)
        if near.met or near.infeasible or near.violation > 0.9 * before.violation or budget.left <= 0:
            break
    if not near.met:
        return near
    allowance = (near.violation + LIMIT_TOLERANCE) / 2 if near.violation else _ALLOWANCE
    for opening in _FEASIBLE:
        outcome = _descend(NonlinearProgram(problem, near.x, allowance), opening, tolerance, budget)
        if outcome.converged or budget.left <= 0:
            break
    return outcome if outcome.met else near


def _descend(program: NonlinearProgram, opening: InitialSettings, tolerance: float, budget: IterationBudget) -> Outcome:
    """Follow the central path to the optimum, or until the steps stall."""
    interior = InteriorPoint(program, opening)

    def outcome(at: Iterate) -> Outcome:
        multipliers = program.multipliers(at.prices[: len(program.prices)])
        violation = max(float(at.value.excess.max()) + program.allowance, 0.0)
        return Outcome(program.parameters(at.x), max(interior.slope(at), interior.residual()), multipliers, violation)

    if not interior.begin():
        return Outcome(program.parameters(program.start), np.inf)
    misses, setbacks, polished = deque[float](maxlen=_JAM * (4 if opening in _FEASIBLE else 1)), 0, 0
    for _ in range(min(_STEPS, budget.left)):
        budget.spend()
        if not interior.step():
            break
        polished += interior.residual() <= TOLERANCE and interior.at.value.excess.max() <= _ALLOWANCE
        if polished > _POLISH or (polished and interior.slope(interior.at) <= tolerance):
            if not interior.recently_measured and not interior.measure():
                break
            for at in interior.rounded():
                if at.value.finite and (found := outcome(at)).converged:
                    return found
            polished = 0
        setbacks = 0 if interior.lower_barrier() else setbacks + (interior.share < 0.1)
        misses.append(interior.miss(interior.at) if interior.at.value.excess.max() > _ALLOWANCE else 0.0)
        if setbacks == _SETBACKS or (len(misses) == misses.maxlen and min(misses) > 0.8 * misses[0] > 0):
            break
    last = outcome(interior.at)
    # Prices far from the end of the path would mislead the method that goes on from here.
    return last if last.violation <= 100 * LIMIT_TOLERANCE else Outcome(last.x, last.residual, violation=last.violation)


def _approach(problem: Problem, x: np.ndarray, budget: IterationBudget) -> Outcome:
    """Lower the largest excess until the limits are met, or until it is least and they are `infeasible`."""
    program = LeastViolation(problem, x)
    program.weight = _COLD.barrier
    interior, setbacks, doubt, recent = InteriorPoint(program, _COLD), 0, np.inf, deque[float](maxlen=_JAM)
    if not interior.begin():
        return Outcome(x, np.inf, violation=program.unit)
    for _ in range(min(_STEPS, budget.left)):
        budget.spend()
        if setbacks == _SETBACKS or not interior.step():
            break
        beyond = interior.at.value.excess.max() / program.unit
        worst = interior.at.x[-1] + beyond
        # Half the squared residual is what one parameter can still gain, so this finds the least to about six digits.
        left = max(interior.residual() ** 2, interior.barrier, beyond / 100)
        doubt = left / max(worst, LIMIT_TOLERANCE / program.unit)
        recent.append(worst)
        # Where an economy is starved to nothing, the residual can stay although the steps have come to rest.
        if worst < 0 or doubt <= 1e-8 or (len(recent) == _JAM and np.ptp(recent) <= 1e-9 * worst):
            break
        setbacks += interior.share < 0.1
        if interior.lower_barrier():
            program.weight, setbacks = interior.barrier, 0
            interior.revalue()
    x = program.parameters(interior.at.x)
    violation = max(float(problem.excess(x).max()), 0.0)
    # Steps that stall just short of that still leave no room for a policy that meets the limits.
    return Outcome(x, np.inf, violation=violation, infeasible=doubt <= 1e-6 and violation > LIMIT_TOLERANCE)
