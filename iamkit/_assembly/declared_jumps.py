"""Finds the parts that say they jump, and points out a derivative that is taken across them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import jax

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import Component, fields
from iamkit._basics.errors import warn


def declared_jumps(assembly: Assembly) -> list[str]:
    """Return the classes, among the model, the plug-ins and their parts, that have `has_jumps`."""
    return [type(part).__name__ for part in _nested(assembly.parts.values()) if part.has_jumps]


def check_jumps(assembly: Assembly) -> None:
    """Warn for each plug-in that has a `remedy_for_jumps`, if anything jumps."""
    if jumping := declared_jumps(assembly):
        for part in _nested(assembly.parts.values()):
            if remedy := getattr(part, "remedy_for_jumps", None):
                warn(
                    f"{type(part).__name__} takes a derivative, which misses the jumps of {jumping[0]} "
                    f"and may be far too low. {remedy}"
                )


def _nested(held: Iterable[object]) -> Iterator[Component]:
    for part in jax.tree.leaves(list(held), is_leaf=lambda item: isinstance(item, Component)):
        if isinstance(part, Component):
            yield part
            yield from _nested(getattr(part, attribute.name) for attribute in fields(part))
