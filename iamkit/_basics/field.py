"""Documented, validated fields of models and plug-ins."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import jax
import numpy as np
from numpy.typing import ArrayLike

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError
from iamkit._basics.table import Table, as_table, is_tabular
from iamkit._basics.units.labels import Axis, Labelled, has_labels, labelled
from iamkit._basics.units.quantity import Stated, depends_on_model, in_unit, stated, units_of


class _Relation(NamedTuple):
    """How values compare with one kind of limit, and how a message says so."""

    holds: Callable[[Any, float], Any]
    words: str


_RELATIONS = {
    "gt": _Relation(operator.gt, "above"),
    "ge": _Relation(operator.ge, "at least"),
    "lt": _Relation(operator.lt, "below"),
    "le": _Relation(operator.le, "at most"),
}


def field(
    default: object = attrs.NOTHING,
    *,
    doc: str,
    unit: str | None = None,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    array: bool = False,
    table: bool = False,
    choices: Sequence[str] | None = None,
    kind: Any = None,
    static: bool = False,
    kw_only: bool = False,
    overridden_by: str | None = None,
    note: bool = False,
) -> Any:
    """Declare a field of a model or plug-in.

    Tools find the declaration in the attribute's `metadata`, by `attrs.fields`: `doc`, `static`, `table`, `limits`
    (a dict by `gt`, `ge`, `lt` and `le`) and, where they are given, `unit`, `choices` and `note`.

    Args:
        default: The default. `None` makes the field optional.
        doc: What the field means, with the source's symbol.
        unit: Its unit, `"1"` for a pure number. A field with a unit must hold finite numbers.
            A value that states another unit is converted. `"USD"` is the model's currency and price year.
        gt: Values must be above this, in `unit`.
        ge: The least valid value, in `unit`.
        lt: Values must be below this, in `unit`.
        le: The greatest valid value, in `unit`.
        array: Also accept a sequence of numbers. One labelled by region is put in the model's order.
        table: Also accept values by year: a `Table`, a dict, a pandas object or a DataArray.
        choices: The valid names, for a text field.
        kind: The class that the value must be an instance of, for a part.
        static: Whether the value sets array sizes or picks code, so that changing it recompiles.
        kw_only: Whether the field must be given by name.
        overridden_by: Another field of the class. While that is not `None` this one has no effect,
            and a user who sets it is told so.
        note: Whether the value is text for the reader, such as a source. It is saved, but compiled code sees `None`,
            so changing it never recompiles.

    Returns:
        An `attrs.field` that converts and validates its value. Assign it to an annotated name in the class body.
    """
    limits = {name: limit for name, limit in {"gt": gt, "ge": ge, "lt": lt, "le": le}.items() if limit is not None}

    def convert(value: object, owner: object, attribute: attrs.Attribute[Any]) -> object:
        if unit is None or value is None or type(value) is float or isinstance(value, jax.core.Tracer):
            return value
        where = f"{type(owner).__name__}.{attribute.name}"
        if array and not table and isinstance(value, Table):
            value = _table_as_array(value)
        try:
            value = as_table(value) if table and is_tabular(value) else as_stated(value, array)
        except IamkitError as error:
            raise IamkitError(f"{where}: {error}") from None
        given_unit, _ = units_of(value)
        # A unit that depends on the model is converted later, when the field meets its model.
        if not given_unit or depends_on_model(unit):
            return value
        return in_unit(value, unit, where)

    def validate(owner: object, attribute: attrs.Attribute[Any], value: object) -> None:
        where = f"{type(owner).__name__}.{attribute.name}"
        if (value is None and default is None) or isinstance(value, jax.core.Tracer):
            return
        if choices is not None and not (isinstance(value, str) and value in choices):
            raise IamkitError.unknown("option", value, choices, where)
        if kind is not None and not isinstance(value, kind):
            raise IamkitError(f"{where} is {value!r}. Give an instance of {kind.__name__}.")
        if unit is not None:
            _check_numbers(value, where, unit, limits, array=array, table=table)

    metadata: dict[str, object] = {"doc": doc, "static": static, "limits": limits, "table": table}
    if unit:
        metadata["unit"] = unit
    if choices is not None:
        metadata["choices"] = tuple(choices)
    if overridden_by:
        metadata["overridden_by"] = overridden_by
    if note:
        metadata["note"] = True
        metadata["static"] = True
    # Newer attrs reads an explicit False as overriding the class's own kw_only.
    options: dict[str, Any] = {"kw_only": True} if kw_only else {}
    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(
        default=default, converter=converter, validator=validate, metadata=metadata, eq=comparable, **options
    )


def _check_numbers(value: Any, where: str, unit: str, limits: Mapping[str, float], *, array: bool, table: bool) -> None:
    """Refuse a value of a numeric field that has the wrong form, is not finite, or lies outside the limits."""
    if hasattr(value, "ppf"):
        raise IamkitError(f"{where} cannot hold a distribution. Pass it to `Scenario.with_parameters`.")
    is_table = table and isinstance(value, Table)
    numbers = value.values if is_table else value
    if not is_number(numbers) or (np.ndim(numbers) > 0 and not array and not is_table):
        forms = "a number"
        if array:
            forms += ", a sequence of numbers"
        if table:
            forms += " or a table by year"
        raise IamkitError(f"{where} is {value!r}. Give {forms}.")
    given_unit, converted_unit = units_of(value)
    # The limits are in the field's unit, so they do not apply to numbers that are still in another.
    awaits_conversion = given_unit and not converted_unit
    valid = in_range(numbers, {} if awaits_conversion else limits)
    if not valid.all():
        rules = ["finite", *(f"{_RELATIONS[name].words} {limit:g}" for name, limit in limits.items())]
        first_invalid = np.asarray(numbers)[~valid].flat[0]
        unit_note = "" if unit == "1" else f" (unit: {unit})"
        raise IamkitError(f"{where} is {first_invalid:g}, but must be {' and '.join(rules)}{unit_note}.")


def as_stated(value: object, array: bool = True) -> Any:
    """Return a user's value as numbers that keep their unit and labels, if they have any.

    `array` says whether a sequence is welcome. What is not numeric is returned as it is, for the validator to refuse.
    """
    if isinstance(value, Stated) and value.given:
        return value
    if not has_labels(value) or (isinstance(value, Mapping) and not array):
        return as_numbers(value)
    given = labelled(value)
    if given.unit or (given.axes and array):
        return stated(given.values, given)
    return as_numbers(given.values)


def _table_as_array(table: Table) -> Stated:
    """Return a table's values as an array that keeps its years, regions and unit."""
    axes = [Axis(table.by, table.years)]
    if table.regions:
        axes.append(Axis("region", table.regions))
    return stated(table.values, Labelled(table.values, tuple(axes), table.unit, table.region))


def in_range(values: ArrayLike, limits: Mapping[str, float]) -> np.ndarray:
    """Return for each value whether it is finite and within the limits, given by `gt`, `ge`, `lt` and `le`."""
    valid = np.isfinite(values)
    for name, limit in limits.items():
        valid = valid & _RELATIONS[name].holds(values, limit)
    return np.asarray(valid)


def comparable(value: object) -> object:
    """Return the key by which attrs compares and hashes a field's value.

    Labels and a unit are part of the key only while the numbers have not been reordered or converted by them.
    """
    numbers = (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
    if isinstance(value, Stated) and value.given:
        pending_labels = () if value.arranged else value.given.axes
        awaits_conversion = value.given.unit and not value.unit
        if pending_labels or awaits_conversion:
            return numbers, pending_labels, value.unit or value.given.unit
    return numbers


def as_names(names: Any, argument: str) -> tuple[str, ...]:
    """Return one name, or several, as a tuple. `argument` is what an error calls them."""
    is_collection = isinstance(names, Iterable) and not isinstance(names, str)
    listed = tuple(names) if is_collection else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise IamkitError(f"`{argument}` is {names!r}. Give a name or a list of names.")
    return listed


def as_numbers(value: object) -> object:
    """Return a float, or a read-only array of floats. Anything else is left for the validator to refuse."""
    try:
        values = np.array(value)
    except ValueError:
        return value
    if values.dtype.kind not in "iuf" or values.size == 0:
        return value
    if values.ndim == 0:
        return float(values)
    values = values.astype(float)
    values.flags.writeable = False
    return values
