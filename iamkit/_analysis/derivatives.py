"""Exact derivatives of any variable with respect to the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from iamkit._analysis.derivative_warnings import Evaluate, warn_about_derivatives
from iamkit._assembly.assembly import Assembly, Layout, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.component import Location
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.path import PathRun
from iamkit._engine.plan import Plan, Sampling
from iamkit._engine.pure_function import numeric_parameters
from iamkit._engine.rates import random_rates
from iamkit._engine.sampling.sample import Sample
from iamkit._scenario.scenario import Scenario, assembly_of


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
        variable: Any variable that has a value on one path.
        parameters: Dotted paths. By default, all numbers except uncertain ones and series by step or year.
            The entries of an array are labelled `path[region]` or `path[index]`.
        paths: As in `Scenario.simulate`.
        seed: As in `Scenario.simulate`.
        sampling: As in `Scenario.simulate`.

    Returns:
        `value`, and `derivative`, `elasticity` and `parameter_value` along `parameter`.
        The elasticity is NaN where the value is 0.
    """
    assembly = assembly_of(scenario, "derivatives")
    plan = Plan(assembly, paths, seed, sampling)
    if variable not in plan.dims:
        raise IamkitError.unknown("variable of one path", variable, plan.dims)
    chosen = _choose(assembly, parameters)
    x = np.concatenate([np.ravel(value) for _, value in chosen.values()])
    labels = [name for path, (_, value) in chosen.items() for name in _labels(path, value, scenario.model.regions)]
    layout = tuple((at, np.shape(value)) for at, value in chosen.values())
    sample = Sample(plan)
    evaluate = _evaluator(plan, sample, layout, variable, x)
    value, slopes = evaluate(x)
    if sample.invalid or not np.isfinite(value).all():
        raise IamkitError(
            "Some paths of this scenario fail, so its mean has no derivative. `simulate` says which and why."
        )
    broken = [name for name, slope in zip(labels, slopes, strict=True) if not np.isfinite(slope).all()]
    if broken:
        raise IamkitError(
            f"{variable} has no finite derivative with respect to {', '.join(broken[:5])}. Name other `parameters`."
        )
    values = {path: numbers for path, (_, numbers) in chosen.items()}
    warn_about_derivatives(assembly, variable, values, (value, slopes), evaluate, named=parameters is not None)
    elasticity = np.moveaxis(np.moveaxis(slopes, 0, -1) * x, -1, 0) / np.where(value == 0, np.nan, value)
    dims, meaning = plan.dims[variable], plan.variables[variable]
    per_unit = f"{meaning.units} per unit of the parameter"
    return xr.Dataset(
        {
            "value": (dims, value, {"units": meaning.units, "long_name": meaning.long_name}),
            "derivative": (
                ("parameter", *dims),
                slopes,
                {"units": per_unit, "long_name": f"{meaning.long_name}: derivative"},
            ),
            "elasticity": (
                ("parameter", *dims),
                elasticity,
                {"units": "1", "long_name": f"{meaning.long_name}: elasticity"},
            ),
            "parameter_value": (
                "parameter",
                x,
                {"units": "that of the parameter", "long_name": "Value of the parameter"},
            ),
        },
        {"parameter": labels, **{dim: plan.coordinates[dim] for dim in dims}},
    )


def _choose(assembly: Assembly, parameters: Iterable[str] | None) -> dict[str, tuple[Location, Any]]:
    numeric, places = numeric_parameters(assembly), assembly.locations()
    picks = {path for path, _, attribute, _ in assembly.fields() if "among" in attribute.metadata}
    usual = [
        path
        for path, (at, x) in numeric.items()
        if at == places[path] and np.shape(x)[:1] != (len(assembly.grid),) and path not in picks
    ]
    names = usual if parameters is None else as_names(parameters, "parameters")
    for path in names or [""]:
        if path in picks:
            raise IamkitError(f"{path} picks one from a list, so it has no derivative. Compare values with `sweep`.")
        if path in places and path not in numeric:
            raise IamkitError(
                f"{path} is unset, uncertain or sets sizes, so it has no derivative. Give it a number first."
            )
        if path not in numeric:
            raise IamkitError.unknown("differentiable parameter", path, numeric)
    return {path: numeric[path] for path in names}


def _labels(path: str, value: Any, regions: tuple[str, ...]) -> list[str]:
    shape = np.shape(value)
    axes = [regions if k == len(shape) - 1 and size == len(regions) else range(size) for k, size in enumerate(shape)]
    return [
        f"{path}[{','.join(str(axis[k]) for axis, k in zip(axes, at, strict=True))}]" if at else path
        for at in np.ndindex(shape)
    ]


@cached
def _functions(
    structure: Structure, layout: Layout, variable: str | None, tree: bool, batched: bool
) -> Callable[..., Any]:
    """Return the sum over a chunk and its derivatives: of a variable, or else of the discount factor and its mean."""

    def function(x: Any, own: Any, numbers: Any, inputs: Any, weights: Any, rescaling: Any, slopes: Any) -> Any:
        def total(x: Any, rescaling: Any) -> jax.Array:
            def one(path: Any) -> jax.Array:
                drawn, noise, feedback_draws = path

                def at(x: Any) -> tuple[Assembly, Any]:
                    assembly = structure.unpack(numbers).override(parameters_from_vector(layout, x))
                    return assembly, None if noise is None else random_rates(assembly, noise, drawn)

                def run(x: Any, feedback_draws: FeedbackDraws | None) -> PathRun:
                    assembly, rates = at(x)
                    return path_run(assembly, Chunk(drawn, rates, feedback_draws), rescaling)

                if variable is None:
                    return at(x)[1].sampled_and_exact()
                if feedback_draws is None or not len(feedback_draws.dates):
                    return run(x, feedback_draws)[variable]
                if tree:
                    branch = run(x, feedback_draws)
                    return branch.steps["probability"] * branch[variable]
                # Sampled events keep the dates that they have under the scenario's own parameters.
                drawn_as = jax.lax.stop_gradient(run(own, feedback_draws).steps)
                moved, spared = (
                    run(x, feedback_draws.with_event_dates(drawn_as["event_dates"])),
                    run(x, feedback_draws.with_event_dates(jnp.inf)),
                )
                ratio = likelihood_ratio(moved.steps["probability"], drawn_as["probability"])
                return moved[variable] + (ratio - 1) * (moved[variable] - spared[variable])

            return over_paths(one, inputs) @ weights

        directions = jnp.eye(len(x)), slopes
        values, found = jax.lax.map(lambda d: jax.jvp(total, (x, rescaling), d), directions, batch_size=_batch(len(x)))
        return values[0], found

    return compiled(function, batched, tune=False)  # tuning would move the last digits of published derivatives


def _batch(count: int) -> int:
    """Return a batch size that bounds memory and, by dividing the count, compiles once."""
    return max(size for size in range(1, 65) if count % size == 0)


def _evaluator(plan: Plan, sample: Sample, layout: Layout, variable: str, own: np.ndarray) -> Evaluate:
    """Return a function from the parameters to the variable's mean and its derivatives."""
    structure, numbers = plan.assembly.pack()

    def mean(name: str | None, x: np.ndarray, *rescaling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def work(number: int) -> Any:
            members = sample.members(number)
            weights = (np.arange(sample.size) < len(members)) * plan.branches / len(sample.paths)
            function = _functions(structure, layout, name, plan.branches > 1, sample.size > 1)
            inputs = *sample.inputs(members), sample.feedback_draws(members)
            return jax.device_get(function(x, own, numbers, inputs, weights, *rescaling))

        values, slopes = zip(*sample.map(work), strict=True)
        return np.sum(values, axis=0), np.sum(slopes, axis=0)

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rescaling, rescaling_slopes = sample.rescaling, np.zeros((len(x), len(plan.assembly.grid)))
        if plan.assembly.one("discounting"):
            # The rescaling evens the sampled and the exact discount factor, so it moves with the parameters too.
            (sampled, exact), slopes = mean(None, x, rescaling, rescaling_slopes)
            rescaling = exact / sampled
            rescaling_slopes = (slopes[:, 1] - rescaling * slopes[:, 0]) / sampled
        return mean(variable, x, rescaling, rescaling_slopes)

    return evaluate
