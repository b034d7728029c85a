"""Calls the methods of feedbacks and cost transformations within a step, and checks what they return."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import jax.numpy as jnp

from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import PyTree, Regional, Values
from iamkit._basics.units.convert import conversion
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Model
from iamkit._contract.plugin import CostTransformation, Metric
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step
from iamkit._engine.stages.guards import require, same_layout

_EMISSIONS_UNITS = ("GtCO2", "GtC")


def observe(plugin: Feedback | CostTransformation, state: PyTree, step: Step, setting: Setting) -> Values:
    """Return the variables that a plug-in declares and observes, apart from controls."""
    with blame(plugin, "observe"):
        observed = plugin.observe(state, step)
        declared = plugin.variables(setting)
        if isinstance(plugin, Feedback):
            undeclared = observed.keys() - declared.keys()
            if undeclared:
                raise IamkitError(
                    f"{type(plugin).__name__}.observe returns {min(undeclared)!r}. Declare it in `variables`."
                )
        # A plug-in that is also a metric may leave some of its variables to `measure`.
        names = [name for name in declared if name in observed or not isinstance(plugin, Metric)]
    return require(plugin, "observe", observed, [name for name in names if name not in setting.controls])


def _require_pair(plugin: object, method: str, returned: tuple[Values, PyTree]) -> tuple[Values, PyTree]:
    """Refuse the two usual mistakes: returning nothing, or the values without the state."""
    if returned is None or isinstance(returned, Mapping):
        raise IamkitError(f"{type(plugin).__name__}.{method} must return a pair: the values by name, and the state.")
    return returned


def update(plugin: Feedback | CostTransformation, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
    """Return the cost streams as a plug-in leaves them, and its next state."""
    with blame(plugin, "update"):
        new_costs, next_state = _require_pair(plugin, "update", plugin.update(dict(costs), state, step))
        unknown = new_costs.keys() - costs.keys()
        if unknown:
            raise IamkitError(
                f"{type(plugin).__name__}.update returns the stream {min(unknown)!r}, but the scenario has "
                f"{', '.join(costs)}. Correct the name, or list a new stream in `added_streams`."
            )
    new_costs = require(plugin, "update", new_costs, costs, jnp.shape(step.gross_output))
    return new_costs, same_layout(plugin, "update", next_state, state)


def pull(feedback: Feedback, state: PyTree, step: Step, model: Model, output_shares: Regional) -> tuple[Values, PyTree]:
    """Return a feedback's levers in the model's units and shapes, and its new state.

    `output_shares` splits the world's emissions among the regions.
    """
    with blame(feedback, "pull"):
        pulled, new_state = _require_pair(feedback, "pull", feedback.pull(state, step))
        undeclared = pulled.keys() - set(feedback.levers)
        if undeclared:
            raise IamkitError(
                f"{type(feedback).__name__}.pull returns {min(undeclared)!r}. Correct the name, or list it in `levers`."
            )
    levers = require(feedback, "pull", pulled, feedback.levers)
    for lever, value in levers.items():
        _check_lever_shape(feedback, lever, value.shape, model)
        if lever == "emissions":
            factor = _emissions_factor(model)
            by_region = value if value.ndim else value * output_shares
            levers[lever] = factor * by_region
        elif lever != "output_level":
            levers[lever] = value.sum()
    return levers, same_layout(feedback, "pull", new_state, state)


def _check_lever_shape(feedback: Feedback, lever: str, shape: tuple[int, ...], model: Model) -> None:
    may_be_regional = lever != "forcing" and bool(model.regions)
    if shape == () or (may_be_regional and shape == (len(model.regions),)):
        return
    expected = "one number, or one for each region" if may_be_regional else "one number"
    raise IamkitError(f"{type(feedback).__name__}.pull returns {lever!r} with the shape {shape}. Return {expected}.")


def _emissions_factor(model: Model) -> float:
    """Return the factor from GtCO2, in which feedbacks give emissions, to the model's unit."""
    if model.emissions_unit not in _EMISSIONS_UNITS:
        raise IamkitError.unknown("emissions_unit", model.emissions_unit, _EMISSIONS_UNITS, type(model).__name__)
    return conversion("GtCO2", model.emissions_unit).factor


def combine_levers(pulled: Iterable[Values]) -> Values:
    """Combine the levers of several sources. Output levels multiply, and all other levers add up."""
    combined: Values = {}
    for levers in pulled:
        for lever, value in levers.items():
            if lever not in combined:
                combined[lever] = value
            elif lever == "output_level":
                combined[lever] = combined[lever] * value
            else:
                combined[lever] = combined[lever] + value
    return combined


def as_step_fields(levers: Values, zero: Regional) -> Values:
    """Return the fields of `Step` through which a model is handed the levers."""
    pulse = levers.get("emissions", zero)
    gases = {lever.removesuffix("_emissions"): value for lever, value in levers.items() if lever.endswith("_emissions")}
    return {
        "emissions_pulse": pulse,
        "regional_pulse": pulse if jnp.ndim(pulse) else None,
        "extra_forcing": levers.get("forcing", 0.0),
        "output_level": levers.get("output_level", 1.0),
        "extra_gases": gases,
    }
