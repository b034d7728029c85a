"""Exact derivatives of any variable with respect to the parameters, by forward-mode automatic differentiation.

The dates of sampled events have no derivative. They enter by the likelihood-ratio method of `_engine/events.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from iamkit._analysis.derivative_warnings import Evaluate, Evaluation, warn_about_derivatives
from iamkit._assembly.assembly import Assembly, Layout, Numbers, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.component import Location
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._basics.types import ByStep
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.path import PathRun
from iamkit._engine.plan import Plan, Sampling
from iamkit._engine.pure_function import numeric_parameters
from iamkit._engine.rates import Rates, random_rates
from iamkit._engine.sampling.sample import Sample
from iamkit._scenario.scenario import Scenario, assembly_of

_MAX_BATCH = 64  # directions that are differentiated at once, which bounds the memory

_RandomInputs: TypeAlias = tuple[dict[Location, jax.Array], jax.Array | None, FeedbackDraws | None]
"""The draws of the uncertain parameters, the noise of the rate process, and the draws of the feedbacks."""


class _Parameter(NamedTuple):
    """A parameter with respect to which a variable is differentiated."""

    location: Location
    value: np.ndarray | float


def derivatives(
    scenario: Scenario,
    variable: str = "welfare",
    *,
    parameters: Iterable[str] | None = None,
    paths: int | None = None,
    seed: int = 0,
    sampling: Sampling = "sobol",
) -> xr.Dataset:
    """Differentiate a variable, or its mean over paths, with respect to many parameters at once.

    Policies keep their parameters and are not fitted again. For the welfare of an optimised
    scenario without limits that makes no difference, by the envelope theorem. A warning says if the
    variable jumps close by, which derivatives cannot see, or if a named parameter has no effect on it.

    Args:
        scenario: The scenario, often `result.scenario`.
        variable: Any variable that has a value on one path. By default, welfare.
        parameters: Dotted paths. By default, all numbers except uncertain ones and series by step or year.
            The entries of an array are labelled `path[region]` or `path[index]`.
        paths: As in `Scenario.simulate`.
        seed: As in `Scenario.simulate`.
        sampling: As in `Scenario.simulate`.

    Returns:
        The variable's `value` and, along `parameter`: `derivative`, in the variable's unit per unit of the parameter;
            `elasticity`, which has no unit and is NaN where the value is 0; and `parameter_value`.

    Raises:
        IamkitError: The variable or a parameter is unknown, a parameter is uncertain or not continuous, some
            paths fail, or a derivative is not finite.
    """
    assembly = assembly_of(scenario, "derivatives")
    plan = Plan(assembly, paths, seed, sampling)
    if variable not in plan.dims:
        raise IamkitError.unknown("variable of one path", variable, plan.dims)
    chosen = _choose_parameters(assembly, parameters)
    values = {path: parameter.value for path, parameter in chosen.items()}
    x = np.concatenate([np.ravel(value) for value in values.values()])
    labels = [name for path, value in values.items() for name in _entry_labels(path, value, scenario.model.regions)]
    layout = tuple((parameter.location, np.shape(parameter.value)) for parameter in chosen.values())

    sample = Sample(plan)
    evaluate = _evaluator(plan, sample, layout, variable, x)
    evaluation = evaluate(x)
    if sample.invalid or not np.isfinite(evaluation.value).all():
        raise IamkitError(
            "Some paths of this scenario fail, so its mean has no derivative. `simulate` says which and why."
        )
    not_finite = [name for name, row in zip(labels, evaluation.derivatives, strict=True) if not np.isfinite(row).all()]
    if not_finite:
        raise IamkitError(
            f"{variable} has no finite derivative with respect to {', '.join(not_finite[:5])}. Name other `parameters`."
        )
    warn_about_derivatives(assembly, variable, values, evaluation, evaluate, named=parameters is not None)
    return _as_dataset(plan, variable, evaluation, x, labels)


def _as_dataset(plan: Plan, variable: str, evaluation: Evaluation, x: np.ndarray, labels: list[str]) -> xr.Dataset:
    """Add the elasticities at the parameters `x`, and label everything with dimensions and units."""
    times_parameter = np.moveaxis(np.moveaxis(evaluation.derivatives, 0, -1) * x, -1, 0)
    elasticity = times_parameter / np.where(evaluation.value == 0, np.nan, evaluation.value)
    dims = plan.dims[variable]
    units = plan.variables[variable].units
    long_name = plan.variables[variable].long_name
    return xr.Dataset(
        {
            "value": (dims, evaluation.value, {"units": units, "long_name": long_name}),
            "derivative": (
                ("parameter", *dims),
                evaluation.derivatives,
                {"units": f"{units} per unit of the parameter", "long_name": f"{long_name}: derivative"},
            ),
            "elasticity": (("parameter", *dims), elasticity, {"units": "1", "long_name": f"{long_name}: elasticity"}),
            "parameter_value": (
                "parameter",
                x,
                {"units": "that of the parameter", "long_name": "Value of the parameter"},
            ),
        },
        {"parameter": labels, **{dim: plan.coordinates[dim] for dim in dims}},
    )


def _choose_parameters(assembly: Assembly, parameters: Iterable[str] | None) -> dict[str, _Parameter]:
    """Return the named parameters, or the default ones, by dotted path. Refuse one that has no derivative."""
    numeric = {path: _Parameter(*pair) for path, pair in numeric_parameters(assembly).items()}
    locations = assembly.locations()
    discrete = {field.path for field in assembly.fields() if "among" in field.attribute.metadata}

    if parameters is None:
        paths = []
        for path, parameter in numeric.items():
            is_table = parameter.location != locations[path]  # its numbers are one level down, in `values`
            is_by_step = np.shape(parameter.value)[:1] == (len(assembly.grid),)
            if not (is_table or is_by_step or path in discrete):
                paths.append(path)
    else:
        paths = list(as_names(parameters, "parameters"))

    if not paths:
        raise IamkitError.unknown("differentiable parameter", "", numeric)
    for path in paths:
        if path in discrete:
            raise IamkitError(f"{path} picks one from a list, so it has no derivative. Compare values with `sweep`.")
        if path in locations and path not in numeric:
            raise IamkitError(
                f"{path} is unset, uncertain or sets sizes, so it has no derivative. Give it a number first."
            )
        if path not in numeric:
            raise IamkitError.unknown("differentiable parameter", path, numeric)
    return {path: numeric[path] for path in paths}


def _entry_labels(path: str, value: np.ndarray | float, regions: tuple[str, ...]) -> list[str]:
    """Label each entry of a parameter: `path` for a scalar, and `path[2]` or `path[2,US]` in an array."""
    shape = np.shape(value)
    if not shape:
        return [path]
    return [entry_label(path, index, shape, regions) for index in np.ndindex(shape)]


def entry_label(path: str, index: tuple[int, ...], shape: tuple[int, ...], regions: tuple[str, ...]) -> str:
    """Label one entry of an array parameter. A last axis that is as long as `regions` is taken to run over them."""
    names = [str(position) for position in index]
    if shape[-1] == len(regions):
        names[-1] = regions[index[-1]]
    return f"{path}[{','.join(names)}]"


@cached
def _chunk_derivatives(
    structure: Structure, layout: Layout, variable: str | None, tree: bool, batched: bool
) -> Callable[..., tuple[jax.Array, jax.Array]]:
    """Compile the weighted sum of a variable over one chunk of paths, with its derivatives.

    Args:
        structure: The scenario's structure.
        layout: Where the entries of the vector of parameters belong.
        variable: The variable, or None for the sampled discount factor and its exact mean, stacked.
        tree: Whether the dates of events come as branches of a tree, and are not sampled.
        batched: Whether a chunk has more than one path.
    """

    def sum_and_derivatives(
        x: jax.Array,
        x_of_scenario: jax.Array,
        numbers: Numbers,
        inputs: _RandomInputs,
        weights: jax.Array,
        rescaling: ByStep,
        rescaling_derivatives: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        def weighted_sum(x: jax.Array, rescaling: ByStep) -> jax.Array:
            def on_one_path(path_inputs: _RandomInputs) -> jax.Array:
                drawn, noise, feedback_draws = path_inputs

                def assembly_and_rates(x: jax.Array) -> tuple[Assembly, Rates | None]:
                    assembly = structure.unpack(numbers).override(parameters_from_vector(layout, x))
                    rates = None if noise is None else random_rates(assembly, noise, drawn)
                    return assembly, rates

                def run(x: jax.Array, feedback_draws: FeedbackDraws | None) -> PathRun:
                    assembly, rates = assembly_and_rates(x)
                    return path_run(assembly, Chunk(drawn, rates, feedback_draws), rescaling)

                if variable is None:
                    _, rates = assembly_and_rates(x)
                    assert rates is not None  # only a scenario with a rate process asks for this
                    return rates.sampled_and_exact()
                if feedback_draws is None or not len(feedback_draws.dates):
                    return run(x, feedback_draws)[variable]
                if tree:
                    branch = run(x, feedback_draws)
                    return branch.steps["probability"] * branch[variable]
                return _likelihood_ratio_estimate(run, variable, x, x_of_scenario, feedback_draws)

            return over_paths(on_one_path, inputs) @ weights

        # One Jacobian-vector product for each parameter, in which the rescaling moves along with that parameter.
        tangents = (jnp.eye(len(x)), rescaling_derivatives)
        sums, jacobian = jax.lax.map(
            lambda tangent: jax.jvp(weighted_sum, (x, rescaling), tangent), tangents, batch_size=_batch_size(len(x))
        )
        return sums[0], jacobian

    # Tuning would move the last digits of published derivatives.
    return compiled(sum_and_derivatives, batched, tune=False)


def _likelihood_ratio_estimate(
    run: Callable[[jax.Array, FeedbackDraws], PathRun],
    variable: str,
    x: jax.Array,
    x_of_scenario: jax.Array,
    feedback_draws: FeedbackDraws,
) -> jax.Array:
    """Return X + (r − 1)(X − X₀) on a path with sampled events. Its mean over paths is that of the variable at `x`.

    X is the variable with the events on the dates that they have under the scenario's own parameters, r is the
    likelihood ratio of those dates, and X₀ is the variable without events.
    """
    as_sampled = jax.lax.stop_gradient(run(x_of_scenario, feedback_draws).steps)
    with_events = run(x, feedback_draws.with_event_dates(as_sampled["event_dates"]))
    without_events = run(x, feedback_draws.with_event_dates(jnp.inf))
    ratio = likelihood_ratio(with_events.steps["probability"], as_sampled["probability"])
    return with_events[variable] + (ratio - 1) * (with_events[variable] - without_events[variable])


def _batch_size(count: int) -> int:
    """Return the largest allowed batch size that divides `count`. A last, smaller batch would be compiled again."""
    return max(size for size in range(1, _MAX_BATCH + 1) if count % size == 0)


def _evaluator(plan: Plan, sample: Sample, layout: Layout, variable: str, x_of_scenario: np.ndarray) -> Evaluate:
    """Return a function from a vector of parameters to the variable's mean over paths and its derivatives."""
    structure, numbers = plan.assembly.pack()

    def mean(name: str | None, x: np.ndarray, rescaling: np.ndarray, rescaling_derivatives: np.ndarray) -> Evaluation:
        def sum_over_chunk(chunk_number: int) -> tuple[np.ndarray, np.ndarray]:
            members = sample.paths_of_chunk(chunk_number)
            is_member = np.arange(sample.size) < len(members)  # the last chunk is padded
            weights = is_member * plan.branches / len(sample.paths)
            function = _chunk_derivatives(structure, layout, name, plan.branches > 1, sample.size > 1)
            inputs = (*sample.inputs(members), sample.feedback_draws(members))
            return jax.device_get(
                function(x, x_of_scenario, numbers, inputs, weights, rescaling, rescaling_derivatives)
            )

        sums, jacobians = zip(*sample.map(sum_over_chunk), strict=True)
        return Evaluation(np.sum(sums, axis=0), np.sum(jacobians, axis=0))

    def evaluate(x: np.ndarray) -> Evaluation:
        rescaling = sample.rescaling
        rescaling_derivatives = np.zeros((len(x), len(plan.assembly.grid)))
        if plan.assembly.plugin_for("discounting"):
            # The rescaling gives the sampled discount factor its exact mean, so it moves with the parameters too.
            discount = mean(None, x, rescaling, rescaling_derivatives)
            sampled, exact = discount.value
            sampled_derivatives = discount.derivatives[:, 0]
            exact_derivatives = discount.derivatives[:, 1]
            rescaling = exact / sampled
            rescaling_derivatives = (exact_derivatives - rescaling * sampled_derivatives) / sampled  # quotient rule
        return mean(variable, x, rescaling, rescaling_derivatives)

    return evaluate
