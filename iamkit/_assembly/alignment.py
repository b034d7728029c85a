"""Aligns labelled inputs with the model's regions and the grid's years, and reports labels that do not fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from iamkit._basics.component import Component, fields, label
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import SAME_DATE, TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.units.convert import is_extensive
from iamkit._basics.units.labels import Axis, is_world, region_order
from iamkit._basics.units.quantity import Stated, stated
from iamkit._contract.model import Model, Variable
from iamkit._contract.plugin import Constraint, DiscountCurve

# A table that lies more years than this outside the run was probably meant to be by maturity, not by calendar year.
_MAX_GAP_YEARS = 500
_LABELS_SHOWN = 4


@attrs.frozen(eq=False)
class FieldContext:
    """A field of a component, together with the scenario in which its value is used.

    Attributes:
        name: The field as messages name it, such as `Limit.upper`.
        owner: The component that has the field.
        attribute: The field's declaration.
        model: The scenario's model.
        grid: The scenario's time grid.
        variables: The scenario's variables by name. It is empty while the model is checked without plug-ins.
    """

    name: str
    owner: Component
    attribute: attrs.Attribute[Any]
    model: Model
    grid: TimeGrid
    variables: Mapping[str, Variable]

    @property
    def variable(self) -> str:
        """The name of the control or variable whose values the field holds, or "" if there is none.

        Such a field declares its unit as "that of the control", where `control` is another field of its owner.
        """
        unit = self.attribute.metadata.get("unit", "")
        if not unit.startswith("that of"):
            return ""
        return str(getattr(self.owner, unit.removeprefix("that of the "), ""))


def align_table(table: Table, context: FieldContext) -> Table:
    """Return the table with its columns in the model's order, so that even code that reads `values` is right."""
    if table.by == "maturity" and not isinstance(context.owner, DiscountCurve):
        raise IamkitError("the table is by maturity, which only a discount curve takes. Give it by calendar year.")
    _warn_if_far_from_the_run(table, context)

    model_regions = [name.casefold() for name in context.model.regions]
    table_regions = [name.casefold() for name in table.regions]
    if not model_regions or not set(model_regions) <= set(table_regions):
        return table
    if table_regions[: len(model_regions)] == model_regions:
        return table
    order = [table_regions.index(name) for name in model_regions]
    order += [column for column in range(len(table_regions)) if column not in order]
    return attrs.evolve(table, values=table.values[:, order], regions=[table.regions[column] for column in order])


def _warn_if_far_from_the_run(table: Table, context: FieldContext) -> None:
    grid = context.grid
    gap = max(grid.years[0] - table.years[-1], table.years[0] - grid.boundaries[-1])
    # Without `extend`, such a table is refused where it is read.
    if gap > _MAX_GAP_YEARS and table.by == "year" and table.extend and len(table.years) > 1 and context.variables:
        warn(
            f"{context.name} has values for the calendar years {table.years[0]:g} to {table.years[-1]:g}, far outside "
            f"{grid}, so one of them holds throughout. Give years of the run or, for a discount curve by "
            'maturity, a Table with by="maturity".'
        )


def align_array(value: Stated, context: FieldContext) -> Stated:
    """Return labelled numbers in the order of the model's regions and the grid's years."""
    given = value.given
    target = (context.model.regions, context.grid)
    if given is None or value.arranged == target or not any(axis.labels for axis in given.axes):
        return value
    if value.unit and value.arranged:  # converted and aligned for another model: start again from what was given
        value = stated(given.values, given)
    numbers = np.asarray(value) if value.unit else given.values
    for dimension, axis in enumerate(given.axes):
        order = _order_along(axis, context)
        if order is not None:
            numbers = numbers.take(order, axis=dimension)
    if numbers.ndim == 2 and _is_transposed(numbers.shape, given.axes, context):
        numbers = numbers.T
    return stated(numbers, given, value.unit, target)


def _order_along(axis: Axis, context: FieldContext) -> list[int] | np.ndarray | None:
    """Return the index along an axis of each of the model's regions or the grid's years, or None to keep the order."""
    regions, years = context.model.regions, context.grid.years
    if axis.kind == "region":
        common = {name.casefold() for name in axis.labels} & {name.casefold() for name in regions}
        if common or len(axis.labels) == len(regions):
            return region_order(axis.labels, regions)
        if len(axis.labels) == 1 and is_world(axis.labels[0]):
            return None
    elif axis.kind == "year":
        if len(set(axis.labels)) < len(axis.labels):
            raise IamkitError("a year is repeated. Give each once.")
        matches = np.abs(years[:, None] - np.array(axis.labels)) <= SAME_DATE
        has_value = matches.any(axis=1)
        if has_value.all():
            return matches.argmax(axis=1)
        if len(axis.labels) == len(years):
            missing = years[~has_value][0]
            raise IamkitError(f"it has no value for {missing:g}. Give one for each step of {context.grid}.")
    elif axis.kind == "position" and list(axis.labels) == sorted(axis.labels):
        return None

    shown = [f"{name:g}" if isinstance(name, float) else name for name in axis.labels[:_LABELS_SHOWN]]
    if len(axis.labels) > _LABELS_SHOWN:
        shown.append("…")
    warn(
        f"{context.name} has the labels {', '.join(shown)}, which are neither the regions of "
        f"{type(context.model).__name__} nor the years of its steps, so the values are taken in the order given. "
        "Check that order, and pass a plain list."
    )
    return None


def _is_transposed(shape: tuple[int, ...], axes: tuple[Axis, ...], context: FieldContext) -> bool:
    """Say whether a matrix must be transposed: to match the field's default, or else to have steps as its rows."""
    default_shape = np.asarray(context.attribute.default).shape
    if shape[0] != shape[1] and default_shape in (shape, shape[::-1]):
        return default_shape != shape
    rows, columns = axes[0], axes[1]
    if columns.kind == "year":
        return True
    return rows.kind == "region" and columns.kind == "position" and shape[1] == len(context.grid)


def check_region(value: Table | Stated, context: FieldContext) -> None:
    """Raise or warn if a single series is labelled with one region, or the world, and is used for another."""
    region = _region_label(value)
    if region is None:
        return
    regions = context.model.regions
    if is_world(region):
        if regions:
            _check_world_total(context)
        return

    # A plug-in that is about one region names it in a text field.
    field_values = [getattr(context.owner, field.name) for field in fields(context.owner)]
    accepted = {text.casefold() for text in field_values if isinstance(text, str)}
    if len(regions) == 1:
        accepted.add(regions[0].casefold())
    if region.casefold() in accepted:
        return

    remedy = (
        "To use it for the whole world, remove the label: `attrs.evolve(table, region=None)`, or pass a dict by year."
    )
    if regions:
        raise IamkitError(
            f"the values are for {region} alone, and one region is not the world. "
            f"Give values for each of {', '.join(regions)}, or the world's. {remedy}"
        )
    model_name = type(context.model).__name__
    warn(f"{context.name} has values for {region}, but {model_name} uses them for the world. {remedy}")


def _region_label(value: Table | Stated) -> str | None:
    """Return the one region with which a whole series is labelled, if there is one."""
    if isinstance(value, Table):
        return value.region
    if value.given is not None and value.given.axes:
        return value.given.region
    return None


def _check_world_total(context: FieldContext) -> None:
    """Raise or warn if each region would get the world's total. A world price or share may hold for each region."""
    variable = context.variable
    if f"world_{variable}" in context.variables and context.variables[variable].additive:
        raise IamkitError(
            f"the values are the world's total, but {variable} is by region, and each region would get all of it. "
            f"Use world_{variable}, or give values by region."
        )
    metadata = context.attribute.metadata
    if not variable and not metadata.get("worldwide") and is_extensive(metadata.get("unit", "1")):
        warn(
            f"{context.name} is given the world's total, but {type(context.model).__name__} has regions. If it is by "
            "region, each gets all of it: give values by region. If not, remove the label from the table."
        )


def warn_if_bound_is_per_region(
    constraint: Constraint, variables: Mapping[str, Variable], regional: bool = False
) -> None:
    """Warn if one bound applies to each region separately, since it could be mistaken for a bound on the world.

    Args:
        constraint: The constraint.
        variables: The scenario's variables by name.
        regional: Whether the variable is by region although it has no world total. Only tracing the run shows that.
    """
    name = constraint.variable
    bounds = [
        getattr(constraint, field.name)
        for field in fields(constraint)
        if field.metadata.get("unit") == "that of the variable"
    ]
    if not any(bound is not None and not getattr(bound, "regions", ()) and not np.ndim(bound) for bound in bounds):
        return
    if f"world_{name}" in variables:
        warn(
            f"{label(constraint)} binds each region by itself, since {name} is by region. "
            f"Limit world_{name} for the world as a whole, or give the bound as a dict by region."
        )
    elif regional:
        warn(f"{label(constraint)} binds each region by itself. If that is meant, give the bound as a dict by region.")
