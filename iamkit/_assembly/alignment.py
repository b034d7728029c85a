"""Sends labelled values to their regions and years, and points out labels that do not fit where they are used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from iamkit._basics.component import fields, label
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.grid import SAME_DATE, TimeGrid
from iamkit._basics.table import Table
from iamkit._basics.units.convert import is_amount
from iamkit._basics.units.labels import Axis, is_world, region_order
from iamkit._basics.units.quantity import stated
from iamkit._contract.model import Model, Variable
from iamkit._contract.plugin import Constraint, DiscountCurve

# No table by calendar year ends this long before a run, and no table by maturity is nearer.
_FAR = 500


@attrs.frozen(eq=False)
class Place:
    """A field, and the scenario that it is in."""

    where: str
    owner: Any
    attribute: attrs.Attribute[Any]
    model: Model
    grid: TimeGrid
    variables: Mapping[str, Variable]

    @property
    def variable(self) -> str:
        """The control or variable whose values the field holds, if it does."""
        unit = self.attribute.metadata.get("unit", "")
        return str(getattr(self.owner, unit.removeprefix("that of the "), "")) if unit.startswith("that of") else ""


def placed_table(table: Table, place: Place) -> Table:
    """Return the table with its columns in the model's order, so that even code that reads `values` is right."""
    if table.by == "maturity" and not isinstance(place.owner, DiscountCurve):
        raise IamkitError("the table is by maturity, which only a discount curve takes. Give it by calendar year.")
    gap = max(place.grid.years[0] - table.years[-1], table.years[0] - place.grid.boundaries[-1])
    # Without `extend`, such a table is refused where it is read.
    if gap > _FAR and table.by == "year" and table.extend and len(table.years) > 1 and place.variables:
        warn(
            f"{place.where} has values for the calendar years {table.years[0]:g} to {table.years[-1]:g}, far outside "
            f"{place.grid}, so one of them holds throughout. Give years of the run or, for a discount curve by "
            'maturity, a Table with by="maturity".'
        )
    own = [name.casefold() for name in place.model.regions]
    given = [name.casefold() for name in table.regions]
    if not own or not set(own) <= set(given) or given[: len(own)] == own:
        return table
    order = [given.index(name) for name in own]
    order += [column for column in range(len(given)) if column not in order]
    return attrs.evolve(table, values=table.values[:, order], regions=[table.regions[column] for column in order])


def arranged(value: Any, place: Place) -> Any:
    """Return labelled numbers in the order of the model's regions and the grid's years."""
    given, key = value.given, (place.model.regions, place.grid)
    if not given.axes or value.arranged == key or not any(axis.labels for axis in given.axes):
        return value
    if value.unit and value.arranged:  # made for another model: start again from what was given
        value = stated(given.values, given)
    numbers = np.asarray(value) if value.unit else given.values
    for number, axis in enumerate(given.axes):
        if (order := _order(axis, place)) is not None:
            numbers = numbers.take(order, axis=number)
    if numbers.ndim == 2 and _is_transposed(numbers.shape, given.axes, place):
        numbers = numbers.T
    return stated(numbers, given, value.unit, key)


def _order(axis: Axis, place: Place) -> Any:
    regions, years = place.model.regions, place.grid.years
    if axis.kind == "region":
        named = {name.casefold() for name in axis.labels} & {name.casefold() for name in regions}
        if named or len(axis.labels) == len(regions):
            return region_order(axis.labels, regions)
        if len(axis.labels) == 1 and is_world(axis.labels[0]):
            return None
    elif axis.kind == "year":
        if len(set(axis.labels)) < len(axis.labels):
            raise IamkitError("a year is repeated. Give each once.")
        matches = np.abs(years[:, None] - np.array(axis.labels)) <= SAME_DATE
        if (found := matches.any(axis=1)).all():
            return matches.argmax(axis=1)
        if len(axis.labels) == len(years):
            raise IamkitError(f"it has no value for {years[~found][0]:g}. Give one for each step of {place.grid}.")
    elif axis.kind == "position" and list(axis.labels) == sorted(axis.labels):
        return None
    shown = ", ".join(f"{name:g}" if isinstance(name, float) else name for name in axis.labels[:4])
    warn(
        f"{place.where} has the labels {shown}{', …' * (len(axis.labels) > 4)}, which are neither the regions of "
        f"{type(place.model).__name__} nor the years of its steps, so the values are taken in the order given. "
        "Check that order, and pass a plain list."
    )
    return None


def _is_transposed(shape: tuple[int, ...], axes: tuple[Axis, ...], place: Place) -> bool:
    usual = np.asarray(place.attribute.default).shape
    if shape[0] != shape[1] and usual in (shape, shape[::-1]):
        return usual != shape
    return axes[1].kind == "year" or (
        axes[0].kind == "region" and axes[1].kind == "position" and shape[1] == len(place.grid)
    )


def check_region(value: Any, place: Place) -> None:
    """Object to a single series that is labelled for one place and used for another."""
    region = value.region if isinstance(value, Table) else value.given.region if value.given.axes else None
    regions = place.model.regions
    if region is None:
        return
    if is_world(region):
        if regions:
            _check_world(place)
        return
    # A plug-in that is about one region says which in a field.
    texts = [text for field in fields(place.owner) if isinstance(text := getattr(place.owner, field.name), str)]
    if region.casefold() in {text.casefold() for text in (*texts, *(regions if len(regions) == 1 else ()))}:
        return
    remedy = (
        "To use it for the whole world, remove the label: `attrs.evolve(table, region=None)`, or pass a dict by year."
    )
    if regions:
        raise IamkitError(
            f"the values are for {region} alone, and one region is not the world. "
            f"Give values for each of {', '.join(regions)}, or the world's. {remedy}"
        )
    warn(f"{place.where} has values for {region}, but {type(place.model).__name__} uses them for the world. {remedy}")


def _check_world(place: Place) -> None:
    """The world's price or share may be each region's too, but the world's total is not."""
    name = place.variable
    if f"world_{name}" in place.variables and place.variables[name].additive:
        raise IamkitError(
            f"the values are the world's total, but {name} is by region, and each region would get all of it. "
            f"Use world_{name}, or give values by region."
        )
    declared = place.attribute.metadata
    if not name and not declared.get("worldwide") and is_amount(declared.get("unit", "1")):
        warn(
            f"{place.where} is given the world's total, but {type(place.model).__name__} has regions. If it is by "
            "region, each gets all of it: give values by region. If not, remove the label from the table."
        )


def check_each_region(constraint: Constraint, variables: Mapping[str, Variable], regional: bool = False) -> None:
    """Point out one bound that binds each region, where it could be taken for the world's.

    A variable with no world total shows that it is `regional` only when the run is traced.
    """
    name = constraint.variable
    bounds = [
        getattr(constraint, field.name)
        for field in fields(constraint)
        if field.metadata.get("unit") == "that of the variable"
    ]
    single = any(bound is not None and not getattr(bound, "regions", ()) and not np.ndim(bound) for bound in bounds)
    if single and f"world_{name}" in variables:
        warn(
            f"{label(constraint)} binds each region by itself, since {name} is by region. "
            f"Limit world_{name} for the world as a whole, or give the bound as a dict by region."
        )
    elif single and regional:
        warn(f"{label(constraint)} binds each region by itself. If that is meant, give the bound as a dict by region.")
