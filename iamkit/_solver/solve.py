"""The stages of a solve: find a start, solve on a few paths, finish on all, and let events settle."""

from __future__ import annotations

import numpy as np

from iamkit._assembly.assembly import Assembly, parameters_from_vector
from iamkit._basics.errors import IamkitError, warn
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import LIMIT_TOLERANCE, run
from iamkit._solver.constrained.limits import solve_limited
from iamkit._solver.failed_paths import failed_paths, safe_start
from iamkit._solver.multistart import Solved, best_of_several
from iamkit._solver.outcome import TOLERANCE, IterationBudget, Outcome
from iamkit._solver.problem import Box, Problem
from iamkit._solver.unconstrained.bfgs_refinement import hessian, polish
from iamkit._solver.unconstrained.hessian import FEW, HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

REDRAWS = 12  # each round leaves only a sampling error of the change before it
_AIM = 1e-8  # where evaluations are cheap, this pins down late years too
_PILOT_PATHS = 1024  # enough to get within a few Newton steps of the optimum on all paths


def solve(plan: Plan, box: Box, sample: Sample, method: Method, budget: IterationBudget) -> Solved:
    """Return the best optimum found from the first policy, and from the plug-ins' guides."""
    aim = _AIM if plan.exact and method is lbfgs else TOLERANCE

    def once(assembly: Assembly, start: Outcome, tolerance: float = aim) -> Solved:
        return Solved(*_solve_from(start, assembly, plan, box, sample, method, tolerance, budget))

    return best_of_several(plan.assembly, once(plan.assembly, Outcome(box.start, np.inf)), once)


def _solve_from(
    start: Outcome,
    assembly: Assembly,
    plan: Plan,
    box: Box,
    sample: Sample,
    method: Method,
    aim: float,
    budget: IterationBudget,
) -> tuple[Problem, Outcome]:
    x, tolerance = start.x, max(aim, TOLERANCE)
    whole_problem = Problem(assembly, box, sample)
    # A pilot pays once it is a third of the sample at most. It would split a tree, and events need rounds of their own.
    if len(sample.paths) >= 3 * _PILOT_PATHS and not assembly.events():
        pilot = Problem(assembly, box, sample.select(sample.paths[:_PILOT_PATHS]))
        x, failed = safe_start(pilot, x)
        if not failed.any():
            pilot.calibrate(x)
            whole_problem.unit = pilot.unit
            outcome, search = _descend(pilot, Outcome(x, np.inf, start.multipliers), method, 3 * tolerance, budget)
            x = outcome.x
            if search or not failed_paths(whole_problem, x).any():
                outcome, _ = _descend(whole_problem, outcome, method, tolerance, budget, search)
                if not np.isnan(outcome.residual):
                    return whole_problem, outcome

    # Paths that fail under the first policy sit out, and rejoin as soon as a better one saves them.
    x, failed = safe_start(whole_problem, x)
    if failed.all():
        run(
            assembly.override(parameters_from_vector(box.layout, x)), plan, sample
        )  # raises the error that names the cause
    while True:
        problem = Problem(assembly, box, sample.select(sample.paths[~failed])) if failed.any() else whole_problem
        problem.calibrate(x)
        if assembly.events() and plan.branches == 1:
            problem, outcome = _descend_redrawing(problem, Outcome(x, np.inf, start.multipliers), method, budget)
        else:
            outcome, _ = _descend(problem, Outcome(x, np.inf, start.multipliers), method, aim, budget)
        if np.isnan(outcome.residual):
            raise IamkitError(
                "The gradient of welfare is not finite at the first policy. Start elsewhere, or find the cause "
                "with iamkit.testing.check_model and check_plugin."
            )
        if not failed.any() or ((still := failed_paths(whole_problem, outcome.x)) >= failed).all():
            return problem, outcome
        x, failed = outcome.x, still & failed


def _descend(
    problem: Problem,
    start: Outcome,
    method: Method,
    tolerance: float,
    budget: IterationBudget,
    pilot: Search | None = None,
) -> tuple[Outcome, Search | None]:
    """Solve from a start. The residual is NaN if the start cannot be evaluated."""
    if problem.limited:
        return solve_limited(problem, start, method, tolerance, budget), None
    search = Search(problem.loss, problem.box, start.x, budget, pilot.scale if pilot else None)
    search.curvature = HessianState.of(problem)
    if not search.valid:
        return Outcome(start.x, np.nan), None
    if pilot and method is lbfgs and len(start.x) <= FEW and (matrix := hessian(pilot)) is not None:
        polish(search, matrix, tolerance)
    if pilot:
        method(search, tolerance)
    else:
        # On a few paths a wide look costs less than the solve.
        minimize_with_restarts(method, search, tolerance, cheap=len(problem.sample.paths) <= 64)
    return Outcome(search.best.x, search.residual(tolerance)), search


def _descend_redrawing(
    problem: Problem, outcome: Outcome, method: Method, budget: IterationBudget
) -> tuple[Problem, Outcome]:
    """Solve with the dates of sampled events held, and draw them again under the answer until they settle."""
    for _ in range(REDRAWS):
        fixed = problem.fix_events(outcome.x)
        outcome, _search = _descend(fixed, outcome, method, TOLERANCE, budget)
        if not outcome.residual <= TOLERANCE:
            return fixed, outcome
        moved = np.mean(fixed.outputs(outcome.x)["event_dates"] != problem.outputs(outcome.x)["event_dates"])
        missed = problem.fix_events(outcome.x).excess(outcome.x).max() if problem.limited else 0.0
        # The fit is then as good for the new dates as for the old, to well within its sampling error.
        if moved <= 0.01 and missed <= LIMIT_TOLERANCE:
            return fixed, outcome
    if missed > LIMIT_TOLERANCE:
        warn(
            f"The limits hold on the fitted paths, but are missed by {missed:.2g} once events are drawn again under "
            'the fitted policy. Use more paths, or sampling="tree".'
        )
    return fixed, outcome
