"""What the solver hands back: the fitted parameters, a report of how it ended, and the run at its last point."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import split_vector
from iamkit._basics.component import Location, label
from iamkit._basics.types import PyTree, Values
from iamkit._contract.model import Variable
from iamkit._engine.dataset import labelled_variable
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import LIMIT_TOLERANCE, RunOutputs, run_sample
from iamkit._solver.multistart import Solution
from iamkit._solver.outcome import IterationBudget, Outcome
from iamkit._solver.problem import Problem


@attrs.frozen
class SolverReport:
    """How `optimize` or `equilibrium` ended.

    Attributes:
        converged: Whether the residual is at most 1e-6 and every limit is met to 1e-6, in the units of its variable.
            For an equilibrium, no player may gain more than 1e-9 of its consumption by deviating.
        iterations: The number of iterations, over all stages of the solve.
        residual: The largest projected gradient, in units where half its square is the gain still
            to be had from that parameter, as a share of the welfare value of all output.
        message: The outcome in words.
        method: `"lbfgs"` or `"adam"`, or `"best_replies"` for an equilibrium.
        objective: The value that was maximised, in units of welfare; expected welfare unless an objective is attached.
        optima: If further starts led to different local optima, the objective of each, best first. Otherwise empty.
    """

    converged: bool
    iterations: int
    residual: float
    message: str
    method: str
    objective: float
    optima: tuple[float, ...] = attrs.field(default=(), converter=tuple[float, ...])


class Fit(NamedTuple):
    """The result of `optimize` or `equilibrium`, before it is put into a scenario.

    Attributes:
        parameters: The fitted value of each field.
        report: How the solver ended.
        outputs: The run at the last point.
        closest: If the limits cannot be met, the mean of the limited variable where it is furthest beyond its limit.
    """

    parameters: dict[Location, PyTree]
    report: SolverReport
    outputs: RunOutputs
    closest: float | None


def report(plan: Plan, sample: Sample, solution: Solution, method: str, budget: IterationBudget) -> Fit:
    """Describe how the solve ended, and run its last point on the sample with all variables and metrics."""
    problem, outcome, optima = solution.problem, solution.outcome, solution.optima
    fitted = problem.box.field_values(outcome.x)
    outputs: Values = {}
    objective = None
    by_constraint: list[np.ndarray] = []
    if not problem.mean_welfare_only:
        outputs = problem.outputs(outcome.x)
        objective, by_constraint = problem.objective_and_constraints(outputs)

    closest = None
    if outcome.converged:
        message = f"Converged after {budget.used} iterations (residual {outcome.residual:.1e})."
        if optima:
            message += f" It is the best of {len(optima)} local optima found, by {optima[0] - optima[1]:.3g}."
    elif outcome.infeasible:
        message, closest = _describe_infeasibility(plan, outputs, by_constraint)
    else:
        message = _describe_failure(plan, outcome, budget)
    left_out = plan.count - len(problem.sample.paths)
    if left_out:
        message += f" {left_out:,} failed paths were left out."

    multipliers = outcome.multipliers * problem.unit
    shadow_prices = _shadow_prices_by_path(problem, outputs, multipliers, plan) if multipliers.size else {}
    result = run_sample(plan.assembly.override(fitted), plan, sample, shadow_prices)
    if multipliers.size:
        _add_shadow_prices(result, plan, split_vector(multipliers, tuple(values.shape for values in by_constraint)))
    if objective is None or not plan.assembly.plugin_for("objective"):
        objective = result.welfare
    solver_report = SolverReport(
        outcome.converged, budget.used, float(outcome.residual), message, method, objective, optima
    )
    return Fit(fitted, solver_report, result, closest)


def _shadow_prices_by_path(problem: Problem, outputs: Values, multipliers: np.ndarray, plan: Plan) -> Values:
    """Return the shadow price of each limited variable on each path, per unit of that path's probability."""
    probabilities = _path_probabilities(plan, outputs)
    shadow_prices = {}
    for name, weights in problem.output_weights(outputs, 0.0, multipliers).items():
        if name not in plan.dims:
            continue
        shadow_prices[name] = np.zeros((plan.count, *weights.shape[1:]))
        shadow_prices[name][problem.sample.paths] = (weights.T / np.where(probabilities > 0, probabilities, 1)).T
    return shadow_prices


def _path_probabilities(plan: Plan, outputs: Values) -> np.ndarray:
    """Return the probability of each path in use."""
    weights = outputs["probability"] if plan.branches > 1 else np.ones(len(outputs["welfare"]))
    return weights / weights.sum()


def _add_shadow_prices(result: RunOutputs, plan: Plan, multipliers: list[np.ndarray]) -> None:
    """Report a shadow price for each limited variable: the sum of the multipliers of all constraints on it."""
    totals: Values = {}
    for constraint, values in zip(plan.assembly.plugins_for("constraints"), multipliers, strict=True):
        totals[constraint.variable] = totals.get(constraint.variable, 0.0) + values.sum(axis=0)
    for name, values in totals.items():
        limited = plan.variables[name]
        variable = Variable(f"utils/({limited.units})", f"{limited.long_name}: shadow price of its limit")
        result.data[f"{name}_shadow_price"] = labelled_variable(plan.dims[name], values, variable)


def _describe_failure(plan: Plan, outcome: Outcome, budget: IterationBudget) -> str:
    """Return the message for a solve that has stalled or run out of iterations."""
    state = f"residual {outcome.residual:.1e}"
    if outcome.violation > LIMIT_TOLERANCE:
        state += f", a limit missed by {outcome.violation:.1e}"
    if budget.left <= 0:
        remedy = "Raise `max_iterations`, or continue from `error.result.scenario`."
    else:
        remedy = (
            "The search stalled, as it does at a jump or where a path is about to fail. Smooth the jump, "
            "bound the policy, or start elsewhere."
        )
        if plan.assembly.event_locations() and plan.branches == 1:
            remedy += ' On few paths a policy can dodge single sampled events: use more, or sampling="tree".'
    return f"No optimum after {budget.used} iterations ({state}). {remedy}"


def _describe_infeasibility(plan: Plan, outputs: Values, by_constraint: list[np.ndarray]) -> tuple[str, float]:
    """Return a message that names the largest violation, and the mean of the limited variable there."""
    worst = int(np.argmax([values.max() for values in by_constraint]))
    constraint = plan.assembly.plugins_for("constraints")[worst]
    constraint_values = by_constraint[worst]
    name = constraint.variable
    # The first axis runs over the constraint's stack of arrays, and the others are those of the variable.
    position = np.unravel_index(constraint_values.argmax(), constraint_values.shape)[1:]
    by_path = outputs[name][:, *position]
    mean = _path_probabilities(plan, outputs) @ by_path

    reached = f"{name} of {mean:.6g}"
    if len(by_path) > 1:
        reached = f"mean {reached}"
    units = plan.variables[name].units
    if units != "1":
        reached += f" {units}"
    labels = [f"{dim} {plan.coordinates[dim][index]}" for dim, index in zip(plan.dims[name], position, strict=True)]
    if labels:
        reached += f" ({', '.join(labels)})"
    message = (
        f"{label(constraint)} is infeasible. The closest policy found misses it by {constraint_values.max():.4g}, with "
        f"{reached}. Loosen the limit, or give the policies more room."
    )
    return message, float(mean)
