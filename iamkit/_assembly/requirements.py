"""Refuses a plug-in that needs more than the model offers, and says what to add."""

from __future__ import annotations

import inspect
from collections.abc import Mapping

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import is_number, is_static, label
from iamkit._basics.errors import IamkitError, warn
from iamkit._contract.feedback import Feedback, has_event
from iamkit._contract.model import Variable
from iamkit._contract.plugin import CostTransformation, Metric

_TO_ADD = {
    "emissions": "add `step.emissions_pulse` to emissions",
    "forcing": "add `step.extra_forcing` to radiative forcing",
    "output_level": "multiply gross output by `step.output_level`",
}


def check_requirements(assembly: Assembly, variables: Mapping[str, Variable]) -> None:
    model = assembly.model
    for plugin in assembly.plugins():
        for member in ("reads", "levers", "added_streams"):
            names = getattr(plugin, member, ())
            if isinstance(names, str):
                raise IamkitError(f'{type(plugin).__name__}.{member} is text. Make it a tuple: ("{names}",).')
    for feedback in assembly.all("feedback"):
        if isinstance(feedback, CostTransformation):
            raise IamkitError(
                f"{type(feedback).__name__} is both a Feedback and a CostTransformation, which share `update`. "
                "Split it in two."
            )
        if isinstance(feedback.shocks, bool) or not isinstance(feedback.shocks, int) or feedback.shocks < 0:
            raise IamkitError(f"{type(feedback).__name__}.shocks is {feedback.shocks!r}. Give a count, as a ClassVar.")
        if inspect.ismethod(getattr(feedback, "hazard", None)) and not has_event(feedback):
            raise IamkitError(f"{type(feedback).__name__}.hazard is never called. Name the method `hazard_rate`.")
        for lever in feedback.levers:
            if lever not in model.levers:
                raise IamkitError(f"{label(feedback)} pulls the lever {lever!r}, {_remedy(assembly, lever)}")

    setting = assembly.setting()
    for plugin in assembly.plugins():
        if not isinstance(plugin, Metric | Feedback | CostTransformation) and (idle := plugin.variables(setting)):
            warn(
                f"{label(plugin)} declares {', '.join(idle)}, which nothing computes. Derive it from "
                "iamkit.Metric as well, or remove `variables`."
            )
    in_the_loop = {place for hook in ("policy", "feedback", "cost_transformation") for place in assembly.places(hook)}
    measured = {
        name
        for place, metric in zip(assembly.places("metrics"), assembly.all("metrics"), strict=True)
        if place not in in_the_loop
        for name in metric.variables(setting)
    }
    readable = [
        name for name, its in variables.items() if its.dims == ("year",) and name.removeprefix("world_") not in measured
    ]
    for plugin in assembly.plugins():
        for name in plugin.reads:
            if "." in name:
                _check_parameter(assembly, name, label(plugin))
                continue
            # A global model's variables are the world's, so one plug-in can serve both kinds.
            if name not in readable and (model.regions or name.removeprefix("world_") not in readable):
                unknown = IamkitError.unknown("variable", name, readable, f"{label(plugin)} on {type(model).__name__}")
                raise IamkitError(
                    f"{unknown} To offer it, declare it in the model's `variables` and return it from `produce`."
                )


def _check_parameter(assembly: Assembly, path: str, reader: str) -> None:
    numbers = [
        known
        for known, _, attribute, value in assembly.fields()
        if is_number(value) and not is_static(attribute, value)
    ]
    if path not in numbers:
        raise IamkitError.unknown("numeric parameter", path, numbers, reader)


def _remedy(assembly: Assembly, lever: str) -> str:
    model, gas = assembly.model, lever.removesuffix("_emissions")
    name, levers = type(model).__name__, tuple(model.levers)
    if lever not in _TO_ADD and gas == lever:
        return f"which does not exist. Use {', '.join(_TO_ADD)} or <gas>_emissions; costs need no lever."
    other = "" if lever in _TO_ADD else "Give it a climate part that has this gas. Or, "
    return (
        f"which {name} does not honour. {other or 'To add it: '}in its `produce`, {instruction_for_lever(lever)}, "
        f"and declare `levers = {(*levers, lever)}` in the class."
    )


def instruction_for_lever(lever: str) -> str:
    """Say what a model must do to honour a lever."""
    gas = lever.removesuffix("_emissions")
    return _TO_ADD.get(lever, f'add `step.extra_gases.get("{gas}", 0)` to the emissions of that gas')
