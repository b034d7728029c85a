"""Asks the attached plug-ins which hooks they fill, and refuses combinations that make no sense."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import pluggy

from iamkit._basics.component import Component, Location, check_component, fields, label
from iamkit._basics.errors import IamkitError, blame
from iamkit._contract import hooks
from iamkit._contract.plugin import (
    Constraint,
    CostTransformation,
    DiscountCurve,
    Discounting,
    Metric,
    Objective,
    Plugin,
    Policy,
)

HOOKS: dict[str, type[Plugin]] = {
    "discount_curve": DiscountCurve,
    "discounting": Discounting,
    "policy": Policy,
    "cost_transformation": CostTransformation,
    "metrics": Metric,
    "objective": Objective,
    "constraints": Constraint,
}
_AT_MOST_ONE = ("discount_curve", "discounting", "objective")


def name_plugins(plugins: Iterable[Plugin]) -> dict[str, Plugin]:
    """Give each plug-in the start of its parameter paths; a repeated name is numbered."""
    named: dict[str, Plugin] = {}
    for plugin in plugins:
        name, count = plugin.name, 1
        while name in named or name == "model":
            count += 1
            name = f"{plugin.name}_{count}"
        named[name] = plugin
    return named


def check_plugin_class(plugin: Any) -> None:
    """Catch misspelt hooks and methods, which would otherwise never be called."""
    if isinstance(plugin, type):
        raise IamkitError(f"{plugin.__name__} is a class. Attach an instance: {plugin.__name__}(...).")
    if isinstance(plugin, list | tuple):
        raise IamkitError("`attach` takes plug-ins one by one. Unpack the list: attach(*plugins).")
    if isinstance(plugin, Component) and not isinstance(plugin, Plugin):
        raise IamkitError(
            f"{type(plugin).__name__} is not a plug-in that fills a hook. A part belongs in its model, as in "
            "Dice2016(damage=...), and a plug-in derives from a base such as iamkit.Policy."
        )
    cls: Any = type(plugin)
    _check_methods(cls)
    check_component(plugin)


@functools.lru_cache(maxsize=256)
def _check_methods(cls: type) -> None:
    kind, methods = cls.__name__, dict(inspect.getmembers(cls, inspect.isfunction))
    answered = {name: options["specname"] or name for name, f in methods.items() if (options := _marked(f))}
    for hook in answered.values():
        if hook not in HOOKS:
            raise IamkitError.unknown("hook", hook, HOOKS, kind)
    if not issubclass(cls, Plugin) or not answered:
        bases = ", ".join(base.__name__ for base in HOOKS.values())
        raise IamkitError(f"{kind} is not a plug-in that fills a hook. Derive it from one of iamkit's {bases}.")
    known = {name for base in HOOKS.values() if issubclass(cls, base) for name in dir(base) if name[0] != "_"}
    inherited = known - vars(cls).keys()
    for name in methods.keys() - known - answered.keys():
        if name[0] != "_" and (meant := difflib.get_close_matches(name, inherited, n=1, cutoff=0.88)):
            raise IamkitError(
                f"{kind}.{name} is never called. Did you mean {meant[0]!r}? If it is a helper, start it with `_`."
            )


def _marked(function: Any) -> Any:
    return getattr(function, "iamkit_impl", None)


def wire(plugins: Mapping[str, Plugin]) -> dict[str, list[Location]]:
    """Call each hook once, and return where its answers are, in the order attached."""
    manager = pluggy.PluginManager("iamkit")
    manager.add_hookspecs(hooks)
    places: dict[int, Location] = {}
    for name, plugin in plugins.items():
        if any(plugin is other or plugin == other for _, other in manager.list_name_plugin()):
            raise IamkitError(f"{label(plugin)} is attached twice. Attach it once, or remove it with `without`.")
        try:
            manager.register(plugin, name)
        except pluggy.PluginValidationError as error:
            raise IamkitError(f"{label(plugin)}: a hook takes no argument but `self`. {error}") from None
        places |= {id(getattr(plugin, field.name)): (name, field.name) for field in fields(plugin)}
        places[id(plugin)] = (name,)
    slots = {}
    for hook, base in HOOKS.items():
        caller = getattr(manager.hook, hook)
        with blame(manager, f"hook.{hook}"):
            answers = caller()
        for answer in answers:
            if not isinstance(answer, base) or id(answer) not in places:
                raise IamkitError(
                    f"The {hook} hook was answered with {answer!r}. Return the plug-in itself or one of its "
                    f"fields, derived from iamkit.{base.__name__}, so that its numbers stay parameters."
                )
        # pluggy calls the last registered first and honours tryfirst; only the order attached may count.
        answers.sort(key=lambda answer: list(plugins).index(places[id(answer)][0]))
        _check_room(hook, answers)
        slots[hook] = [places[id(answer)] for answer in answers]
    return slots


def _check_room(hook: str, answers: list[Any]) -> None:
    taken: dict[str, Plugin] = {}
    for answer in answers:
        required = {"policy": "control", "constraints": "variable"}.get(hook)
        if required and not isinstance(getattr(answer, required, None), str):
            raise IamkitError(f"{type(answer).__name__} does not name its {required}. Give it a `{required}` field.")
        if hook == "policy" or hook in _AT_MOST_ONE:
            slot = f"the policy for {answer.control}" if hook == "policy" else f"the {hook} hook"
            if slot in taken:
                raise IamkitError(
                    f"{label(taken[slot])} and {label(answer)} both fill {slot}, which takes one. "
                    f"Remove the first with `scenario.without({type(taken[slot]).__name__})`."
                )
            taken[slot] = answer
