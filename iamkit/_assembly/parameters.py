"""Turns new values at dotted paths into the parts and distributions of the next assembly."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions import is_distribution
from iamkit._assembly.wiring import name_plugins
from iamkit._basics.component import replace
from iamkit._basics.errors import IamkitError
from iamkit._basics.xla import check_jax


def with_parameters(assembly: Assembly, parameters: Mapping[str, Any]) -> Assembly:
    """Return the assembly with these values, distributions or whole parts. It must then be assembled again."""
    if not isinstance(parameters, Mapping):
        raise IamkitError(f"with_parameters takes a dict from dotted paths to values, not {parameters!r}.")
    check_jax(list(parameters.values()))
    places = assembly.locations()
    wholes = {".".join(at[:depth]): at[:depth] for at in places.values() for depth in range(2, len(at))}
    if swaps := {path: value for path, value in parameters.items() if path in wholes}:
        kept = {p: d for p, d in assembly.uncertain.items() if not p.startswith(tuple(f"{s}." for s in swaps))}
        parts = replace(assembly.parts, {wholes[path]: value for path, value in swaps.items()}, validate=True)
        rest = {path: parameters[path] for path in parameters if path not in swaps}
        return with_parameters(attrs.evolve(assembly, parts=parts, uncertain=kept), rest)
    for path in parameters:
        if path not in places:
            siblings = [known for known in places if known.split(".")[0] == str(path).split(".")[0]]
            raise IamkitError.unknown("parameter", path, siblings or places)
    fixed = {path: value for path, value in parameters.items() if not is_distribution(value)}
    uncertain = {path: value for path, value in {**assembly.uncertain, **parameters}.items() if path not in fixed}
    parts = replace(assembly.parts, {places[path]: value for path, value in fixed.items()}, validate=True)
    return attrs.evolve(assembly, parts=parts, uncertain=uncertain)


def without(assembly: Assembly, types: tuple[type, ...]) -> Assembly:
    """Return the assembly without the plug-ins of these classes. It must then be assembled again."""
    parts = {name: part for name, part in assembly.parts.items() if name == "model" or not isinstance(part, types)}
    attached = [name for name in parts if name != "model" and name not in assembly.defaults]
    # Removing one of two namesakes renumbers the other, and its distributions must follow.
    names = {name: name for name in parts}
    names |= dict(zip(attached, name_plugins(parts[name] for name in attached), strict=True))
    places = assembly.locations()
    uncertain = {
        ".".join((names[places[path][0]], *places[path][1:])): distribution
        for path, distribution in assembly.uncertain.items()
        if places[path][0] in names
    }
    return attrs.evolve(assembly, parts=parts, uncertain=uncertain)
