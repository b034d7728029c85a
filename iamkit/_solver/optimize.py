"""`Scenario.optimize`: find a start, solve on a few paths, finish on all, and report."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from iamkit._assembly.assembly import split
from iamkit._basics.component import label
from iamkit._basics.errors import ConvergenceError, IamkitError, InfeasibleError
from iamkit._basics.progress import Progress
from iamkit._contract.model import Values, Variable
from iamkit._engine.dataset import described
from iamkit._engine.plan import Plan
from iamkit._engine.sample import Sample, whole
from iamkit._engine.simulate import LIMIT_TOLERANCE, compile_run, run
from iamkit._scenario.result import Result, SolverReport
from iamkit._solver.limits import Outcome, solve_limited
from iamkit._solver.methods import FEW, METHODS, Method, drive, hessian, lbfgs, polish
from iamkit._solver.problem import Box, Problem
from iamkit._solver.search import Budget, Search

if TYPE_CHECKING:
    from iamkit._scenario.scenario import Scenario

TOLERANCE = 1e-6
_AIM = 1e-8  # where evaluations are cheap, this pins down late years too
_PILOT_PATHS = 1024


def optimize(scenario: Scenario, make_plan: Callable[[Scenario], Plan], method: str, max_iterations: int) -> Result:
    if method not in METHODS:
        raise IamkitError.unknown("method", method, METHODS)
    max_iterations = whole("max_iterations", max_iterations, 1, 10**9)
    box = Box.of(scenario._assembly)
    for location in box.free.locations:
        if (path := ".".join(location)) in scenario._uncertain:
            raise IamkitError(
                f"{path} has a distribution, but `optimize` fits it. Give it a number, or use `simulate`."
            )
    scenario = scenario._overridden(box.free.spread(box.start))
    plan = make_plan(scenario)
    sample = Sample(scenario._assembly, scenario._uncertain, plan.request)
    with Progress("Optimising") as progress, ThreadPoolExecutor(1) as background:
        if not scenario._assembly.all("constraints"):  # shadow prices, not known yet, change the program
            background.submit(compile_run, scenario, plan, sample)
        budget = Budget(max_iterations, progress)
        problem, outcome = _solve(scenario, plan, box, sample, METHODS[method], budget)
    return _report(_at(scenario, box, outcome.x), plan, sample, problem, outcome, method, budget)


def _at(scenario: Scenario, box: Box, x: np.ndarray) -> Scenario:
    values = {location: value if value.ndim else float(value) for location, value in box.free.spread(x).items()}
    return scenario._changed(values, scenario._uncertain)


def _solve(
    scenario: Scenario, plan: Plan, box: Box, sample: Sample, method: Method, budget: Budget
) -> tuple[Problem, Outcome]:
    assembly, x = scenario._assembly, box.start
    whole_problem = Problem(assembly, box, sample)
    if len(sample.paths) >= 3 * _PILOT_PATHS:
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
        run(_at(scenario, box, x), plan, sample)  # raises the error that names the cause
    aim = _AIM if plan.request.paths is None and method is lbfgs else TOLERANCE
    while True:
        problem = Problem(assembly, box, sample.select(sample.paths[~failed])) if failed.any() else whole_problem
        problem.calibrate(x)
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
    for block in split(np.arange(len(x)), box.free.shapes):
        origin, at = x, block.ravel()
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
    if not search.valid:
        return Outcome(start.x, np.nan), None
    if pilot and method is lbfgs and len(start.x) <= FEW and (matrix := hessian(pilot)) is not None:
        polish(search, matrix, tolerance)
    if pilot:
        method(search, tolerance)
    else:
        drive(method, search, tolerance, cheap=len(problem.sample.paths) <= 64)
    return Outcome(search.best.x, search.residual(tolerance)), search


def _report(
    scenario: Scenario, plan: Plan, sample: Sample, problem: Problem, outcome: Outcome, method: str, budget: Budget
) -> Result:
    outputs = {} if problem.plain else problem.outputs(outcome.x)
    objective, excesses = problem.judge(outputs) if outputs else (None, [])
    converged = outcome.residual <= TOLERANCE and outcome.violation <= LIMIT_TOLERANCE
    closest = None
    if converged:
        message = f"Converged after {budget.used} iterations (residual {outcome.residual:.1e})."
    elif outcome.infeasible:
        message, closest = _infeasible(scenario, plan, outputs, excesses)
    else:
        missed = f", a limit missed by {outcome.violation:.1e}" if outcome.violation > LIMIT_TOLERANCE else ""
        remedy = (
            "Raise `max_iterations`, or continue from `error.result.scenario`."
            if budget.left <= 0
            else "The search stalled, as it does at a jump or where a path is about to fail. Smooth the jump, "
            "bound the policy, or start elsewhere."
        )
        message = f"No optimum after {budget.used} iterations (residual {outcome.residual:.1e}{missed}). {remedy}"
    if left_out := (plan.request.paths or 1) - len(problem.sample.paths):
        message += f" {left_out:,} failed paths were left out."

    multipliers = outcome.multipliers * problem.unit
    prices = _prices_by_path(problem, outputs, multipliers, plan) if multipliers.size else {}
    result = run(scenario, plan, sample, prices)
    if multipliers.size:
        _add_shadow_prices(result, plan, split(multipliers, tuple(excess.shape for excess in excesses)))
    objective = result.welfare if objective is None else objective
    report = SolverReport(bool(converged), budget.used, float(outcome.residual), message, method, objective)
    result = Result(result.welfare, result.data, scenario, report, result.failures)
    if outcome.infeasible:
        raise InfeasibleError(message, result, closest)
    if not converged:
        raise ConvergenceError(message, result)
    return result


def _prices_by_path(problem: Problem, outputs: Values, multipliers: np.ndarray, plan: Plan) -> Values:
    prices = {}
    for name, weights in problem.weights(outputs, 0.0, multipliers).items():
        prices[name] = np.zeros((plan.request.paths or 1, *weights.shape[1:]))
        prices[name][problem.sample.paths] = weights * len(weights)
    return prices


def _add_shadow_prices(result: Result, plan: Plan, multipliers: list[np.ndarray]) -> None:
    totals: Values = {}
    for constraint, values in zip(result.scenario._assembly.all("constraints"), multipliers, strict=True):
        totals[constraint.variable] = totals.get(constraint.variable, 0.0) + values.sum(axis=0)
    for name, values in totals.items():
        limited = plan.variables[name]
        meaning = Variable(f"utils/({limited.units})", f"{limited.long_name}: shadow price of its limit")
        result.data[f"{name}_shadow_price"] = described(plan.dims[name], values, meaning)


def _infeasible(scenario: Scenario, plan: Plan, outputs: Values, excesses: list[np.ndarray]) -> tuple[str, float]:
    number = int(np.argmax([excess.max() for excess in excesses]))
    constraint, excess = scenario._assembly.all("constraints")[number], excesses[number]
    name, at = constraint.variable, np.unravel_index(excess.argmax(), excess.shape)[1:]
    values = outputs[name][(slice(None), *at)]
    where = ", ".join(f"{dim} {plan.coordinates[dim][index]}" for dim, index in zip(plan.dims[name], at, strict=True))
    units = plan.variables[name].units
    reached = f"{'mean ' * (len(values) > 1)}{name} of {values.mean():.6g}{'' if units == '1' else ' ' + units}"
    return (
        f"{label(constraint)} is infeasible. The closest policy found misses it by {excess.max():.4g}, with a "
        f"{reached}{f' ({where})' if where else ''}. Loosen the limit, or give the policies more room."
    ), float(values.mean())
