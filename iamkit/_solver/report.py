"""What the solver hands back."""

from __future__ import annotations

from typing import Any, NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import parameters_from_vector, split
from iamkit._basics.component import Location, label
from iamkit._basics.types import Values
from iamkit._contract.model import Variable
from iamkit._engine.dataset import labelled_variable
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import LIMIT_TOLERANCE, Outputs, run
from iamkit._solver.multistart import Solved
from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Problem


@attrs.frozen
class SolverReport:
    """How `optimize` or `equilibrium` ended.

    Attributes:
        converged: The residual is at most 1e-6 and every limit is met to 1e-6.
        iterations: The number of iterations.
        residual: The largest projected gradient, in units where half its square is the gain still
            to be had from that parameter, as a share of the welfare value of all output.
        message: The outcome in words.
        method: `"lbfgs"` or `"adam"`, or `"best_replies"` for an equilibrium.
        objective: The value that was maximised; expected welfare unless an objective is attached.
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
    """The fitted parameters, the report and the run at the last point. `closest` is set if limits cannot be met."""

    parameters: dict[Location, Any]
    report: SolverReport
    outputs: Outputs
    closest: float | None


def report(plan: Plan, sample: Sample, solved: Solved, method: str, budget: IterationBudget) -> Fit:
    """Judge where the search ended, and run it."""
    problem, outcome, optima = solved
    fitted = {
        at: value if value.ndim else float(value)
        for at, value in parameters_from_vector(problem.box.layout, outcome.x).items()
    }
    outputs = {} if problem.plain else problem.outputs(outcome.x)
    objective, excesses = problem.judge(outputs) if outputs else (None, [])
    closest = None
    if outcome.converged:
        message = f"Converged after {budget.used} iterations (residual {outcome.residual:.1e})."
        if optima:
            message += f" It is the best of {len(optima)} local optima found, by {optima[0] - optima[1]:.3g}."
    elif outcome.infeasible:
        message, closest = _infeasible(plan, outputs, excesses)
    else:
        missed = f", a limit missed by {outcome.violation:.1e}" if outcome.violation > LIMIT_TOLERANCE else ""
        remedy = (
            "Raise `max_iterations`, or continue from `error.result.scenario`."
            if budget.left <= 0
            else "The search stalled, as it does at a jump or where a path is about to fail. Smooth the jump, "
            "bound the policy, or start elsewhere."
        )
        if budget.left > 0 and plan.assembly.events() and plan.branches == 1:
            remedy += ' On few paths a policy can dodge single sampled events: use more, or sampling="tree".'
        message = f"No optimum after {budget.used} iterations (residual {outcome.residual:.1e}{missed}). {remedy}"
    if left_out := plan.count - len(problem.sample.paths):
        message += f" {left_out:,} failed paths were left out."

    multipliers = outcome.multipliers * problem.unit
    prices = _prices_by_path(problem, outputs, multipliers, plan) if multipliers.size else {}
    result = run(plan.assembly.override(fitted), plan, sample, prices)
    if multipliers.size:
        _add_shadow_prices(result, plan, split(multipliers, tuple(excess.shape for excess in excesses)))
    objective = objective if objective is not None and plan.assembly.one("objective") else result.welfare
    verdict = SolverReport(outcome.converged, budget.used, float(outcome.residual), message, method, objective, optima)
    return Fit(fitted, verdict, result, closest)


def _prices_by_path(problem: Problem, outputs: Values, multipliers: np.ndarray, plan: Plan) -> Values:
    prices, shares = {}, _shares(plan, outputs)
    for name, weights in problem.weights(outputs, 0.0, multipliers).items():
        if name not in plan.dims:
            continue
        prices[name] = np.zeros((plan.count, *weights.shape[1:]))
        prices[name][problem.sample.paths] = (weights.T / np.where(shares > 0, shares, 1)).T
    return prices


def _shares(plan: Plan, outputs: Values) -> np.ndarray:
    """Return the probability of each path in use."""
    weights = outputs["probability"] if plan.branches > 1 else np.ones(len(outputs["welfare"]))
    return weights / weights.sum()


def _add_shadow_prices(result: Outputs, plan: Plan, multipliers: list[np.ndarray]) -> None:
    totals: Values = {}
    for constraint, values in zip(plan.assembly.all("constraints"), multipliers, strict=True):
        totals[constraint.variable] = totals.get(constraint.variable, 0.0) + values.sum(axis=0)
    for name, values in totals.items():
        limited = plan.variables[name]
        meaning = Variable(f"utils/({limited.units})", f"{limited.long_name}: shadow price of its limit")
        result.data[f"{name}_shadow_price"] = labelled_variable(plan.dims[name], values, meaning)


def _infeasible(plan: Plan, outputs: Values, excesses: list[np.ndarray]) -> tuple[str, float]:
    number = int(np.argmax([excess.max() for excess in excesses]))
    constraint, excess = plan.assembly.all("constraints")[number], excesses[number]
    name, at = constraint.variable, np.unravel_index(excess.argmax(), excess.shape)[1:]
    values = outputs[name][(slice(None), *at)]
    mean = _shares(plan, outputs) @ values
    where = ", ".join(f"{dim} {plan.coordinates[dim][index]}" for dim, index in zip(plan.dims[name], at, strict=True))
    units = plan.variables[name].units
    reached = f"{'mean ' * (len(values) > 1)}{name} of {mean:.6g}{'' if units == '1' else ' ' + units}"
    return (
        f"{label(constraint)} is infeasible. The closest policy found misses it by {excess.max():.4g}, with "
        f"{reached}{f' ({where})' if where else ''}. Loosen the limit, or give the policies more room."
    ), float(mean)
