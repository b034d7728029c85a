"""The stages of a step that feedbacks and cost transformations run. Both are chains of init/update pairs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp

from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import PyTree, Regional, Values
from iamkit._basics.units.convert import conversion
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Model
from iamkit._contract.plugin import Metric
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step
from iamkit._engine.stages.guards import require, same_layout

_EMISSIONS_UNITS = ("GtCO2", "GtC")


def observe(plugin: Any, state: PyTree, step: Step, setting: Setting) -> Values:
    with blame(plugin, "observe"):
        seen, declared = plugin.observe(state, step), plugin.variables(setting)
        if isinstance(plugin, Feedback) and (extra := seen.keys() - declared.keys()):
            raise IamkitError(f"{type(plugin).__name__}.observe returns {min(extra)!r}. Declare it in `variables`.")
        # What is also a metric may leave some of its variables to `measure`.
        names = [name for name in declared if name in seen or not isinstance(plugin, Metric)]
    return require(plugin, "observe", seen, [name for name in names if name not in setting.controls])


def _pair(plugin: Any, method: str, answer: Any) -> Any:
    if answer is None or isinstance(answer, Mapping):
        raise IamkitError(f"{type(plugin).__name__}.{method} must return a pair: the values by name, and the state.")
    return answer


def update(plugin: Any, costs: Values, state: PyTree, step: Step) -> tuple[Values, PyTree]:
    with blame(plugin, "update"):
        changed, following = _pair(plugin, "update", plugin.update(dict(costs), state, step))
        if extra := changed.keys() - costs.keys():
            raise IamkitError(
                f"{type(plugin).__name__}.update returns the stream {min(extra)!r}, but the scenario has "
                f"{', '.join(costs)}. Correct the name, or list a new stream in `added_streams`."
            )
    changed = require(plugin, "update", changed, costs, jnp.shape(step.gross_output))
    return changed, same_layout(plugin, "update", following, state)


def pull(feedback: Feedback, state: PyTree, step: Step, model: Model, shares: Regional) -> tuple[Values, PyTree]:
    """Return a feedback's levers in the model's terms. `shares` splits the world's emissions among the regions."""
    name = type(feedback).__name__
    with blame(feedback, "pull"):
        pulled, following = _pair(feedback, "pull", feedback.pull(state, step))
        if extra := pulled.keys() - set(feedback.levers):
            raise IamkitError(f"{name}.pull returns {min(extra)!r}. Correct the name, or list it in `levers`.")
    levers = require(feedback, "pull", pulled, feedback.levers)
    for lever, value in levers.items():
        if value.shape not in ((), () if lever == "forcing" else jnp.shape(shares)):
            regional = ", or one for each region" * (lever != "forcing" and bool(model.regions))
            raise IamkitError(
                f"{name}.pull returns {lever!r} with the shape {value.shape}. Return one number{regional}."
            )
        if lever == "emissions":
            if model.emissions_unit not in _EMISSIONS_UNITS:
                raise IamkitError.unknown(
                    "emissions_unit", model.emissions_unit, _EMISSIONS_UNITS, type(model).__name__
                )
            levers[lever] = conversion("GtCO2", model.emissions_unit).factor * (value if value.ndim else value * shares)
        elif lever != "output_level":
            levers[lever] = value.sum()
    return levers, same_layout(feedback, "pull", following, state)


def combine(pulled: Iterable[Mapping[str, Any]]) -> Values:
    """Output levels multiply, and all other levers add up."""
    levers: Values = {}
    for lever, value in (item for each in pulled for item in each.items()):
        if lever in levers:
            value = levers[lever] * value if lever == "output_level" else levers[lever] + value
        levers[lever] = value
    return levers


def as_step_fields(levers: Values, zero: Regional) -> Values:
    """Return the fields of `Step` through which a model is handed the levers."""
    pulse = levers.get("emissions", zero)
    return {
        "emissions_pulse": pulse,
        "regional_pulse": pulse if jnp.ndim(pulse) else None,
        "extra_forcing": levers.get("forcing", 0.0),
        "output_level": levers.get("output_level", 1.0),
        "extra_gases": {
            name.removesuffix("_emissions"): x for name, x in levers.items() if name.endswith("_emissions")
        },
    }
