"""The base of models, their parts and plug-ins: frozen attrs classes whose numbers are pytree leaves."""

from __future__ import annotations

import copy
import functools
import inspect
import numbers
import reprlib
import weakref
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import attrs
import jax
import numpy as np

from iamkit._basics.compilation import settings  # noqa: F401 (they must precede any computation)
from iamkit._basics.compilation.tracing import holds_tracers
from iamkit._basics.errors import IamkitError

Location = tuple[str, ...]
"""Where a parameter is: the field names and keys that lead to it. Joined by dots, they are its path."""

C = TypeVar("C", bound="Component")

# Saved scenarios name their classes; looking them up here means a file never triggers an import.
KNOWN_CLASSES: weakref.WeakValueDictionary[str, type[Component]] = weakref.WeakValueDictionary()


class Component:
    """The base of every model, model part and plug-in. Decorate subclasses with `@attrs.frozen`.

    Numeric fields become parameters: they have a dotted path, can be swept, sampled and
    differentiated, and changing one never recompiles. Text, flags, functions and fields declared
    with `static=True` are part of the compiled program.

    Attributes:
        has_jumps: Results jump where some variable passes a threshold, on purpose. Derivatives miss that, so
            those who take them are warned, and `check_model` and `check_plugin` let it pass.
    """

    has_jumps: ClassVar[bool] = False
    _named_in_errors: ClassVar[bool] = True  # `blame` names the innermost such object in a traceback

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if missing := sorted(getattr(cls, "__abstractmethods__", ())):
            raise IamkitError(f"{cls.__name__} lacks {', '.join(missing)}. Define it, or check its spelling.")
        return super().__new__(cls)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))
        KNOWN_CLASSES[class_name(cls)] = cls

    def distributions(self, path: str = "model") -> dict[Any, Any]:
        """Return the published uncertainty, ready for `Scenario.with_parameters`. By default, that of the parts.

        Args:
            path: The dotted path at which this stands in a scenario.

        Returns:
            A distribution for each uncertain parameter, by its dotted path.
        """
        found: dict[Any, Any] = {}
        for attribute in fields(self):
            if isinstance(part := getattr(self, attribute.name), Component):
                found |= part.distributions(f"{path}.{attribute.name}")
        return found


def class_name(cls: type) -> str:
    """Name a class by its package, so that moving it between files does not break saved results."""
    return f"{cls.__module__.partition('.')[0]}.{cls.__qualname__}"


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | np.ndarray | jax.Array) and not isinstance(value, bool)


def fields(component: object) -> tuple[attrs.Attribute[Any], ...]:
    """Return the attrs fields of a class or instance, which may have none."""
    kind = component if isinstance(component, type) else type(component)
    return attrs.fields(kind) if attrs.has(kind) else ()


def is_static(attribute: attrs.Attribute[Any], value: object) -> bool:
    """Say whether a field's value is part of the compiled program, and not an argument of it."""
    if attribute.metadata.get("static"):
        return True
    if isinstance(value, tuple):
        return any(isinstance(item, str) for item in value)
    return isinstance(value, str | bool) or (callable(value) and not isinstance(value, Component))


class _FieldLayout(NamedTuple):
    """What JAX keeps of a flattened component: the names of its leaves, and its static fields with their values."""

    leaf_names: tuple[str, ...]
    static: tuple[tuple[str, Hashable], ...]


def _flatten(component: Component) -> tuple[list[Any], _FieldLayout]:
    leaves, names, static = [], [], []
    for attribute in fields(component):
        value = getattr(component, attribute.name)
        if is_static(attribute, value):
            static.append((attribute.name, None if attribute.metadata.get("note") else value))
        else:
            names.append(attribute.name)
            leaves.append(value)
    return leaves, _FieldLayout(tuple(names), tuple(static))


def _unflatten(cls: type[C], layout: _FieldLayout, leaves: Iterable[Any]) -> C:
    # Validators cannot check tracers, so __init__ is bypassed.
    component = object.__new__(cls)
    for name, value in (*zip(layout.leaf_names, leaves, strict=True), *layout.static):
        object.__setattr__(component, name, value)
    return component


def walk(component: Component) -> Iterator[tuple[Location, attrs.Attribute[Any], Any]]:
    """Yield the location, declaration and value of every field that is not itself a part, depth first."""
    for attribute in fields(component):
        value = getattr(component, attribute.name)
        if isinstance(value, Component) and not attribute.metadata.get("table"):
            for location, inner, leaf in walk(value):
                yield (attribute.name, *location), inner, leaf
        elif isinstance(value, Mapping):
            yield from (((attribute.name, key), attribute, item) for key, item in value.items())
        else:
            yield (attribute.name,), attribute, value


def lookup(owner: Any, location: Location) -> Any:
    """Return what is at a location inside a component or a dict."""
    for name in location:
        owner = owner[name] if isinstance(owner, Mapping) else getattr(owner, name)
    return owner


def replace(owner: Any, changes: Mapping[Location, Any], *, validate: bool) -> Any:
    """Return a copy with the fields at the given locations replaced.

    Each component is rebuilt once, so its validators never see only some of the changes. Without `validate` they do
    not run, and the values may be tracers.
    """
    values = {}
    for name in dict.fromkeys(location[0] for location in changes):
        value = changes[(name,)] if (name,) in changes else lookup(owner, (name,))
        deeper = {location[1:]: item for location, item in changes.items() if location[0] == name and location[1:]}
        values[name] = replace(value, deeper, validate=validate) if deeper else value
    if isinstance(owner, Mapping):
        return {**owner, **values}
    if validate:
        return attrs.evolve(owner, **values)
    owner = copy.copy(owner)
    for name, value in values.items():
        object.__setattr__(owner, name, value)
    return owner


def check_component(component: Component) -> None:
    """Refuse a class whose numbers would be frozen into compiled code, or are not finite."""
    name = type(component).__name__
    declared = {attribute.name for attribute in fields(component)}
    annotated = {key for key, kind in inspect.get_annotations(type(component)).items() if "ClassVar" not in str(kind)}
    stray = (annotated | set(getattr(component, "__dict__", ()))) - declared
    if stray:
        raise IamkitError(
            f"{name}.{min(stray)} is not an attrs field, so a change to it would go unnoticed. "
            f"Decorate {name} with @attrs.frozen and declare it as a field."
        )
    for attribute in fields(component):
        value = getattr(component, attribute.name)
        if isinstance(value, Component):
            check_component(value)
        elif is_static(attribute, value):
            try:
                hash(value)
            except TypeError:
                raise IamkitError(f"{name}.{attribute.name} is static but can change. Use a tuple.") from None
        elif "unit" not in attribute.metadata:  # iamkit.field has checked the others
            for leaf in jax.tree.leaves(value):
                if not is_number(leaf) or np.isnan(leaf).any():
                    raise IamkitError(
                        f"{name}.{attribute.name} holds {leaf!r}. Give a number, text, a function or a Component."
                    )


def label(component: object, default: object = None) -> str:
    """Return a repr that shows only the fields that differ from their defaults, or from those of `default`."""
    shown = []
    for attribute in fields(component):
        if attribute.metadata.get("note"):
            continue
        default_value: Any = getattr(default, attribute.name, attribute.default)
        if hasattr(default_value, "factory") and not getattr(default_value, "takes_self", True):
            default_value = default_value.factory()
        text = _text_if_changed(getattr(component, attribute.name), default_value)
        if text is not None:
            shown.append(f"{attribute.name}={text}")
    return f"{type(component).__name__}({', '.join(shown)})"


def _text_if_changed(value: Any, default: Any) -> str | None:
    if isinstance(value, Component):
        if type(value).__str__ is not object.__str__:  # it has a short name of its own
            return str(value)
        if type(value) is not type(default):
            return label(value)
        text = label(value, default)
        return None if text.endswith("()") else text
    if holds_tracers(value):
        return None
    if isinstance(value, np.ndarray | jax.Array) or isinstance(default, np.ndarray | list):
        if np.array_equal(value, np.asarray(default)):
            return None
        return f"<{np.size(value)} values>" if np.ndim(value) else f"{value}"
    if value != default:
        return getattr(value, "__name__", None) or reprlib.repr(value)
    return None


def full_name(component: object) -> str:
    """Name a component with the parts that were put into it, since one of those is the likelier cause of a fault."""
    swapped = []
    for attribute in fields(component):
        part, default = getattr(component, attribute.name), attribute.default
        if isinstance(part, Component) and isinstance(default, Component) and type(part) is not type(default):
            swapped.append(f"{attribute.name}={type(part).__name__}()")
    name = type(component).__name__
    return f"{name}({', '.join(swapped)})" if swapped else name
