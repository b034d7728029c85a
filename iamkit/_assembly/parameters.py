"""Changes an assembly: sets values, distributions and whole parts at dotted paths, and removes plug-ins."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly, ParameterField
from iamkit._assembly.distributions.blocks import checked_median, is_uncertain, stated_shape
from iamkit._assembly.distributions.dependence import JointMember, TableRows
from iamkit._assembly.distributions.joint import Joint, is_multivariate_normal, is_table_of_draws, normal_members
from iamkit._assembly.distributions.marginal import Distribution, Independent, holds_distribution, is_distribution
from iamkit._assembly.hooks import name_plugins
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.component import Component, Location, is_number, replace
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.table import Table
from iamkit._basics.units.labels import region_order
from iamkit._basics.units.quantity import conversion_to_field, depends_on_model


def with_parameters(assembly: Assembly, parameters: object) -> Assembly:
    """Return the assembly with these values, distributions or whole parts. It must then be assembled again."""
    given = parameters_by_path(parameters)
    check_jax([value for value in given.values() if not is_uncertain(value)])

    # A part that is replaced takes its distributions with it.
    with_new_parts, changes = _replace_parts(assembly, given)
    replaced_parts = [".".join(location) for location in changes]
    prefixes = tuple(f"{part}." for part in replaced_parts)
    inside_replaced_parts = [path for path in assembly.uncertain if path.startswith(prefixes)]
    uncertain = {
        path: distribution
        for path, distribution in assembly.uncertain.items()
        if path not in inside_replaced_parts and path not in replaced_parts
    }

    fields = {field.path: field for field in with_new_parts.fields()}
    for path, value in given.items():
        if path in replaced_parts:
            continue
        field = _field_at(path, fields)
        if is_uncertain(value) or holds_distribution(value):
            uncertain[path] = _distribution_for(field, value, assembly.model.regions)
            changes |= _reshape_to_draws(field, uncertain[path])
        else:
            changes[field.location] = value
            uncertain.pop(path, None)
    # All in one go, so that no validator sees a new part without the values given for it.
    parts = replace(assembly.parts, changes, validate=True)

    dropped = [path for path in inside_replaced_parts if path not in given]
    if dropped:
        warn(
            f"Replacing {' and '.join(replaced_parts)} drops the distribution of {', '.join(dropped)}. Give the new "
            "part its distributions or numbers at those paths in the same call, or replace it before making it "
            "uncertain."
        )
    return attrs.evolve(assembly, parts=parts, uncertain=uncertain)


def parameters_by_path(parameters: object) -> dict[str, Any]:
    """Return the argument of `with_parameters` with one entry for each dotted path.

    A table of draws and a multivariate normal distribution become one `JointMember` for each of their paths.
    """
    if is_table_of_draws(parameters):
        return dict(Joint(parameters))
    if not isinstance(parameters, Mapping):
        raise IamkitError(f"with_parameters takes a dict from dotted paths to values, not {parameters!r}.")
    given: dict[str, Any] = {}
    for key, value in parameters.items():
        if isinstance(value, Joint):
            raise IamkitError(f"A Joint names its own paths, so it cannot stand at {key}. Merge it in with `|`.")
        if is_multivariate_normal(value):
            given |= normal_members(key, value)
        else:
            given[key] = value
    return given


def _field_at(path: str, fields: Mapping[str, ParameterField]) -> ParameterField:
    """Return the parameter at a dotted path. If there is none, the error suggests one of the same model or plug-in."""
    if path not in fields:
        part_name = str(path).split(".")[0]
        siblings = [known for known in fields if known.split(".")[0] == part_name]
        raise IamkitError.unknown("parameter", path, siblings or fields)
    return fields[path]


def _replace_parts(assembly: Assembly, given: Mapping[str, Any]) -> tuple[Assembly, dict[Location, Any]]:
    """Put the given whole parts in place without validation, the outermost first, to learn which paths there will be.

    Returns:
        The assembly with the new parts, and those parts by location.
    """
    new_parts: dict[Location, Any] = {}
    locations = assembly.locations()
    for path in sorted(given, key=lambda path: str(path).count(".")):
        location = _location_of_part(path, given[path], locations)
        if location is not None:
            new_parts[location] = given[path]
            assembly = assembly.override({location: given[path]})
            locations = assembly.locations()
    return assembly, new_parts


def _location_of_part(path: str, value: object, locations: Mapping[str, Location]) -> Location | None:
    """Return the location at which a value replaces a whole part, or None if it does not."""
    if path in locations:
        is_part = isinstance(value, Component) and not isinstance(value, Table)
        return locations[path] if is_part else None
    # The path of a part is the start of its parameters' paths. A single name is the model or a plug-in, which stay.
    depth = str(path).count(".") + 1
    if depth > 1:
        for location in locations.values():
            if ".".join(location[:depth]) == path:
                return location[:depth]
    return None


def _distribution_for(field: ParameterField, value: object, regions: tuple[str, ...]) -> Distribution:
    """Return a given distribution with its entries in the order of the regions, and its draws in the field's unit."""
    distribution: Distribution = value if is_uncertain(value) else Independent(value)
    try:
        distribution = _in_region_order(distribution, regions)
        if isinstance(distribution, JointMember) and distribution.unit:
            distribution = attrs.evolve(distribution, law=_draws_in_field_unit(distribution, field), unit=None)
    except IamkitError as error:
        raise IamkitError(f"{field.path}: {error}") from None
    caveat = field.attribute.metadata.get("if_drawn")
    if caveat and not isinstance(distribution, JointMember):
        warn(f"{field.path} has a distribution of its own. {caveat}")
    return distribution


def _in_region_order(distribution: Distribution, regions: tuple[str, ...]) -> Distribution:
    """Sort the entries of a distribution that is labelled by region, and drop the labels."""
    if isinstance(distribution, Independent) and isinstance(distribution.laws, dict):
        marginals = list(distribution.laws.values())
        order = region_order(list(distribution.laws), regions)
        return Independent([marginals[index] for index in order])
    if isinstance(distribution, JointMember) and distribution.regions:
        order = region_order(distribution.regions, regions)
        return attrs.evolve(distribution, law=distribution.law[..., order], regions=())
    return distribution


def _draws_in_field_unit(column: JointMember, field: ParameterField) -> np.ndarray:
    """Return the values in a column of a table of draws, converted from the column's unit to the field's."""
    unit = field.attribute.metadata.get("unit")
    if column.unit == unit:
        return column.law
    if unit is None or depends_on_model(unit):
        raise IamkitError(
            f"its draws are in {column.unit!r}, but its own unit depends on the model or is not declared. "
            "Convert them, and give them without a unit."
        )
    conversion = conversion_to_field(str(column.unit), unit)
    if conversion.guess:
        warn(f"{field.path} is drawn in {column.unit!r} and needed in {unit!r}: {conversion.guess}. Check that.")
    return np.asarray(conversion.apply(column.law))


def _reshape_to_draws(field: ParameterField, distribution: Distribution) -> dict[Location, np.ndarray]:
    """Return the change that gives a field the shape of its draws, if it has another shape.

    The field then holds the median, so that its validators and the scenario's checks see the new shape.
    """
    if not is_number(field.value):
        return {}
    field_shape = np.shape(field.value)
    draw_shape = _shape_of_draw(field.path, distribution, field_shape)
    if draw_shape == field_shape:
        return {}
    return {field.location: checked_median(field.path, distribution, draw_shape)}


def _shape_of_draw(path: str, distribution: Distribution, field_shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of one draw, and warn if one random number would set all entries of an array."""
    try:
        shape = stated_shape(distribution)
    except ValueError:
        raise IamkitError(f"The lists of distributions for {path} differ in length. Give a full array.") from None
    size = np.prod(field_shape)
    if size > 1 and is_distribution(distribution):
        warn(
            f"{path} has {size} entries, and one distribution moves them together. For a draw of each give "
            "iamkit.Independent(distribution); to keep them together, "
            f'iamkit.Joint({{"{path}": distribution}}, correlation=1).'
        )
    is_table_column = isinstance(distribution, JointMember) and isinstance(distribution.source, TableRows)
    if size > 1 and is_table_column and shape is None:
        warn(f"{path} has {size} entries, and all get the one number in each row. Give an array in each.")
    return shape or field_shape


def without(assembly: Assembly, types: tuple[type, ...]) -> Assembly:
    """Return the assembly without the plug-ins of these classes. It must then be assembled again."""
    parts = {name: part for name, part in assembly.parts.items() if name == "model" or not isinstance(part, types)}
    attached = [name for name in parts if name != "model" and name not in assembly.defaults]

    # Removing one of two plug-ins of the same name renumbers the other, and its distributions must follow.
    new_names = {name: name for name in parts}
    new_names |= dict(zip(attached, name_plugins(parts[name] for name in attached), strict=True))
    locations = assembly.locations()
    uncertain = {}
    for path, distribution in assembly.uncertain.items():
        part_name, *inner_names = locations[path]
        if part_name in new_names:
            uncertain[".".join((new_names[part_name], *inner_names))] = distribution
    return attrs.evolve(assembly, parts=parts, uncertain=uncertain)
