"""The stages of a solve: find a start, solve on a pilot sample, finish on all paths, and let sampled events settle."""

from __future__ import annotations

import numpy as np

from iamkit._assembly.assembly import Assembly, parameters_from_vector
from iamkit._basics.errors import IamkitError, warn
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import LIMIT_TOLERANCE, run_sample
from iamkit._solver.constrained.limits import solve_constrained
from iamkit._solver.failed_paths import failed_paths, safe_start
from iamkit._solver.multistart import Solution, multistart
from iamkit._solver.outcome import TOLERANCE, IterationBudget, Outcome
from iamkit._solver.problem import Box, Problem
from iamkit._solver.unconstrained.bfgs_refinement import refine_with_bfgs, scaled_hessian
from iamkit._solver.unconstrained.hessian import FEW_PARAMETERS, HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import FEW_PATHS, minimize_with_restarts
from iamkit._solver.unconstrained.search import Method, Search

MAX_EVENT_REDRAWS = 12  # each round leaves only a sampling error of the change before it
# If at most this share of event dates moves, a fit is as good for the new dates, to well within its sampling error.
SETTLED_EVENT_SHARE = 0.01
_FINE_TOLERANCE = 1e-8  # where evaluations are cheap, this pins down late years too
_PILOT_PATHS = 1024  # enough to get within a few Newton steps of the optimum on all paths


def solve(plan: Plan, box: Box, sample: Sample, method: Method, budget: IterationBudget) -> Solution:
    """Return the best optimum found from the first policy, and from the plug-ins' further starts."""
    default_tolerance = _FINE_TOLERANCE if plan.exact and method is lbfgs else TOLERANCE

    def solve_locally(assembly: Assembly, start: Outcome, tolerance: float = default_tolerance) -> Solution:
        return _solve_from(start, assembly, plan, box, sample, method, tolerance, budget)

    first = solve_locally(plan.assembly, Outcome(box.start, np.inf))
    return multistart(plan.assembly, first, solve_locally)


def _solve_from(
    start: Outcome,
    assembly: Assembly,
    plan: Plan,
    box: Box,
    sample: Sample,
    method: Method,
    tolerance: float,
    budget: IterationBudget,
) -> Solution:
    """Return the local optimum that is reached from one start."""
    x = start.x
    full_problem = Problem(assembly, box, sample)
    # A pilot pays once it is a third of the sample at most. It would split a tree, and events need rounds of their own.
    if len(sample.paths) >= 3 * _PILOT_PATHS and not assembly.event_locations():
        pilot = Problem(assembly, box, sample.select(sample.paths[:_PILOT_PATHS]))
        x, outcome = _solve_with_pilot(pilot, full_problem, start, method, max(tolerance, TOLERANCE), budget)
        if outcome is not None:
            return Solution(full_problem, outcome)

    x, failed = safe_start(full_problem, x)
    if failed.all():
        # The run raises the error that names the cause.
        run_sample(assembly.override(parameters_from_vector(box.layout, x)), plan, sample)

    # Paths that fail under the first policy are left out, and rejoin as soon as a better policy saves them.
    while True:
        problem = Problem(assembly, box, sample.select(sample.paths[~failed])) if failed.any() else full_problem
        problem.calibrate(x)
        origin = Outcome(x, np.inf, start.multipliers)
        if assembly.event_locations() and plan.branches == 1:
            problem, outcome = _minimize_with_sampled_events(problem, origin, method, budget)
        else:
            outcome, _ = _minimize(problem, origin, method, tolerance, budget)
        if np.isnan(outcome.residual):
            raise IamkitError(
                "The gradient of welfare is not finite at the first policy. Start elsewhere, or find the cause "
                "with iamkit.testing.check_model and check_plugin."
            )
        if not failed.any():
            return Solution(problem, outcome)
        saved = failed & ~failed_paths(full_problem, outcome.x)
        if not saved.any():
            return Solution(problem, outcome)
        x = outcome.x
        failed = failed & ~saved


def _solve_with_pilot(
    pilot: Problem, full_problem: Problem, start: Outcome, method: Method, tolerance: float, budget: IterationBudget
) -> tuple[np.ndarray, Outcome | None]:
    """Solve on the pilot sample, and from there on all paths.

    Return the pilot's last point, and the outcome on all paths. The outcome is None if some path fails.
    """
    x, failed = safe_start(pilot, start.x)
    if failed.any():
        return x, None
    pilot.calibrate(x)
    full_problem.unit = pilot.unit
    pilot_start = Outcome(x, np.inf, start.multipliers)
    pilot_outcome, pilot_search = _minimize(pilot, pilot_start, method, 3 * tolerance, budget)
    x = pilot_outcome.x
    # An unconstrained search finds out at its first evaluation whether a path fails.
    if pilot_search is None and failed_paths(full_problem, x).any():
        return x, None
    outcome, _ = _minimize(full_problem, pilot_outcome, method, tolerance, budget, pilot_search)
    if np.isnan(outcome.residual):
        return x, None
    return x, outcome


def _minimize(
    problem: Problem,
    start: Outcome,
    method: Method,
    tolerance: float,
    budget: IterationBudget,
    pilot_search: Search | None = None,
) -> tuple[Outcome, Search | None]:
    """Solve one problem from a start. Return the outcome, and the search if the problem is unconstrained.

    The residual is NaN if the start cannot be evaluated. A finished `pilot_search` lends its scaling and its Hessian.
    """
    if problem.constrained:
        return solve_constrained(problem, start, method, tolerance, budget), None
    scale = None if pilot_search is None else pilot_search.scale
    search = Search(problem.loss, problem.box, start.x, budget, scale)
    search.hessian_state = HessianState.of(problem)
    if not search.start_is_finite:
        return Outcome(start.x, np.nan), None

    if pilot_search is None:
        minimize_with_restarts(method, search, tolerance, probe_widely=len(problem.sample.paths) <= FEW_PATHS)
    else:
        if method is lbfgs and len(start.x) <= FEW_PARAMETERS:
            hessian = scaled_hessian(pilot_search)
            if hessian is not None:
                refine_with_bfgs(search, hessian, tolerance)
        method(search, tolerance)
    return Outcome(search.best.x, search.residual(tolerance)), search


def _minimize_with_sampled_events(
    problem: Problem, start: Outcome, method: Method, budget: IterationBudget
) -> tuple[Problem, Outcome]:
    """Solve with the dates of sampled events held, and draw them again under the answer until they settle.

    Return the problem with the dates that were held last, and its outcome.
    """
    outcome = start
    for _ in range(MAX_EVENT_REDRAWS):
        fixed = problem.fix_events(outcome.x)
        outcome, _search = _minimize(fixed, outcome, method, TOLERANCE, budget)
        if not outcome.residual <= TOLERANCE:
            return fixed, outcome
        share_moved = np.mean(fixed.outputs(outcome.x)["event_dates"] != problem.outputs(outcome.x)["event_dates"])
        violation = problem.fix_events(outcome.x).constraint_values(outcome.x).max() if problem.constrained else 0.0
        if share_moved <= SETTLED_EVENT_SHARE and violation <= LIMIT_TOLERANCE:
            return fixed, outcome
    if violation > LIMIT_TOLERANCE:
        warn(
            f"The limits hold on the fitted paths, but are missed by {violation:.2g} once events are drawn again under "
            'the fitted policy. Use more paths, or sampling="tree".'
        )
    return fixed, outcome
