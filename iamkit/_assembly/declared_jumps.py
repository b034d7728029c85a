"""Finds the components that declare discontinuities (`has_jumps`), and warns of derivatives taken across them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import jax

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import Component, fields
from iamkit._basics.errors import warn


def declared_jumps(assembly: Assembly) -> list[str]:
    """Return the names of the classes, among the model, the plug-ins and their parts, that set `has_jumps`."""
    return [type(part).__name__ for part in _components(assembly.parts.values()) if part.has_jumps]


def check_jumps(assembly: Assembly) -> None:
    """If anything jumps, warn for each plug-in that takes a derivative. Such a plug-in has a `remedy_for_jumps`."""
    discontinuous = declared_jumps(assembly)
    if not discontinuous:
        return
    for part in _components(assembly.parts.values()):
        remedy = getattr(part, "remedy_for_jumps", None)
        if remedy:
            warn(
                f"{type(part).__name__} takes a derivative, which misses the jumps of {discontinuous[0]} "
                f"and may be far too low. {remedy}"
            )


def _components(values: Iterable[object]) -> Iterator[Component]:
    """Yield the components among the values and all those inside them, depth first."""
    for leaf in jax.tree.leaves(list(values), is_leaf=lambda item: isinstance(item, Component)):
        if isinstance(leaf, Component):
            yield leaf
            yield from _components(getattr(leaf, attribute.name) for attribute in fields(leaf))
