"""Refuses a plug-in that needs more than the model offers, and says what to add."""

from __future__ import annotations

import inspect
from collections.abc import Mapping

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import is_number, is_static, label
from iamkit._basics.errors import IamkitError, warn
from iamkit._contract.feedback import Feedback, has_event
from iamkit._contract.model import Model, Variable
from iamkit._contract.plugin import CostTransformation, Metric, Plugin
from iamkit._contract.setting import Setting

# What a model's `produce` must do to honour each lever.
_LEVER_INSTRUCTIONS = {
    "emissions": "add `step.emissions_pulse` to emissions",
    "forcing": "add `step.extra_forcing` to radiative forcing",
    "output_level": "multiply gross output by `step.output_level`",
}


def check_requirements(assembly: Assembly, variables: Mapping[str, Variable]) -> None:
    """Check what the plug-ins declare: the levers that they pull, the variables that they add and what they read."""
    plugins = assembly.plugins()
    for plugin in plugins:
        _check_tuples_of_names(plugin)
    for feedback in assembly.plugins_for("feedback"):
        _check_feedback(feedback, assembly.model)
    setting = assembly.setting()
    for plugin in plugins:
        _warn_of_uncomputed_variables(plugin, setting)
    readable = _readable_variables(assembly, variables, setting)
    for plugin in plugins:
        for name in plugin.reads:
            if "." in name:
                _check_parameter_read(plugin, name, assembly)
            else:
                _check_variable_read(plugin, name, readable, assembly.model)


def _check_tuples_of_names(plugin: Plugin) -> None:
    """Catch a forgotten comma, as in `reads = ("temperature")`."""
    for member in ("reads", "levers", "added_streams"):
        names = getattr(plugin, member, ())
        if isinstance(names, str):
            raise IamkitError(f'{type(plugin).__name__}.{member} is text. Make it a tuple: ("{names}",).')


def _check_feedback(feedback: Feedback, model: Model) -> None:
    """Refuse a feedback that is declared wrongly, or that pulls a lever which the model lacks."""
    name = type(feedback).__name__
    if isinstance(feedback, CostTransformation):
        raise IamkitError(f"{name} is both a Feedback and a CostTransformation, which share `update`. Split it in two.")
    if isinstance(feedback.shocks, bool) or not isinstance(feedback.shocks, int) or feedback.shocks < 0:
        raise IamkitError(f"{name}.shocks is {feedback.shocks!r}. Give a count, as a ClassVar.")
    if inspect.ismethod(getattr(feedback, "hazard", None)) and not has_event(feedback):
        raise IamkitError(f"{name}.hazard is never called. Name the method `hazard_rate`.")
    for lever in feedback.levers:
        if lever not in model.levers:
            raise IamkitError(f"{label(feedback)} pulls the lever {lever!r}, {_explain_missing_lever(model, lever)}")


def _warn_of_uncomputed_variables(plugin: Plugin, setting: Setting) -> None:
    """Warn if a plug-in declares variables although its kind has no method that computes any."""
    if isinstance(plugin, Metric | Feedback | CostTransformation):
        return
    declared = plugin.variables(setting)
    if declared:
        warn(
            f"{label(plugin)} declares {', '.join(declared)}, which nothing computes. Derive it from "
            "iamkit.Metric as well, or remove `variables`."
        )


def _readable_variables(assembly: Assembly, variables: Mapping[str, Variable], setting: Setting) -> list[str]:
    """Return the variables that a plug-in may read: those by year, unless a metric computes them after the run."""
    in_time_loop = {
        *assembly.locations_for("policy"),
        *assembly.locations_for("feedback"),
        *assembly.locations_for("cost_transformation"),
    }
    computed_afterwards: set[str] = set()
    for location, metric in zip(assembly.locations_for("metrics"), assembly.plugins_for("metrics"), strict=True):
        if location not in in_time_loop:
            computed_afterwards.update(metric.variables(setting))
    return [
        name
        for name, variable in variables.items()
        if variable.dims == ("year",) and name.removeprefix("world_") not in computed_afterwards
    ]


def _check_variable_read(plugin: Plugin, name: str, readable: list[str], model: Model) -> None:
    if name in readable:
        return
    # A global model's variables are the world's, so one plug-in can serve both kinds of model.
    if not model.regions and name.removeprefix("world_") in readable:
        return
    unknown = IamkitError.unknown("variable", name, readable, f"{label(plugin)} on {type(model).__name__}")
    raise IamkitError(f"{unknown} To offer it, declare it in the model's `variables` and return it from `produce`.")


def _check_parameter_read(plugin: Plugin, path: str, assembly: Assembly) -> None:
    numeric_paths = [
        field.path
        for field in assembly.fields()
        if is_number(field.value) and not is_static(field.attribute, field.value)
    ]
    if path not in numeric_paths:
        raise IamkitError.unknown("numeric parameter", path, numeric_paths, label(plugin))


def _explain_missing_lever(model: Model, lever: str) -> str:
    """Return the end of the error about a lever that the model lacks: the cause and the remedy."""
    if lever in _LEVER_INSTRUCTIONS:
        opening = "To add it: "
    elif lever.endswith("_emissions"):
        opening = "Give it a climate part that has this gas. Or, "
    else:
        return f"which does not exist. Use {', '.join(_LEVER_INSTRUCTIONS)} or <gas>_emissions; costs need no lever."
    return (
        f"which {type(model).__name__} does not honour. {opening}in its `produce`, {instruction_for_lever(lever)}, "
        f"and declare `levers = {(*model.levers, lever)}` in the class."
    )


def instruction_for_lever(lever: str) -> str:
    """Say what a model must do to honour a lever."""
    gas = lever.removesuffix("_emissions")
    return _LEVER_INSTRUCTIONS.get(lever, f'add `step.extra_gases.get("{gas}", 0)` to the emissions of that gas')
