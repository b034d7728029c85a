"""The entry point of `Scenario.optimize`: plan the run, solve, fit any adaptive policies, and report."""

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
_MAX_ADAPTATIONS = 3  # a rule changes what it reads by less each time, and its knots need not be exact


@one_blas_thread()
def optimize(assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, max_iterations: int) -> Fit:
    """Fit the assembly's free parameters, and run it at the last point, whether or not the solver converged.

    Args:
        assembly: The model and its plug-ins.
        make_plan: Returns the plan of a run of an assembly, with the user's paths, seed and other options.
        method: A name in `METHODS`.
        max_iterations: The limit on the iterations of all stages together.
    """
    if method not in METHODS:
        raise IamkitError.unknown("method", method, METHODS)
    max_iterations = check_integer("max_iterations", max_iterations, 1, 10**9)
    with Progress("Optimising") as progress:
        budget = IterationBudget(max_iterations, progress)
        if adaptive_fit.adaptive_places(assembly):
            return _optimize_adaptive(assembly, make_plan, method, budget)
        box, plan = _prepare(assembly, make_plan)
        sample = Sample(plan)
        if not assembly.plugins_for("constraints"):  # shadow prices, not known yet, change the program
            compile_run(plan.assembly, plan, sample)
        solution = solve(plan, box, sample, METHODS[method], budget)
    return report(plan, sample, solution, method, budget)


def _prepare(assembly: Assembly, make_plan: Callable[[Assembly], Plan]) -> tuple[Box, Plan]:
    """Return the free parameters, and the plan of a run at their start."""
    box = Box.of(assembly)
    for location, _ in box.layout:
        path = ".".join(location)
        if path in assembly.uncertain:
            raise IamkitError(
                f"{path} has a distribution, but `optimize` fits it. Give it a number, or use `simulate`."
            )
    return box, make_plan(assembly.override(parameters_from_vector(box.layout, box.start)))


def _optimize_adaptive(
    assembly: Assembly, make_plan: Callable[[Assembly], Plan], method: str, budget: IterationBudget
) -> Fit:
    """Fit the open-loop policy and then the adaptive rules on a training sample, and run both on a test sample.

    The test sample holds the paths that the user asked for.
    """
    # 1. Fit the policies that ignore what they read.
    box, plan = _prepare(adaptive_fit.with_open_loop_policies(assembly), make_plan)
    test_sample = Sample(plan)
    training_sample = test_sample if plan.exact else Sample(plan, seed=plan.seed ^ adaptive_fit.TRAINING_SEED_BIT)
    solution = solve(plan, box, training_sample, METHODS[method], budget)
    open_loop = plan.assembly.override(parameters_from_vector(box.layout, solution.outcome.x))
    if not solution.outcome.converged and not solution.outcome.infeasible:
        return report(plan, test_sample, solution, method, budget)

    # 2. Shape the rules to what they read under the last fit, and fit them.
    open_loop_observations = adaptive_fit.observe(open_loop, training_sample)
    fitted, observations = open_loop, open_loop_observations
    for _ in range(_MAX_ADAPTATIONS):
        adapted = adaptive_fit.adapt(fitted, observations)
        if adapted is None:
            break
        with collect_warnings(UserWarning, RuntimeWarning):  # the first plan has given them
            box, plan = _prepare(adapted, make_plan)
        solution = solve(plan, box, training_sample, METHODS[method], budget)
        fitted = plan.assembly.override(parameters_from_vector(box.layout, solution.outcome.x))
        observations = adaptive_fit.observe(fitted, training_sample)

    # 3. Run the fit on the test sample.
    plan.keep |= {constraint.variable for constraint in assembly.plugins_for("constraints")}
    fit = report(plan, test_sample, solution, method, budget)
    fit = fit._replace(parameters=adaptive_fit.policy_fields(assembly, plan.assembly) | fit.parameters)
    if solution.outcome.converged and not plan.exact:
        check_limits(plan, fit.outputs, "It was met on the paths of the fit, and these are fresh ones. Use more paths.")

    # 4. Compare it with the open-loop optimum on both samples.
    training_gain = adaptive_fit.welfare_gain(open_loop_observations, observations, training_sample)
    if plan.exact:
        test_gain = training_gain
    else:
        test_gain = adaptive_fit.welfare_gain(
            adaptive_fit.observe(open_loop, test_sample), adaptive_fit.observe(fitted, test_sample), test_sample
        )
    return adaptive_fit.add_gain(fit, plan, test_gain, training_gain)
