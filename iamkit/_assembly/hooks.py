"""Finds out, through pluggy, which hooks the attached plug-ins fill, and refuses misspellings and conflicts."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Iterable, Mapping
from types import FunctionType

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
"""The base class of the plug-ins that fill each hook."""

_AT_MOST_ONE = ("discount_curve", "discounting", "objective")
_REQUIRED_FIELD = {"policy": "control", "constraints": "variable"}
_IGNORED_PLUGGY_OPTIONS = ("tryfirst", "trylast", "wrapper", "hookwrapper")


def name_plugins(plugins: Iterable[Plugin]) -> dict[str, Plugin]:
    """Return the plug-ins by the first name of their parameter paths. A repeated name is numbered: `limit_2`."""
    named: dict[str, Plugin] = {}
    for plugin in plugins:
        name = plugin.name
        count = 1
        while name in named or name == "model":
            count += 1
            name = f"{plugin.name}_{count}"
        named[name] = plugin
    return named


def check_plugin_class(plugin: Plugin) -> None:
    """Refuse what is not a plug-in, and catch misspelt hooks and methods, which would otherwise never be called."""
    if isinstance(plugin, type):
        raise IamkitError(f"{plugin.__name__} is a class. Attach an instance: {plugin.__name__}(...).")
    if isinstance(plugin, list | tuple):
        raise IamkitError("`attach` takes plug-ins one by one. Unpack the list: attach(*plugins).")
    if isinstance(plugin, Component) and not isinstance(plugin, Plugin):
        raise IamkitError(
            f"{type(plugin).__name__} is not a plug-in that fills a hook. A part belongs in its model, as in "
            "Dice2016(damage=...), and a plug-in derives from a base such as iamkit.Policy."
        )
    cls: type = type(plugin)
    for message in _check_methods(cls):
        warn(message)
    check_component(plugin)


@functools.lru_cache(maxsize=256)
def _check_methods(cls: type) -> list[str]:
    """Refuse a class with misspelt hooks or methods, and return warnings about what has no effect in it.

    The warnings are returned and not issued, so that the cache does not swallow them on a second call.
    """
    methods = dict(inspect.getmembers(cls, inspect.isfunction))
    hook_options = {}
    for name, method in methods.items():
        options = _hookimpl_options(method)
        if options:
            hook = options["specname"] or name
            if hook not in HOOKS:
                raise IamkitError.unknown("hook", hook, HOOKS, cls.__name__)
            hook_options[name] = options
    if not issubclass(cls, Plugin) or not hook_options:
        bases = ", ".join(base.__name__ for base in HOOKS.values())
        raise IamkitError(f"{cls.__name__} is not a plug-in that fills a hook. Derive it from one of iamkit's {bases}.")
    _check_spelling(cls, methods.keys() - hook_options.keys())
    return _ignored_option_warnings(cls, hook_options) + _uncalled_method_warnings(cls, methods)


def _check_spelling(cls: type, method_names: set[str]) -> None:
    """Refuse a public method whose name is close to that of an inherited one which the class does not override."""
    bases = [base for base in HOOKS.values() if issubclass(cls, base)]
    known = {name for base in bases for name in dir(base) if not name.startswith("_")}
    # Only methods of the bases count, so that what a later release adds to all components refuses no old helper.
    inherited = known - vars(cls).keys() - vars(Component).keys() - {"reads"}
    for name in method_names - known:
        if name.startswith("_"):
            continue
        similar = difflib.get_close_matches(name, inherited, n=1, cutoff=0.88)
        if similar:
            raise IamkitError(
                f"{cls.__name__}.{name} is never called. Did you mean {similar[0]!r}? "
                "If it is a helper, start it with `_`."
            )


def _ignored_option_warnings(cls: type, hook_options: Mapping[str, pluggy.HookimplOpts]) -> list[str]:
    """Return a warning for each option of `hookimpl` with which pluggy would reorder or wrap the calls."""
    return [
        f"{cls.__name__}.{name} is marked `{option}`, which has no effect: hooks act in the order attached. "
        "Remove the mark."
        for name, options in hook_options.items()
        for option in _IGNORED_PLUGGY_OPTIONS
        if options.get(option)
    ]


def _uncalled_method_warnings(cls: type, methods: Mapping[str, FunctionType]) -> list[str]:
    """Return a warning for each method that the kernel calls only on other kinds of plug-in."""
    messages = []
    for name, bases in _bases_by_method().items():
        if name not in methods or issubclass(cls, bases):
            continue
        is_inherited = any(methods[name] is getattr(base, name, None) for base in HOOKS.values())
        if is_inherited or _is_used_as_helper(name, methods.values()):
            continue
        kinds = " or ".join(f"iamkit.{base.__name__}" for base in bases)
        messages.append(
            f"{cls.__name__}.{name} is never called, since only a {kinds} has it. Derive from that, or remove it."
        )
    return messages


@functools.cache
def _bases_by_method() -> dict[str, tuple[type[Plugin], ...]]:
    """Return, for the name of each method, the kinds of plug-in on which the kernel calls it."""
    bases: dict[str, tuple[type[Plugin], ...]] = {}
    for hook, base in HOOKS.items():
        for name, method in vars(base).items():
            if inspect.isfunction(method) and not name.startswith("_") and name != hook:
                bases[name] = (*bases.get(name, ()), base)
    in_time_loop = (Policy, Feedback, CostTransformation)
    bases["free_parameters"] = in_time_loop
    bases["further_starts"] = in_time_loop
    bases["drivers"] = (*in_time_loop, Discounting)
    return bases


def _is_used_as_helper(name: str, methods: Iterable[FunctionType]) -> bool:
    """Say whether the code of any of the methods refers to that name."""
    return any(name in method.__code__.co_names for method in methods)


def _hookimpl_options(function: object) -> pluggy.HookimplOpts | None:
    """Return the options that the decorator `iamkit.hookimpl` left on a function, or None if it is not decorated."""
    return getattr(function, "iamkit_impl", None)


class _PluginManager(pluggy.PluginManager):
    def parse_hookimpl_opts(self, plugin: object, name: str) -> pluggy.HookimplOpts | None:
        """Skip attributes that cannot be hooks. Pluggy inspects each slowly, and does so for every new scenario."""
        if name in HOOKS or _hookimpl_options(getattr(type(plugin), name, None)):
            return super().parse_hookimpl_opts(plugin, name)
        return None


def wire(plugins: Mapping[str, Plugin]) -> tuple[tuple[str, Location], ...]:
    """Call each hook once on each plug-in, and return `Assembly.slots`: the location of what each call returned.

    Within a hook, the slots are in the order in which the plug-ins were attached.
    """
    if not plugins:  # every scenario starts so, and setting up a manager takes a tenth of a short run
        return ()
    manager = _register(plugins)
    slots = []
    for hook in HOOKS:
        answers = _call_hook(manager, hook, plugins)
        for name, answer in answers:
            slots.append((hook, (name, *_location_of_answer(plugins[name], hook, answer))))
        _check_conflicts(hook, [answer for _, answer in answers])
    return tuple(slots)


def _register(plugins: Mapping[str, Plugin]) -> _PluginManager:
    """Return a new pluggy manager with these plug-ins."""
    manager = _PluginManager("iamkit")
    manager.add_hookspecs(hookspecs)
    for name, plugin in plugins.items():
        if any(plugin is other or plugin == other for _, other in manager.list_name_plugin()):
            raise IamkitError(f"{label(plugin)} is attached twice. Attach it once, or remove it with `without`.")
        try:
            manager.register(plugin, name)
        except pluggy.PluginValidationError as error:
            raise IamkitError(f"{label(plugin)}: a hook takes no argument but `self`. {error}") from None
    return manager


def _call_hook(manager: _PluginManager, hook: str, plugins: Mapping[str, Plugin]) -> list[tuple[str, Plugin]]:
    """Return each answer to a hook with the name of the plug-in that gave it, in the order attached."""
    implementations = getattr(manager.hook, hook).get_hookimpls()
    answers = {}
    # One plug-in at a time, since pluggy does not say which plug-in an answer or an error came from.
    for name in dict.fromkeys(implementation.plugin_name for implementation in implementations):
        others = [plugin for other_name, plugin in plugins.items() if other_name != name]
        with blame(plugins[name], hook):
            answers[name] = manager.subset_hook_caller(hook, others)()
    return [(name, answer) for name in plugins for answer in answers.get(name, ())]


def _location_of_answer(plugin: Plugin, hook: str, answer: object) -> Location:
    """Return the field in which a plug-in holds its answer to a hook, or `()` if it answered with itself."""
    if isinstance(answer, HOOKS[hook]):
        if answer is plugin:
            return ()
        for field in fields(plugin):
            if getattr(plugin, field.name) is answer:
                return (field.name,)
    raise IamkitError(
        f"The {hook} hook was answered with {answer!r}. Return the plug-in itself or one of its "
        f"fields, derived from iamkit.{HOOKS[hook].__name__}, so that its numbers stay parameters."
    )


def _check_conflicts(hook: str, answers: list[Plugin]) -> None:
    """Refuse two policies for one control, or two answers to a hook that takes one.

    A policy must name its control for that, and a constraint must likewise name its variable.
    """
    required = _REQUIRED_FIELD.get(hook)
    filled_by: dict[str, Plugin] = {}
    for answer in answers:
        if required and not isinstance(getattr(answer, required, None), str):
            raise IamkitError(f"{type(answer).__name__} does not name its {required}. Give it a `{required}` field.")
        if hook == "policy" and isinstance(answer, Policy):
            slot = f"the policy for {answer.control}"
        elif hook in _AT_MOST_ONE:
            slot = f"the {hook} hook"
        else:
            continue
        if slot in filled_by:
            raise IamkitError(
                f"{label(filled_by[slot])} and {label(answer)} both fill {slot}, which takes one. "
                f"Remove the first with `scenario.without({type(filled_by[slot]).__name__})`."
            )
        filled_by[slot] = answer
