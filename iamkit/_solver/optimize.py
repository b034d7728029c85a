"""The solver's one entry: plan the run, solve, fit any rules that adapt, and report."""

from __future__ import annotations

from collections.abc import Callable

from iamkit._assembly.assembly import Assembly, parameters_from_vector
from iamkit._basics.errors import IamkitError
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_integer
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import check_limits, compile_run
from iamkit._solver import adaptive_fit
from iamkit._solver.blas import one_blas_thread
from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.report import Fit, report
from iamkit._solver.solve import solve
from iamkit._solver.unconstrained.adam import adam
from iamkit._solver.unconstrained.lbfgs import lbfgs

METHODS = {"lbfgs": lbfgs, "adam": adam}
_ADAPTATIONS = 3  # a rule changes what it sees by less each time, and its knots need not be exact


@one_blas_thread()
def optimize(assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, max_iterations: int) -> Fit:
    if method not in METHODS:
        raise IamkitError.unknown("method", method, METHODS)
    max_iterations = check_integer("max_iterations", max_iterations, 1, 10**9)
    with Progress("Optimising") as progress:
        budget = IterationBudget(max_iterations, progress)
        if adaptive_fit.adaptive_places(assembly):
            return _optimize_adaptive(assembly, make_plan, method, budget)
        box, plan = _prepare(assembly, make_plan)
        sample = Sample(plan)
        if not assembly.all("constraints"):  # shadow prices, not known yet, change the program
            compile_run(plan.assembly, plan, sample)
        solved = solve(plan, box, sample, METHODS[method], budget)
    return report(plan, sample, solved, method, budget)


def _prepare(assembly: Assembly, make_plan: Callable[[Assembly], Plan]) -> tuple[Box, Plan]:
    box = Box.of(assembly)
    for location, _ in box.layout:
        if (path := ".".join(location)) in assembly.uncertain:
            raise IamkitError(
                f"{path} has a distribution, but `optimize` fits it. Give it a number, or use `simulate`."
            )
    return box, make_plan(assembly.override(parameters_from_vector(box.layout, box.start)))


def _optimize_adaptive(
    assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, budget: IterationBudget
) -> Fit:
    """Fit the open-loop policy and then the rules on paths of their own, and run both on the paths asked for."""
    box, plan = _prepare(
        adaptive_fit.with_policies(assembly, "open_loop", lambda policy: policy.open_loop()), make_plan
    )
    fresh = Sample(plan)
    fitting = fresh if plan.exact else Sample(plan, seed=plan.seed ^ adaptive_fit.OTHER_SEED)
    solved = solve(plan, box, fitting, METHODS[method], budget)
    open_loop = plan.assembly.override(parameters_from_vector(box.layout, solved.outcome.x))
    if not solved.outcome.converged and not solved.outcome.infeasible:
        return report(plan, fresh, solved, method, budget)

    fitted, seen = open_loop, (first := adaptive_fit.watch(open_loop, fitting))
    for _ in range(_ADAPTATIONS):
        if (adapted := adaptive_fit.adapt(fitted, seen)) is None:
            break
        with collect_warnings(UserWarning, RuntimeWarning):  # the first plan has given them
            box, plan = _prepare(adapted, make_plan)
        solved = solve(plan, box, fitting, METHODS[method], budget)
        fitted = plan.assembly.override(parameters_from_vector(box.layout, solved.outcome.x))
        seen = adaptive_fit.watch(fitted, fitting)
    plan.keep |= {constraint.variable for constraint in assembly.all("constraints")}
    fit = report(plan, fresh, solved, method, budget)
    fit = fit._replace(parameters=adaptive_fit.changes(assembly, plan.assembly) | fit.parameters)
    if solved.outcome.converged and not plan.exact:
        check_limits(plan, fit.outputs, "It was met on the paths of the fit, and these are fresh ones. Use more paths.")
    gain = adaptive_fit.gain_between(first, seen, fitting)
    if plan.exact:
        return adaptive_fit.add_gain(fit, plan, gain, gain)
    on_fresh = adaptive_fit.gain_between(adaptive_fit.watch(open_loop, fresh), adaptive_fit.watch(fitted, fresh), fresh)
    return adaptive_fit.add_gain(fit, plan, on_fresh, gain)
