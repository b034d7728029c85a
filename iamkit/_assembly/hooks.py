"""Asks the attached plug-ins which hooks they fill, and refuses combinations that make no sense."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import pluggy

from iamkit._basics.component import Component, Location, check_component, fields, label
from iamkit._basics.errors import IamkitError, blame, warn
from iamkit._contract import hookspecs
from iamkit._contract.feedback import Feedback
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
    "feedback": Feedback,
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
    for remark in _check_methods(cls):
        warn(remark)
    check_component(plugin)


@functools.lru_cache(maxsize=256)
def _check_methods(cls: type) -> list[str]:
    """Refuse misspellings, and return a remark on each method that would do something in another kind of plug-in."""
    kind, methods = cls.__name__, dict(inspect.getmembers(cls, inspect.isfunction))
    answered = {name: options["specname"] or name for name, f in methods.items() if (options := _marked(f))}
    for hook in answered.values():
        if hook not in HOOKS:
            raise IamkitError.unknown("hook", hook, HOOKS, kind)
    if not issubclass(cls, Plugin) or not answered:
        bases = ", ".join(base.__name__ for base in HOOKS.values())
        raise IamkitError(f"{kind} is not a plug-in that fills a hook. Derive it from one of iamkit's {bases}.")
    known = {name for base in HOOKS.values() if issubclass(cls, base) for name in dir(base) if name[0] != "_"}
    # Only methods of the bases count, so that what a later release adds to all components refuses no old helper.
    inherited = {name for name in known - vars(cls).keys() - vars(Component).keys() if name != "reads"}
    for name in methods.keys() - known - answered.keys():
        if name[0] != "_" and (meant := difflib.get_close_matches(name, inherited, n=1, cutoff=0.88)):
            raise IamkitError(
                f"{kind}.{name} is never called. Did you mean {meant[0]!r}? If it is a helper, start it with `_`."
            )
    remarks = [
        f"{kind}.{name} is marked `{option}`, which has no effect: hooks act in the order attached. Remove the mark."
        for name in answered
        for option in ("tryfirst", "trylast", "wrapper", "hookwrapper")
        if _marked(methods[name])[option]
    ]
    for name, callers in _callers().items():
        own = methods.get(name) not in (None, *(getattr(base, name, None) for base in HOOKS.values()))
        if own and not issubclass(cls, callers) and not _calls(methods.values(), name):
            bases = " or ".join(f"iamkit.{base.__name__}" for base in callers)
            remarks.append(
                f"{kind}.{name} is never called, since only a {bases} has it. Derive from that, or remove it."
            )
    return remarks


@functools.cache
def _callers() -> dict[str, tuple[type[Plugin], ...]]:
    """Return the kinds of plug-in on which the kernel calls each method."""
    callers: dict[str, tuple[type[Plugin], ...]] = {}
    for hook, base in HOOKS.items():
        for name, method in vars(base).items():
            if inspect.isfunction(method) and name[0] != "_" and name != hook:
                callers[name] = (*callers.get(name, ()), base)
    in_the_loop = (Policy, Feedback, CostTransformation)
    callers |= dict.fromkeys(["free_parameters", "further_starts"], in_the_loop)
    return callers | {"drivers": (*in_the_loop, Discounting)}


def _calls(methods: Iterable[Any], name: str) -> bool:
    """Say whether the class uses that name itself, as a helper."""
    return any(name in method.__code__.co_names for method in methods)


def _marked(function: Any) -> Any:
    return getattr(function, "iamkit_impl", None)


class _Manager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: Any, name: str) -> pluggy.HookimplOpts | None:
        """Spare pluggy its slow look at every other attribute, which each change of a parameter would pay for."""
        may_answer = name in HOOKS or _marked(getattr(type(plugin), name, None))
        return super().parse_hookimpl_opts(plugin, name) if may_answer else None


def wire(plugins: Mapping[str, Plugin]) -> tuple[tuple[str, Location], ...]:
    """Call each hook once on each plug-in, and return where the answers are, in the order attached."""
    manager = _Manager("iamkit")
    manager.add_hookspecs(hookspecs)
    for name, plugin in plugins.items():
        if any(plugin is other or plugin == other for _, other in manager.list_name_plugin()):
            raise IamkitError(f"{label(plugin)} is attached twice. Attach it once, or remove it with `without`.")
        try:
            manager.register(plugin, name)
        except pluggy.PluginValidationError as error:
            raise IamkitError(f"{label(plugin)}: a hook takes no argument but `self`. {error}") from None
    slots = []
    for hook in HOOKS:
        answers = {}
        for name in dict.fromkeys(answerer.plugin_name for answerer in getattr(manager.hook, hook).get_hookimpls()):
            others = [plugin for other, plugin in plugins.items() if other != name]
            with blame(plugins[name], hook):
                answers[name] = manager.subset_hook_caller(hook, others)()
        in_order = [(name, answer) for name in plugins for answer in answers.get(name, ())]
        slots += [(hook, (name, *_field_of(plugins[name], hook, answer))) for name, answer in in_order]
        _check_room(hook, [answer for _, answer in in_order])
    return tuple(slots)


def _field_of(plugin: Plugin, hook: str, answer: Any) -> Location:
    """Return the field in which a plug-in holds its answer, or nothing if it answered with itself."""
    own: dict[Location, Any] = {(): plugin} | {(field.name,): getattr(plugin, field.name) for field in fields(plugin)}
    for place, candidate in own.items():
        if candidate is answer and isinstance(answer, HOOKS[hook]):
            return place
    raise IamkitError(
        f"The {hook} hook was answered with {answer!r}. Return the plug-in itself or one of its "
        f"fields, derived from iamkit.{HOOKS[hook].__name__}, so that its numbers stay parameters."
    )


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
