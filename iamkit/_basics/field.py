"""Documented, validated fields of models and plug-ins."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import jax
import numpy as np

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError
from iamkit._basics.table import Table, as_table, is_tabular
from iamkit._basics.units.labels import Axis, Labelled, has_labels, labelled
from iamkit._basics.units.quantity import Stated, depends_on_model, in_unit, stated, units_of

_RELATIONS = {
    "gt": (operator.gt, "above"),
    "ge": (operator.ge, "at least"),
    "lt": (operator.lt, "below"),
    "le": (operator.le, "at most"),
}


def field(
    default: Any = attrs.NOTHING,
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
        gt: Values must be above this. `ge`, `lt` and `le` work alike.
        ge: The least valid value.
        lt: Values must be below this.
        le: The greatest valid value.
        array: Also accept a sequence of numbers. One labelled by region is put in the model's order.
        table: Also accept values by year: a `Table`, a dict, a pandas object or a DataArray.
        choices: The valid names, for a text field.
        kind: The class that the value must be an instance of, for a part.
        static: The value sets array sizes or picks code, so changing it recompiles.
        kw_only: It must be given by name.
        overridden_by: Another field of the class. While that is not `None` this one has no effect,
            and a user who sets it is told so.
        note: The value is text for the reader, such as a source. It is saved, but compiled code sees `None`,
            so changing it never recompiles.
    """
    limits = {name: limit for name, limit in {"gt": gt, "ge": ge, "lt": lt, "le": le}.items() if limit is not None}

    def convert(value: Any, owner: object, attribute: attrs.Attribute[Any]) -> Any:
        if unit is None or value is None or type(value) is float or isinstance(value, jax.core.Tracer):
            return value
        where = f"{type(owner).__name__}.{attribute.name}"
        if array and not table and isinstance(value, Table):
            value = _as_array(value)
        try:
            value = as_table(value) if table and is_tabular(value) else as_stated(value, array)
        except IamkitError as error:
            raise IamkitError(f"{where}: {error}") from None
        # What depends on the model is converted when the two meet.
        return value if not units_of(value)[0] or depends_on_model(unit) else in_unit(value, unit, where)

    def validate(owner: object, attribute: attrs.Attribute[Any], value: Any) -> None:
        where = f"{type(owner).__name__}.{attribute.name}"
        if (value is None and default is None) or isinstance(value, jax.core.Tracer):
            return
        if choices is not None and not (isinstance(value, str) and value in choices):
            raise IamkitError.unknown("option", value, choices, where)
        if kind is not None and not isinstance(value, kind):
            raise IamkitError(f"{where} is {value!r}. Give an instance of {kind.__name__}.")
        if unit is None:
            return
        numbers = value.values if table and isinstance(value, Table) else value
        if hasattr(value, "ppf"):
            raise IamkitError(f"{where} cannot hold a distribution. Pass it to `Scenario.with_parameters`.")
        if not is_number(numbers) or (np.ndim(numbers) and not array and numbers is value):
            forms = "a number" + ", a sequence of numbers" * array + " or a table by year" * table
            raise IamkitError(f"{where} is {value!r}. Give {forms}.")
        given, converted = units_of(value)
        valid = in_range(numbers, {} if given and not converted else limits)
        if not valid.all():
            rule = " and ".join(["finite", *(f"{_RELATIONS[name][1]} {limit:g}" for name, limit in limits.items())])
            bad = np.asarray(numbers)[~valid].flat[0]
            raise IamkitError(f"{where} is {bad:g}, but must be {rule}{'' if unit == '1' else f' (unit: {unit})'}.")

    metadata = {"doc": doc, "static": static, "limits": limits, "table": table} | ({"unit": unit} if unit else {})
    metadata |= {"choices": tuple(choices)} if choices is not None else {}
    metadata |= {"overridden_by": overridden_by} if overridden_by else {}
    metadata |= {"note": True, "static": True} if note else {}
    # Newer attrs reads an explicit False as overriding the class's own kw_only.
    options: dict[str, Any] = {"kw_only": True} if kw_only else {}
    converter = attrs.Converter(convert, takes_self=True, takes_field=True)
    return attrs.field(
        default=default, converter=converter, validator=validate, metadata=metadata, eq=comparable, **options
    )


def as_stated(value: Any, array: bool = True) -> Any:
    """Return numbers that keep their unit and labels, if they have any."""
    if isinstance(value, Stated) and value.given:
        return value
    if not has_labels(value) or (isinstance(value, Mapping) and not array):
        return as_numbers(value)
    given = labelled(value)
    return stated(given.values, given) if given.unit or (given.axes and array) else as_numbers(given.values)


def _as_array(table: Table) -> Any:
    axes = (Axis(table.by, table.years), *[Axis("region", table.regions)] * bool(table.regions))
    return stated(table.values, Labelled(table.values, axes, table.unit, table.region))


def in_range(values: Any, limits: Mapping[str, float]) -> np.ndarray:
    valid = np.isfinite(values)
    for name, limit in limits.items():
        valid = valid & _RELATIONS[name][0](values, limit)
    return np.asarray(valid)


def comparable(value: Any) -> Any:
    numbers = (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
    if isinstance(value, Stated) and value.given:
        labels = () if value.arranged else value.given.axes
        if labels or (value.given.unit and not value.unit):
            return numbers, labels, value.unit or value.given.unit
    return numbers


def as_names(names: Any, argument: str) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise IamkitError(f"`{argument}` is {names!r}. Give a name or a list of names.")
    return listed


def as_numbers(value: Any) -> Any:
    """Return a float or a read-only copy; anything else is left for the validator to refuse."""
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
