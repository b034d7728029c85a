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
from iamkit._basics.types import Values
from iamkit._engine.compiled import Chunk, over_paths, path_run
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.plan import Plan
from iamkit._engine.rates import random_rates
from iamkit._engine.sampling.sample import Sample


def numeric_parameters(assembly: Assembly) -> dict[str, tuple[Location, Any]]:
    """Return the place and value of all that can be differentiated. A table stands for its values."""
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
    """`check` is shown the parameters whenever they are plain numbers."""
    sample, numeric = Sample(plan), numeric_parameters(plan.assembly)
    if sample.invalid:
        raise IamkitError(f"Some draws are invalid, as in: {next(iter(sample.invalid.values()))}. Narrow their laws.")
    structure, numbers = plan.assembly.pack()
    draws, feedback_draws = sample.inputs(sample.paths, plan.count), sample.feedback_draws(sample.paths, plan.count)

    @jax.jit
    def run(parameters: Values, numbers: Any, draws: Any, feedback_draws: FeedbackDraws | None) -> Values:
        assembly = structure.unpack(numbers).override({numeric[path][0]: value for path, value in parameters.items()})
        (drawn, noise), rates, rescaling = draws, None, None
        if noise is not None:
            rates = over_paths(lambda path: random_rates(assembly, path[1], path[0]), draws)
            sampled, exact = rates.sampled_and_exact().sum(axis=-1)
            rescaling = exact / sampled
        values = over_paths(
            lambda path: path_run(assembly, path, rescaling).everything(), Chunk(drawn, rates, feedback_draws)
        )
        return {name: x if plan.paths else x[..., 0] for name, x in values.items() if name in wanted}

    wanted, reference = {*plan.dims, "probability", "event_dates"}, 1.0
    if feedback_draws and plan.assembly.events() and plan.branches == 1:
        # Sampled events keep the dates that they have under the scenario's own parameters.
        own = run({}, numbers, draws, feedback_draws)
        feedback_draws, reference = feedback_draws.with_event_dates(own["event_dates"]), own["probability"]

    def function(parameters: Mapping[str, Any]) -> Values:
        nonlocal numbers
        if not isinstance(parameters, Mapping):
            raise IamkitError("The function takes a dict from dotted paths to values, which may be empty.")
        for path, value in parameters.items():
            if path not in numeric:
                raise IamkitError.unknown("numeric parameter", path, numeric)
            if not isinstance(value, list | tuple) and not is_number(value):
                raise IamkitError(
                    f"{path} is a {type(value).__name__}. Give plain numbers, in the model's unit and order."
                )
            if (shape := jnp.asarray(value).shape) != np.shape(numeric[path][1]):
                raise IamkitError(
                    f"{path} has the shape {shape}. Give it {np.shape(numeric[path][1])}, or use jax.vmap."
                )
        values = {path: jnp.asarray(value, float) for path, value in parameters.items()}
        if not is_under_jit():
            forget_edited_code(plan.assembly.parts.values())
            _, numbers = plan.assembly.pack()  # the model's drivers follow an edit too
        if not is_under_jit() and not holds_tracers(values):
            check({path: value for path, value in values.items() if ".".join(numeric[path][0]) == path})
        variables = run(values, numbers, draws, feedback_draws)
        if variables.pop("event_dates", None) is not None:
            weights = likelihood_ratio(variables.pop("probability"), jnp.asarray(reference))
            variables["path_weight"] = weights / weights.sum()
        return variables

    return function
