"""Puts what a user gave into the model's own units and order of regions, for any model, part or plug-in."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from iamkit._assembly.alignment import Place, arranged, check_each_region, check_region, placed_table
from iamkit._basics.component import Component, Location, fields, replace
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.units.quantity import Stated, depends_on_model, fit, in_unit, units_of
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Constraint

EMITTED_MASS = "that of the model: GtCO2 or GtC"


def in_model_units_and_order(
    parts: dict[str, Any], variables: Mapping[str, Variable], grid: TimeGrid
) -> dict[str, Any]:
    """Return the parts with every stated unit converted and every label followed. A second call changes nothing.

    Without `variables`, the model is alone and is only made fit for its own check; the rest waits for the full call.
    """
    model, changes = parts["model"], {}
    for location, owner, attribute, value in _stated_values(parts):
        where = f"{type(owner).__name__}.{'.'.join(location[location.index(attribute.name, 1) :])}"
        place = Place(where, owner, attribute, model, grid, variables)
        try:
            placed = placed_table(value, place) if isinstance(value, Table) else arranged(value, place)
            if variables:
                check_region(value, place)
        except IamkitError as error:
            raise IamkitError(f"{where} on {type(model).__name__}: {error}") from None
        if (converted := _converted(placed, place)) is not value:
            changes[location] = converted
    if model.regions:
        for part in parts.values():
            if isinstance(part, Constraint):
                check_each_region(part, variables)
    return replace(parts, changes, validate=True) if changes else parts


def conversions(parts: Mapping[str, Component]) -> str:
    """Return what was converted from what, one line for each parameter."""
    lines = []
    for location, _, _, value in _stated_values(parts):
        source, target = units_of(value)
        if source and target and ((way := fit(source, target)).factor != 1 or way.basis or way.guess):
            reasons = "; ".join(filter(None, [f"times {way.factor:.6g}", *way.basis, way.guess]))
            lines.append(f"{'.'.join(location)}: from {source} to {target} ({reasons})")
    return "\n".join(lines)


def _stated_values(parts: Mapping[str, Any], above: Location = ()) -> Iterator[tuple[Location, Any, Any, Any]]:
    """Yield the location, owner, declaration and value of every table, and of all numbers with a unit or labels."""
    for name, part in parts.items():
        for attribute in fields(part):
            if type(value := getattr(part, attribute.name)) is float:
                continue
            items: dict[Location, Any]
            items = {(key,): item for key, item in value.items()} if isinstance(value, Mapping) else {(): value}
            for key, item in items.items():
                if isinstance(item, Table) or (isinstance(item, Stated) and item.given):
                    yield (*above, name, attribute.name, *key), part, attribute, item
                elif isinstance(item, Component):
                    place: Location = (*above, name, attribute.name, *key)
                    yield from _stated_values({place[-1]: item}, place[:-1])


def _converted(value: Any, place: Place) -> Any:
    if (source := units_of(value)[0]) is None:
        return value
    unit = place.attribute.metadata.get("unit")
    if unit == EMITTED_MASS:
        return in_unit(value, place.model.emissions_unit, place.where)
    if unit is not None and not depends_on_model(unit):
        return in_unit(value, unit, place.where)
    if unit is not None and not unit.startswith("that of"):
        tonne = place.model.emissions_unit.removeprefix("G")
        unit = re.sub(r"US\$|USD|\$|currency", place.model.currency, re.sub(r"currency/t$", f"currency/{tonne}", unit))
        return in_unit(value, unit, place.where)
    if place.variable in place.variables:
        return in_unit(value, place.variables[place.variable].units, place.where)
    if place.variables and source != "1":
        warn(
            f"{place.where} is given in {source!r}, but does not say which unit it needs, so the numbers are used as "
            "they are. Check them and leave out the unit, or declare the field with `iamkit.field(unit=...)`."
        )
    return value
