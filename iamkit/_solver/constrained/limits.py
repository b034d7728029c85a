"""Solves a problem with constraints, or finds the point that violates them least.

Where dense second derivatives repay their cost, the interior-point method does that. The augmented Lagrangian needs
only gradients and can prove a kink optimal, so it takes all other problems, and finishes those on which the
interior-point method stalls.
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
from iamkit._solver.unconstrained.hessian import FEW_PARAMETERS, HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

# Barrier weights in proportion to each parameter's effect suit the first point, and equal ones suit a limit that makes
# late years costly. Halfway takes fewest steps.
_COLD_START = InitialSettings(barrier=0.1, bound_push=1e-2, weight_power=0.5)
_WARM_START = InitialSettings(barrier=1e-5, bound_push=1e-5, weight_power=0.5)  # more would leave the basin
# From a feasible point, after the first try has stalled. It mostly does where late years are costly.
_FEASIBLE_STARTS = (
    InitialSettings(barrier=1e-2, bound_push=1e-10, weight_power=0.0),
    InitialSettings(barrier=0.1, bound_push=1e-10, weight_power=0.5),
)
_SCREENING_ITERATIONS = 8  # without constraints; they bring a scaled search to within about a percent of its optimum
_MAX_UNCONSTRAINED_ITERATIONS = 3000  # since only the constraints may give the problem an optimum
_RELAXATION = LIMIT_TOLERANCE / 100  # gives a constraint an interior even if it can only just be met
_MAX_STEPS = 600  # twice what the hardest cases need, limits on cost that starve the economy
_MAX_RESTORATIONS = 4  # one that stalls after a gain is begun again, with a barrier that suits the new point
_MAX_EXTRA_STEPS = 2  # after convergence, for a finer tolerance, which rounding may put out of reach
_STALL_WINDOW = 12  # steps within which the infeasibility must fall by a fifth
_MAX_SHORT_STEPS = 12  # under one barrier parameter; more mean a kink
_SHORT_STEP = 0.1  # a step is short if the line search cuts it to less than this share


def solve_constrained(
    problem: Problem, start: Outcome, method: Method, tolerance: float, budget: IterationBudget
) -> Outcome:
    """Return the constrained optimum that is reached from `start`, or the least violation if there is none."""
    if method is lbfgs and HessianState.of(problem) is not None:
        outcome = _solve_if_constraints_inactive(problem, start.x, tolerance, budget)
        if outcome is not None:
            return outcome
        start = _solve_interior(problem, start, tolerance, budget)
        # A rule with few parameters has plateaus, and only the augmented Lagrangian's restarts look beyond them.
        may_have_plateaus = any(block.size <= FEW_PARAMETERS for block in problem.box.blocks())
        if start.infeasible or (start.converged and not may_have_plateaus) or budget.left <= 0:
            return start
    outcome = solve_augmented_lagrangian(problem, start, method, tolerance, budget)
    if outcome.infeasible and problem.constraint_values(start.x).max() <= LIMIT_TOLERANCE:
        return Outcome(start.x, np.inf)  # the search has failed, but its start shows that the problem is feasible
    return outcome


def _solve_if_constraints_inactive(
    problem: Problem, x: np.ndarray, tolerance: float, budget: IterationBudget
) -> Outcome | None:
    """Return the unconstrained optimum if it is feasible, and otherwise None. This usually needs no Hessian."""
    search = Search(problem.loss, problem.box, x, budget)
    if not search.start_is_finite:
        return Outcome(x, np.nan)
    with budget.at_most(_SCREENING_ITERATIONS):
        lbfgs(search, tolerance)
    if not problem.constraint_values(search.best.x).max() <= 0:
        return None

    search.hessian_state = HessianState.of(problem)
    with budget.at_most(_MAX_UNCONSTRAINED_ITERATIONS):
        minimize_with_restarts(lbfgs, search, tolerance, probe_widely=True)
    constraint_values = problem.constraint_values(search.best.x)
    outcome = Outcome(search.best.x, search.residual(tolerance), np.zeros(len(constraint_values)))
    if constraint_values.max() <= 0 and (outcome.converged or budget.left <= 0):
        return outcome
    return None


def _solve_interior(problem: Problem, start: Outcome, tolerance: float, budget: IterationBudget) -> Outcome:
    """Run the interior-point method. If it ends at an infeasible point, restore feasibility and run it again."""
    settings = _WARM_START if start.multipliers.size else _COLD_START
    outcome = _follow_central_path(NonlinearProgram(problem, start.x, _RELAXATION), settings, tolerance, budget)
    if outcome.meets_limits or budget.left <= 0:
        return outcome

    restored = outcome
    for _ in range(_MAX_RESTORATIONS):
        violation_before = restored.violation
        restored = _restore_feasibility(problem, restored.x, budget)
        stalled = restored.violation > 0.9 * violation_before
        if restored.meets_limits or restored.infeasible or stalled or budget.left <= 0:
            break
    if not restored.meets_limits:
        return restored

    relaxation = (restored.violation + LIMIT_TOLERANCE) / 2 if restored.violation else _RELAXATION
    for settings in _FEASIBLE_STARTS:
        outcome = _follow_central_path(NonlinearProgram(problem, restored.x, relaxation), settings, tolerance, budget)
        if outcome.converged or budget.left <= 0:
            break
    return outcome if outcome.meets_limits else restored


def _follow_central_path(
    program: NonlinearProgram, settings: InitialSettings, tolerance: float, budget: IterationBudget
) -> Outcome:
    """Take interior-point steps to the optimum, or until they stall."""
    solver = InteriorPoint(program, settings)
    if not solver.initialise():
        return Outcome(program.full_parameters(program.start), np.inf)

    # Once the problem is known to be feasible, slow progress is worth waiting for.
    window = 4 * _STALL_WINDOW if settings in _FEASIBLE_STARTS else _STALL_WINDOW
    infeasibilities: deque[float] = deque(maxlen=window)
    short_steps = 0
    converged_steps = 0
    for _ in range(min(_MAX_STEPS, budget.left)):
        budget.spend()
        if not solver.step():
            break

        largest_constraint_value = solver.iterate.value.constraint_values.max()
        if solver.residual() <= TOLERANCE and largest_constraint_value <= _RELAXATION:
            converged_steps += 1
        within_tolerance = converged_steps > 0 and solver.gradient_norm(solver.iterate) <= tolerance
        if within_tolerance or converged_steps > _MAX_EXTRA_STEPS:
            if not solver.derivatives_are_recent and not solver.update_derivatives():
                break
            outcome = _converged_outcome(solver)
            if outcome is not None:
                return outcome
            converged_steps = 0

        if solver.lower_barrier():
            short_steps = 0
        elif solver.step_fraction < _SHORT_STEP:
            short_steps += 1
        infeasibilities.append(solver.infeasibility(solver.iterate) if largest_constraint_value > _RELAXATION else 0.0)
        stalled = len(infeasibilities) == window and min(infeasibilities) > 0.8 * infeasibilities[0] > 0
        if stalled or short_steps == _MAX_SHORT_STEPS:
            break

    last = _outcome_at(solver, solver.iterate)
    if last.violation <= 100 * LIMIT_TOLERANCE:
        return last
    # Multipliers far from the end of the central path would mislead the method that goes on from here.
    return Outcome(last.x, last.residual, violation=last.violation)


def _converged_outcome(solver: InteriorPoint) -> Outcome | None:
    """Return the outcome at the first of the solver's final candidates that passes the test of convergence."""
    for candidate in solver.final_candidates():
        if candidate.value.finite:
            outcome = _outcome_at(solver, candidate)
            if outcome.converged:
                return outcome
    return None


def _outcome_at(solver: InteriorPoint, iterate: Iterate) -> Outcome:
    program = solver.program
    return Outcome(
        x=program.full_parameters(iterate.x),
        residual=max(solver.gradient_norm(iterate), solver.residual()),
        multipliers=program.full_multipliers(solver.constraint_multipliers(iterate)),
        violation=max(float(iterate.value.constraint_values.max()) + program.relaxation, 0.0),
    )


def _restore_feasibility(problem: Problem, x: np.ndarray, budget: IterationBudget) -> Outcome:
    """Lower the largest violation until it is gone, or until it is least and the problem is thus `infeasible`."""
    program = LeastViolation(problem, x)
    program.loss_weight = _COLD_START.barrier
    solver = InteriorPoint(program, _COLD_START)
    if not solver.initialise():
        return Outcome(x, np.inf, violation=program.first_violation)

    short_steps = 0
    relative_error = np.inf  # of the least violation
    recent: deque[float] = deque(maxlen=_STALL_WINDOW)
    for _ in range(min(_MAX_STEPS, budget.left)):
        budget.spend()
        if short_steps == _MAX_SHORT_STEPS or not solver.step():
            break

        # In units of the first violation, the largest constraint value is the parameter t plus what exceeds t.
        above_t = solver.iterate.value.constraint_values.max() / program.first_violation
        largest = solver.iterate.x[-1] + above_t
        # Half the squared residual is what one parameter can still gain, so this finds the least to about six digits.
        possible_gain = max(solver.residual() ** 2, solver.barrier, above_t / 100)
        relative_error = possible_gain / max(largest, LIMIT_TOLERANCE / program.first_violation)
        recent.append(largest)
        # Where an economy is starved to nothing, the residual can stay although the steps have come to rest.
        at_rest = len(recent) == _STALL_WINDOW and np.ptp(recent) <= 1e-9 * largest
        if largest < 0 or relative_error <= 1e-8 or at_rest:
            break

        if solver.step_fraction < _SHORT_STEP:
            short_steps += 1
        if solver.lower_barrier():
            short_steps = 0
            program.loss_weight = solver.barrier
            solver.reevaluate()

    x = program.full_parameters(solver.iterate.x)
    violation = max(float(problem.constraint_values(x).max()), 0.0)
    # Steps that stall just short of full accuracy still leave no room for a policy that meets the limits.
    infeasible = relative_error <= 1e-6 and violation > LIMIT_TOLERANCE
    return Outcome(x, np.inf, violation=violation, infeasible=infeasible)
