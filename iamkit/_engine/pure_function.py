"""A whole run as one pure JAX function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.compilation.tracing import holds_tracers, is_under_jit
from iamkit._basics.component import Location, is_number, is_static
from iamkit._basics.errors import IamkitError
from iamkit._basics.introspection.edits import forget_edited_code
from iamkit._basics.table import Table
from iamkit._basics.types import PyTree, Values
from iamkit._engine.compiled import Chunk, over_paths, path_run, rates_over_paths
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample


def numeric_parameters(assembly: Assembly) -> dict[str, tuple[Location, Any]]:
    """Return the location and value of each differentiable parameter, by dotted path. For a table, of its values."""
    numeric = {}
    for path, location, attribute, value in assembly.fields():
        if is_static(attribute, value) or path in assembly.uncertain:
            continue
        if isinstance(value, Table):
            numeric[path] = (*location, "values"), value.values
        elif is_number(value):
            numeric[path] = location, value
    return numeric


def pure_function(plan: Plan, check: Callable[[Mapping[str, Any]], object]) -> Callable[[Mapping[str, Any]], Values]:
    """Return the function behind `Scenario.as_function`, from parameters by dotted path to variables by name.

    Args:
        plan: The run. Its random inputs are drawn once, and all paths form one chunk.
        check: Raises if parameters are invalid. It is called only with plain numbers, never under a JAX transform.
    """
    sample = Sample(plan)
    numeric = numeric_parameters(plan.assembly)
    if sample.invalid:
        reason = next(iter(sample.invalid.values()))
        raise IamkitError(f"Some draws are invalid, as in: {reason}. Narrow their distributions.")
    locations = {path: location for path, (location, _) in numeric.items()}
    shapes = {path: np.shape(value) for path, (_, value) in numeric.items()}
    wanted = {*plan.dims, "probability", "event_dates"}
    structure, numbers = plan.assembly.pack()
    draws = sample.inputs(sample.paths, plan.count)
    feedback_draws = sample.feedback_draws(sample.paths, plan.count)

    @jax.jit
    def run(parameters: Values, numbers: PyTree, draws: PyTree, feedback_draws: FeedbackDraws | None) -> Values:
        assembly = structure.unpack(numbers).override({locations[path]: value for path, value in parameters.items()})
        drawn, noise = draws
        rates = rescaling = None
        if noise is not None:
            rates = rates_over_paths(assembly, drawn, noise)
            sampled, exact = rates.sampled_and_exact().sum(axis=-1)
            rescaling = exact / sampled
        chunk = Chunk(drawn, rates, feedback_draws)
        values = over_paths(lambda path: path_run(assembly, path, rescaling).all_variables(), chunk)
        # The variables of a deterministic run have no path axis.
        return {name: array if plan.paths else array[..., 0] for name, array in values.items() if name in wanted}

    reference_probability = 1.0
    if feedback_draws and plan.assembly.event_locations() and plan.branches == 1:
        # Sampled events keep the dates that they have under the scenario's own parameters.
        reference = run({}, numbers, draws, feedback_draws)
        feedback_draws = feedback_draws.with_event_dates(reference["event_dates"])
        reference_probability = reference["probability"]

    def function(parameters: Mapping[str, Any]) -> Values:
        nonlocal numbers
        _check_names_and_shapes(parameters, shapes)
        values = {path: jnp.asarray(value, float) for path, value in parameters.items()}
        if not is_under_jit():
            forget_edited_code(plan.assembly.parts.values())
            _, numbers = plan.assembly.pack()  # the model's drivers follow an edit too
            if not holds_tracers(values):
                # A table's values lie below its path, and are left out.
                check({path: value for path, value in values.items() if ".".join(locations[path]) == path})
        variables = run(values, numbers, draws, feedback_draws)
        if "event_dates" in variables:
            del variables["event_dates"]
            weights = likelihood_ratio(variables.pop("probability"), jnp.asarray(reference_probability))
            variables["path_weight"] = weights / weights.sum()
        return variables

    return function


def _check_names_and_shapes(parameters: object, shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse anything but a dict of numbers, with paths among those of `shapes` and with those shapes."""
    if not isinstance(parameters, Mapping):
        raise IamkitError("The function takes a dict from dotted paths to values, which may be empty.")
    for path, value in parameters.items():
        if path not in shapes:
            raise IamkitError.unknown("numeric parameter", path, shapes)
        if not isinstance(value, list | tuple) and not is_number(value):
            raise IamkitError(f"{path} is a {type(value).__name__}. Give plain numbers, in the model's unit and order.")
        shape = jnp.asarray(value).shape
        if shape != shapes[path]:
            raise IamkitError(f"{path} has the shape {shape}. Give it {shapes[path]}, or use jax.vmap.")
