"""The solver's one entry: find a start, solve on a few paths, finish on all, and report."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from iamkit._assembly.assembly import Assembly, spread
from iamkit._basics.errors import IamkitError, IamkitWarning, warn
from iamkit._basics.progress import Progress
from iamkit._basics.resources import whole
from iamkit._engine.plan import Plan
from iamkit._engine.sample import Sample
from iamkit._engine.simulate import LIMIT_TOLERANCE, check_limits, compile_run, run
from iamkit._solver import adaptive
from iamkit._solver.curvature import FEW, Curvature
from iamkit._solver.limits import TOLERANCE, Outcome, solve_limited
from iamkit._solver.methods import METHODS, Method, drive, hessian, lbfgs, polish
from iamkit._solver.problem import Box, Problem
from iamkit._solver.report import Fit, report
from iamkit._solver.search import Budget, Search
from iamkit._solver.threads import one_blas_thread

_AIM = 1e-8  # where evaluations are cheap, this pins down late years too
_PILOT_PATHS = 1024  # enough to get within a few Newton steps of the optimum on all paths
_ADAPTATIONS = 3  # a rule changes what it sees by less each time, and its knots need not be exact
_REDRAWS = 12  # each round leaves only a sampling error of the change before it


@one_blas_thread()
def optimize(assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, max_iterations: int) -> Fit:
    if method not in METHODS:
        raise IamkitError.unknown("method", method, METHODS)
    max_iterations = whole("max_iterations", max_iterations, 1, 10**9)
    with Progress("Optimising") as progress:
        budget = Budget(max_iterations, progress)
        if adaptive.adaptive_places(assembly):
            return _optimize_adaptive(assembly, make_plan, method, budget)
        box, plan = _prepare(assembly, make_plan)
        sample = Sample(plan)
        with ThreadPoolExecutor(1) as background:
            if not assembly.all("constraints"):  # shadow prices, not known yet, change the program
                background.submit(compile_run, plan.assembly, plan, sample)
            problem, outcome = _solve(plan, box, sample, METHODS[method], budget)
    return report(plan, sample, problem, outcome, method, budget)


def _prepare(assembly: Assembly, make_plan: Callable[[Assembly], Plan]) -> tuple[Box, Plan]:
    box = Box.of(assembly)
    for location, _ in box.layout:
        if (path := ".".join(location)) in assembly.uncertain:
            raise IamkitError(
                f"{path} has a distribution, but `optimize` fits it. Give it a number, or use `simulate`."
            )
    return box, make_plan(assembly.override(spread(box.layout, box.start)))


def _optimize_adaptive(assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, budget: Budget) -> Fit:
    """Fit the open-loop policy and then the rules on paths of their own, and run both on the paths asked for."""
    box, plan = _prepare(adaptive.with_policies(assembly, "open_loop", lambda policy: policy.open_loop()), make_plan)
    fresh = Sample(plan)
    fitting = fresh if plan.exact else Sample(plan, seed=plan.seed ^ adaptive.OTHER_SEED)
    problem, outcome = _solve(plan, box, fitting, METHODS[method], budget)
    open_loop = plan.assembly.override(spread(box.layout, outcome.x))
    if not outcome.converged and not outcome.infeasible:
        return report(plan, fresh, problem, outcome, method, budget)

    fitted, seen = open_loop, (first := adaptive.watch(open_loop, fitting))
    for _ in range(_ADAPTATIONS):
        if (adapted := adaptive.adapt(fitted, seen)) is None:
            break
        with warnings.catch_warnings(action="ignore", category=IamkitWarning):  # the first plan has given them
            box, plan = _prepare(adapted, make_plan)
        problem, outcome = _solve(plan, box, fitting, METHODS[method], budget)
        fitted = plan.assembly.override(spread(box.layout, outcome.x))
        seen = adaptive.watch(fitted, fitting)
    plan.keep |= {constraint.variable for constraint in assembly.all("constraints")}
    fit = report(plan, fresh, problem, outcome, method, budget)
    fit = fit._replace(parameters=adaptive.changes(assembly, plan.assembly) | fit.parameters)
    if outcome.converged and not plan.exact:
        check_limits(plan, fit.outputs, "It was met on the paths of the fit, and these are fresh ones. Use more paths.")
    gain = adaptive.gain_between(first, seen, fitting)
    if plan.exact:
        return adaptive.add_gain(fit, plan, gain, gain)
    on_fresh = adaptive.gain_between(adaptive.watch(open_loop, fresh), adaptive.watch(fitted, fresh), fresh)
    return adaptive.add_gain(fit, plan, on_fresh, gain)


def _solve(plan: Plan, box: Box, sample: Sample, method: Method, budget: Budget) -> tuple[Problem, Outcome]:
    assembly, x = plan.assembly, box.start
    whole_problem = Problem(assembly, box, sample)
    # A pilot pays once it is a third of the sample at most. It would split a tree, and events need rounds of their own.
    if len(sample.paths) >= 3 * _PILOT_PATHS and not assembly.events():
        pilot = Problem(assembly, box, sample.select(sample.paths[:_PILOT_PATHS]))
        x, failed = _start(pilot, x)
        if not failed.any():
            pilot.calibrate(x)
            whole_problem.unit = pilot.unit
            outcome, search = _descend(pilot, Outcome(x, np.inf), method, 3 * TOLERANCE, budget)
            x = outcome.x
            if search or not _failed(whole_problem, x).any():
                outcome, _ = _descend(whole_problem, outcome, method, TOLERANCE, budget, search)
                if not np.isnan(outcome.residual):
                    return whole_problem, outcome

    # Paths that fail under the first policy sit out, and rejoin as soon as a better one saves them.
    x, failed = _start(whole_problem, x)
    if failed.all():
        run(assembly.override(spread(box.layout, x)), plan, sample)  # raises the error that names the cause
    aim = _AIM if plan.exact and method is lbfgs else TOLERANCE
    while True:
        problem = Problem(assembly, box, sample.select(sample.paths[~failed])) if failed.any() else whole_problem
        problem.calibrate(x)
        if assembly.events() and plan.branches == 1:
            problem, outcome = _descend_redrawing(problem, Outcome(x, np.inf), method, budget)
        else:
            outcome, _ = _descend(problem, Outcome(x, np.inf), method, aim, budget)
        if np.isnan(outcome.residual):
            raise IamkitError(
                "The gradient of welfare is not finite at the first policy. Start elsewhere, or find the cause "
                "with iamkit.testing.check_model and check_plugin."
            )
        if not failed.any() or ((still := _failed(whole_problem, outcome.x)) >= failed).all():
            return problem, outcome
        x, failed = outcome.x, still & failed


def _failed(problem: Problem, x: np.ndarray) -> np.ndarray:
    outputs = problem.outputs(x).values()
    return ~np.all([np.isfinite(array).reshape(len(array), -1).all(axis=1) for array in outputs], axis=0)


def _start(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the policy near `x` under which the fewest paths fail, and which those are."""
    box, failed = problem.box, _failed(problem, x)
    for block in box.blocks():
        origin, at = x, block.ravel()
        # Both ways and ever further. −0.9 is there for a parameter that must stay positive.
        for share in (0.25, -0.25, 0.5, -0.5, 1.0, -0.9, -1.0, 3.0):
            if not failed.any():
                return x, failed
            trial = origin.copy()
            trial[at] += share * box.size(origin)[at]
            if (now := _failed(problem, box.clip(trial))).sum() < failed.sum():
                x, failed = box.clip(trial), now
    return x, failed


def _descend(
    problem: Problem, start: Outcome, method: Method, tolerance: float, budget: Budget, pilot: Search | None = None
) -> tuple[Outcome, Search | None]:
    """Solve from a start. The residual is NaN if the start cannot be evaluated."""
    if problem.limited:
        return solve_limited(problem, start, method, tolerance, budget), None
    search = Search(problem.loss, problem.box, start.x, budget, pilot.scale if pilot else None)
    search.curvature = Curvature.of(problem)
    if not search.valid:
        return Outcome(start.x, np.nan), None
    if pilot and method is lbfgs and len(start.x) <= FEW and (matrix := hessian(pilot)) is not None:
        polish(search, matrix, tolerance)
    if pilot:
        method(search, tolerance)
    else:
        # On a few paths a wide look costs less than the solve.
        drive(method, search, tolerance, cheap=len(problem.sample.paths) <= 64)
    return Outcome(search.best.x, search.residual(tolerance)), search


def _descend_redrawing(problem: Problem, outcome: Outcome, method: Method, budget: Budget) -> tuple[Problem, Outcome]:
    """Solve with the dates of sampled events held, and draw them again under the answer until they settle."""
    for _ in range(_REDRAWS):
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
