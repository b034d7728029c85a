"""Notices that a user has edited code, or a value that it reads, and then drops what was compiled from it.

JAX runs Python code once and compiles what it saw, global values included. Without this check, a function that is
defined again in a notebook would go on giving its old numbers.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping

from iamkit._basics.compilation.caches import clear_caches
from iamkit._basics.component import Component, fields, is_static
from iamkit._basics.introspection.dependencies import UNREADABLE, Digests, dependencies, named_files

_MOST_REMEMBERED = 10_000  # a loop that makes a new function in every turn must not fill the memory

# What each class and static field, and each global variable, was when it was last used.
_last_seen: dict[object, Digests | str] = {}
_lock = threading.RLock()


def forget_edited_code(components: Iterable[Component]) -> None:
    """Clear the caches of compiled code if anything that these components depend on has changed, or may have."""
    current: dict[object, Digests | str] = {}
    unreadable = False
    for subject in dict.fromkeys(_compiled_in(list(components))):
        digests = current[subject] = dependencies(subject)
        unreadable = unreadable or UNREADABLE in digests
        # A new function may call an old one that JAX has traced, so global variables are also followed by name.
        current |= {key: text for key, text in digests.items() if key.kind == "value" and key.name.isidentifier()}
    with _lock:
        edited = any(_last_seen.get(key, now) != now for key, now in current.items())
        full = len(_last_seen) > _MOST_REMEMBERED
        if edited or unreadable or full:
            clear_caches()
        if full:
            _last_seen.clear()
        _last_seen.update(current)


def _compiled_in(value: object) -> Iterator[object]:
    """Yield what becomes part of the compiled program: the class of each component, and its static fields."""
    if isinstance(value, Component):
        yield type(value)
        for attribute in fields(value):
            held = getattr(value, attribute.name)
            if type(held) is float or attribute.metadata.get("note"):
                continue
            if not is_static(attribute, held):
                yield from _compiled_in(held)
            elif _can_change(held):
                yield held
    elif isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _compiled_in(item)


def _can_change(static_value: object) -> bool:
    """Say whether a static field can stay equal to itself while what it stands for changes."""
    if isinstance(static_value, tuple):
        return any(map(_can_change, static_value))
    if isinstance(static_value, str):
        return bool(named_files(static_value))
    return not isinstance(static_value, int | float | None)
