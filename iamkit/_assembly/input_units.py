"""Converts the inputs of any model, part or plug-in to the model's units and to its order of regions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from iamkit._assembly.alignment import FieldContext, align_array, align_table, check_region, warn_if_bound_is_per_region
from iamkit._basics.component import Component, Location, fields, replace
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.units.quantity import Stated, conversion_to_field, depends_on_model, in_unit, units_of
from iamkit._contract.model import Model, Variable
from iamkit._contract.plugin import Constraint

EMITTED_MASS = "that of the model: GtCO2 or GtC"
"""The unit to declare for a field that holds a mass of emissions."""


class _Input(NamedTuple):
    """A table, or numbers that were given with a unit or labels, and the field that holds them."""

    location: Location
    owner: Component
    attribute: attrs.Attribute[Any]
    value: Table | Stated

    @property
    def name(self) -> str:
        """The owner's class, the field and, in a field that holds a dict, the key: `Limit.upper.US`."""
        start = self.location.index(self.attribute.name, 1)
        return f"{type(self.owner).__name__}.{'.'.join(self.location[start:])}"


def in_model_units_and_order(
    parts: dict[str, Any], variables: Mapping[str, Variable], grid: TimeGrid
) -> dict[str, Any]:
    """Return the parts with all stated units converted and all labels aligned. A second call changes nothing.

    Args:
        parts: The model and the plug-ins, as in `Assembly.parts`.
        variables: The scenario's variables by name. It is empty while the model is prepared for its own check.
            Whatever needs the variables is then left to a later call.
        grid: The time grid.
    """
    model = parts["model"]
    changes = {}
    for given in _inputs(parts):
        context = FieldContext(given.name, given.owner, given.attribute, model, grid, variables)
        converted = _in_field_unit(_aligned(given.value, context), context)
        if converted is not given.value:
            changes[given.location] = converted
    if model.regions:
        for part in parts.values():
            if isinstance(part, Constraint):
                warn_if_bound_is_per_region(part, variables)
    return replace(parts, changes, validate=True) if changes else parts


def describe_conversions(parts: Mapping[str, Component]) -> str:
    """Describe the unit conversions that were applied, in one line for each parameter."""
    lines = []
    for given in _inputs(parts):
        source, target = units_of(given.value)
        if not source or not target:
            continue
        conversion = conversion_to_field(source, target)
        if conversion.factor != 1 or conversion.basis or conversion.guess:
            remarks = [f"times {conversion.factor:.6g}", *conversion.basis, conversion.guess]
            reasons = "; ".join(remark for remark in remarks if remark)
            lines.append(f"{'.'.join(given.location)}: from {source} to {target} ({reasons})")
    return "\n".join(lines)


def _inputs(parts: Mapping[str, Component]) -> Iterator[_Input]:
    """Yield every table, and all numbers with a unit or labels, in the parts and in the components inside them."""
    for name, part in parts.items():
        yield from _inputs_of(part, (name,))


def _inputs_of(component: Component, component_location: Location) -> Iterator[_Input]:
    for attribute in fields(component):
        value = getattr(component, attribute.name)
        if type(value) is float:  # most fields are, so this saves time
            continue
        field_location = (*component_location, attribute.name)
        if isinstance(value, Mapping):
            items = {(*field_location, key): item for key, item in value.items()}
        else:
            items = {field_location: value}
        for location, item in items.items():
            if isinstance(item, Table) or (isinstance(item, Stated) and item.given):
                yield _Input(location, component, attribute, item)
            elif isinstance(item, Component):
                yield from _inputs_of(item, location)


def _aligned(value: Table | Stated, context: FieldContext) -> Table | Stated:
    """Return a value in the model's order. An error gets the names of the field and of the model."""
    try:
        aligned = align_table(value, context) if isinstance(value, Table) else align_array(value, context)
        if context.variables:
            check_region(value, context)
    except IamkitError as error:
        raise IamkitError(f"{context.name} on {type(context.model).__name__}: {error}") from None
    return aligned


def _in_field_unit(value: Table | Stated, context: FieldContext) -> Table | Stated:
    """Return a value in the unit that its field needs, if it states a unit."""
    source, _ = units_of(value)
    if source is None:
        return value
    target = _field_unit(context)
    if target is not None:
        return in_unit(value, target, context.name)
    if context.variables and source != "1":
        warn(
            f"{context.name} is given in {source!r}, but does not say which unit it needs, so the numbers are used as "
            "they are. Check them and leave out the unit, or declare the field with `iamkit.field(unit=...)`."
        )
    return value


def _field_unit(context: FieldContext) -> str | None:
    """Return the unit that a field needs in this scenario, or None if that is not known."""
    declared = context.attribute.metadata.get("unit")
    if declared == EMITTED_MASS:
        return context.model.emissions_unit
    if declared is not None:
        if not depends_on_model(declared):
            return declared
        if not declared.startswith("that of"):
            return _in_model_currency(declared, context.model)
    if context.variable in context.variables:
        return context.variables[context.variable].units
    return None


def _in_model_currency(unit: str, model: Model) -> str:
    """Write a unit of money with the model's currency and its tonne, so that "currency/t" is "2010 USD/tCO2"."""
    tonne = model.emissions_unit.removeprefix("G")
    unit = re.sub(r"currency/t$", f"currency/{tonne}", unit)
    return re.sub(r"US\$|USD|\$|currency", model.currency, unit)
