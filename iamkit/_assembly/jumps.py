"""Points out a derivative that is taken across jumps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from iamkit._basics.component import Component, fields
from iamkit._basics.errors import warn


def check_jumps(parts: Iterable[Component]) -> None:
    """Warn for each plug-in that has a `remedy_for_jumps`, if the model, a part or a plug-in `has_jumps`."""
    everything = list(_nested(parts))
    if jumping := next((part for part in everything if part.has_jumps), None):
        for part in everything:
            if remedy := getattr(part, "remedy_for_jumps", None):
                warn(
                    f"{type(part).__name__} takes a derivative, which misses the jumps of {type(jumping).__name__} "
                    f"and may be far too low. {remedy}"
                )


def _nested(parts: Iterable[object]) -> Iterator[Component]:
    for part in parts:
        if isinstance(part, Component):
            yield part
            yield from _nested(getattr(part, attribute.name) for attribute in fields(part))
