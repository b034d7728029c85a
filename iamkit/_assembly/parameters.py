"""Turns new values at dotted paths into the parts and distributions of the next assembly."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import checked_median, is_uncertain, own_shape
from iamkit._assembly.distributions.dependence import JointMember, TableRows
from iamkit._assembly.distributions.joint import Joint, is_multivariate_normal, is_table_of_draws, normal_members
from iamkit._assembly.distributions.marginal import Independent, holds_distribution, is_distribution
from iamkit._assembly.hooks import name_plugins
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.component import Component, Location, is_number, replace
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.table import Table
from iamkit._basics.units.labels import region_order
from iamkit._basics.units.quantity import depends_on_model, fit


def with_parameters(assembly: Assembly, parameters: Any) -> Assembly:
    """Return the assembly with these values, distributions or whole parts. It must then be assembled again."""
    given = by_path(parameters)
    check_jax([value for value in given.values() if not is_uncertain(value)])
    swapped, changes = _swap(assembly, given)
    swaps = [".".join(location) for location in changes]
    inside = [path for path in assembly.uncertain if path.startswith(tuple(f"{swap}." for swap in swaps))]
    uncertain = {path: law for path, law in assembly.uncertain.items() if path not in inside + swaps}
    declared: dict[str, Any] = {path: rest for path, *rest in swapped.fields()}
    for path, value in given.items():
        if path in swaps:
            continue
        if path not in declared:
            siblings = [known for known in declared if known.split(".")[0] == str(path).split(".")[0]]
            raise IamkitError.unknown("parameter", path, siblings or declared)
        location, attribute, old = declared[path]
        if not (is_uncertain(value) or holds_distribution(value)):
            changes[location] = value
            uncertain.pop(path, None)
            continue
        uncertain[path] = law = _placed(path, value, attribute, assembly)
        if (objection := attribute.metadata.get("if_drawn")) and not isinstance(law, JointMember):
            warn(f"{path} has a distribution of its own. {objection}")
        if is_number(old) and (shape := _shape(path, law, np.shape(old))) != np.shape(old):
            changes[location] = checked_median(path, law, shape)  # so that the field and the checks judge the shape
    # All in one go, so that no validator sees a new part without the values given for it.
    parts = replace(assembly.parts, changes, validate=True)
    if dropped := [path for path in inside if path not in given]:
        warn(
            f"Replacing {' and '.join(swaps)} drops the distribution of {', '.join(dropped)}. Give the new part its "
            "distributions or numbers at those paths in the same call, or replace it before making it uncertain."
        )
    return attrs.evolve(assembly, parts=parts, uncertain=uncertain)


def by_path(parameters: Any) -> dict[str, Any]:
    """Return one entry for each dotted path, whichever way joint laws were given."""
    if is_table_of_draws(parameters):
        return dict(Joint(parameters))
    if not isinstance(parameters, Mapping):
        raise IamkitError(f"with_parameters takes a dict from dotted paths to values, not {parameters!r}.")
    given: dict[str, Any] = {}
    for key, value in parameters.items():
        if isinstance(value, Joint):
            raise IamkitError(f"A Joint names its own paths, so it cannot stand at {key}. Merge it in with `|`.")
        given |= normal_members(key, value) if is_multivariate_normal(value) else {key: value}
    return given


def _swap(assembly: Assembly, given: Mapping[str, Any]) -> tuple[Assembly, dict[Location, Any]]:
    """Put whole parts in place unchecked, the outermost first, to learn which paths there will be."""
    swaps: dict[Location, Any] = {}
    places = assembly.locations()
    for path in sorted(given, key=lambda path: str(path).count(".")):
        value, depth = given[path], str(path).count(".") + 1
        if path in places:
            whole = places[path] if isinstance(value, Component) and not isinstance(value, Table) else ()
        else:
            whole = next((at[:depth] for at in places.values() if depth > 1 and ".".join(at[:depth]) == path), ())
        if whole:
            swaps[whole], assembly = value, assembly.override({whole: value})
            places = assembly.locations()
    return assembly, swaps


def _placed(path: str, law: Any, attribute: attrs.Attribute[Any], assembly: Assembly) -> Any:
    """Return the law with its entries in the order of the model's regions, and its draws in the field's unit."""
    law, regions = law if is_uncertain(law) else Independent(law), assembly.model.regions
    try:
        if isinstance(law, Independent) and isinstance(law.laws, dict):
            listed = list(law.laws.values())
            return Independent([listed[place] for place in region_order(list(law.laws), regions)])
        if isinstance(law, JointMember) and law.regions:
            law = attrs.evolve(law, law=law.law[..., region_order(law.regions, regions)], regions=())
        if isinstance(law, JointMember) and law.unit:
            law = attrs.evolve(law, law=_converted(path, law, attribute.metadata.get("unit")), unit=None)
    except IamkitError as error:
        raise IamkitError(f"{path}: {error}") from None
    return law


def _converted(path: str, column: JointMember, unit: str | None) -> np.ndarray:
    if column.unit == unit:
        return column.law
    if unit is None or depends_on_model(unit):
        raise IamkitError(
            f"its draws are in {column.unit!r}, but its own unit depends on the model or is not declared. "
            "Convert them, and give them without a unit."
        )
    way = fit(str(column.unit), unit)
    if way.guess:
        warn(f"{path} is drawn in {column.unit!r} and needed in {unit!r}: {way.guess}. Check that.")
    return np.asarray(way.apply(column.law))


def _shape(path: str, law: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of a draw, and point out a law that is easily taken for something else."""
    try:
        own = own_shape(law)
    except ValueError:
        raise IamkitError(f"The lists of distributions for {path} differ in length. Give a full array.") from None
    if is_distribution(law) and np.prod(shape) > 1:
        warn(
            f"{path} has {np.prod(shape)} entries, and one distribution moves them together. For a draw of each give "
            f'iamkit.Independent(law); to keep them together, iamkit.Joint({{"{path}": law}}, correlation=1).'
        )
    if own is None and isinstance(law, JointMember) and isinstance(law.source, TableRows) and np.prod(shape) > 1:
        warn(f"{path} has {np.prod(shape)} entries, and all get the one number in each row. Give an array in each.")
    return own or shape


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
