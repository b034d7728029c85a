"""The fields of models and plug-ins: finding, replacing and comparing them."""

import functools
import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

import iamkit
from iamkit import Component, IamkitError, Table

Place = tuple[str, ...]
"""The key of a model or plug-in, and the names that lead from it to a field."""

installed = functools.cache(iamkit.installed)


@attrs.frozen(eq=False)
class Parameter:
    """A field at its place, with its value and the distribution that stands in for that, if any."""

    place: Place
    field: Any
    value: Any
    distribution: Any = None

    @property
    def path(self) -> str:
        return ".".join(self.place)

    @property
    def declared(self) -> Mapping[str, Any]:
        return self.field.metadata


def registered_name(kind: str, cls: type) -> str | None:
    return next((name for name, found in installed(kind).items() if found is cls), None)


def summary(cls: type) -> str:
    return (inspect.getdoc(cls) or "").partition("\n")[0].replace("`", "")


def in_words(name: str) -> str:
    return name.replace("_", " ").replace(".", ": ").capitalize()


def is_part(value: object) -> bool:
    return isinstance(value, Component) and not isinstance(value, Table)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def fields_of(cls: type) -> list[Any]:
    return [field for field in attrs.fields(cls) if field.init] if attrs.has(cls) else []


def plain(cls: type) -> Any:
    """Return an instance with its defaults, or None if the class needs arguments."""
    try:
        return cls()
    except (TypeError, IamkitError):
        return None


def walk(part: Component, place: Place) -> Iterator[Parameter]:
    """Yield every field, a part before its own."""
    for field in fields_of(type(part)):
        value, here = getattr(part, field.name), (*place, field.name)
        if isinstance(value, Mapping):
            yield from (Parameter((*here, key), field, item) for key, item in value.items())
        elif not field.metadata.get("note"):
            yield Parameter(here, field, value)
            if is_part(value):
                yield from walk(value, here)


def replaced(owner: Any, names: Place, value: Any) -> Any:
    if not names:
        return value
    if isinstance(owner, Mapping):
        return {**owner, names[0]: replaced(owner[names[0]], names[1:], value)}
    alias = attrs.fields_dict(type(owner))[names[0]].alias
    return attrs.evolve(owner, **{str(alias): replaced(getattr(owner, names[0]), names[1:], value)})


def same(one: Any, other: Any) -> bool:
    if hasattr(one, "shape") or hasattr(other, "shape"):
        return np.array_equal(one, other)
    return one is other or bool(one == other)


def arguments(component: Component) -> dict[str, Any]:
    """Return what its class must be given to make it again."""
    given = {}
    for field in fields_of(type(component)):
        if not same(value := getattr(component, field.name), field.default):
            given[field.alias] = value
    return given


def changes(part: Component, usual: Component, path: str = "model") -> dict[str, Any]:
    """Return the values by dotted path that turn `usual` into `part`. A part of another class precedes its fields."""
    found: dict[str, Any] = {}
    for field in fields_of(type(part)):
        value, old, here = getattr(part, field.name), getattr(usual, field.name), f"{path}.{field.name}"
        if is_part(value) and type(value) is not type(old):
            found[here] = old = plain(type(value)) or value
        if is_part(value):
            found |= changes(value, old, here)
        elif isinstance(value, Mapping):
            found |= {f"{here}.{key}": item for key, item in value.items() if not same(item, old.get(key))}
        elif not same(value, old):
            found[here] = value
    return found
