"""Reads the numbers, labels and unit out of a dict or an object of pandas, xarray or pint."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.units.convert import convert

if TYPE_CHECKING:
    import pandas as pd

WORLD = "World"
_TIME_NAMES = ("year", "years", "time", "date", "birth_year")
_MATURITY_NAMES = ("maturity", "tenor")
_LABEL_COLUMNS = (*_TIME_NAMES, *_MATURITY_NAMES, "region", "unit", "model", "scenario", "variable")


@attrs.frozen
class Axis:
    """The labels along one axis of an array.

    Attributes:
        kind: What the labels are. It is `"position"` if there are none, or if they are small numbers on an axis
            whose name does not tell whether they are years or only count.
        labels: Calendar years, maturities in years, or names of regions.
    """

    kind: Literal["year", "maturity", "region", "position"]
    labels: tuple[Any, ...] = ()


@attrs.frozen(eq=False)
class Labelled:
    """Numbers as a user gave them, with their labels and unit.

    Attributes:
        values: The numbers, read-only.
        axes: The labels along each axis of `values`.
        unit: The unit, if one was stated.
        region: The one region that all values are for, if one was stated.
    """

    values: np.ndarray
    axes: tuple[Axis, ...]
    unit: str | None = None
    region: str | None = None


def is_world(region: str) -> bool:
    return region.strip().casefold() in ("world", "global", "wld")


def region_order(given: Sequence[str], regions: Sequence[str]) -> list[int]:
    """Return the index of each of `regions` among the given names. A world total beside them is passed over."""
    index_by_name = {name.strip().casefold(): index for index, name in enumerate(given)}
    wanted = {name.casefold() for name in regions}
    if len(index_by_name) < len(given):
        raise IamkitError(f"A region is repeated among {', '.join(given)}. Give each once.")
    if wanted.isdisjoint(index_by_name):
        raise IamkitError(f"Values are given for the regions {', '.join(given)}. Give {', '.join(regions)} instead.")
    for name in given:
        if name.strip().casefold() not in wanted and not is_world(name):
            raise IamkitError.unknown("region", name, regions, f"Values are given for the regions {', '.join(given)}")
    missing = [name for name in regions if name.casefold() not in index_by_name]
    if missing:
        raise IamkitError(
            f"Values are given for the regions {', '.join(given)}, but not for {', '.join(missing)}. Add those."
        )
    return [index_by_name[name.casefold()] for name in regions]


def read_only_floats(values: object) -> np.ndarray:
    """Return a read-only copy of the values as 64-bit floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise IamkitError(f"A table holds numbers by year, but {error}. Use `iamkit.read_table` for text.") from None
    array.flags.writeable = False
    return array


def has_labels(value: object) -> bool:
    """Return whether the value is of a type that can carry labels or a unit, or is a list that holds such a value."""
    if isinstance(value, list | tuple):
        return any(map(has_labels, value))
    return isinstance(value, Mapping) or any(hasattr(value, name) for name in ("to_xarray", "dims", "magnitude"))


def labelled(value: Any) -> Labelled:
    """Return the numbers, labels and unit of a user's value.

    Objects of pandas, xarray and pint are recognised by their attributes, so that none of these has to be imported.
    """
    if isinstance(value, Mapping):
        if value and all(isinstance(key, tuple) for key in value):
            import pandas as pd

            return _from_pandas(pd.Series(value))
        return _stack(axis(value), list(value.values()))
    if isinstance(value, list | tuple) and has_labels(value):
        return _stack(Axis("position"), value)
    if hasattr(value, "to_xarray"):
        return _from_pandas(value)
    if hasattr(value, "dims"):
        return _from_xarray(value)
    if hasattr(value, "magnitude"):
        values = read_only_floats(value.magnitude)
        unit = f"{value.units:D}"  # pint's default format, whichever the user has set
    else:
        values = read_only_floats(value)
        unit = None
    return Labelled(values, (Axis("position"),) * values.ndim, unit)


def axis(labels: Iterable[Any], name: object = None) -> Axis:
    """Return the axis with the given labels. Its kind is inferred from them and from its name."""
    labels = list(labels)
    name = str(name).casefold()
    dates = [label.astype("datetime64[D]").item() if isinstance(label, np.datetime64) else label for label in labels]
    if dates and all(hasattr(date, "year") for date in dates):
        return Axis("year", _years_of(dates))
    try:
        numbers = tuple(float(label) for label in labels)
    except (TypeError, ValueError):
        are_all_names = all(isinstance(label, str) and not label.isdigit() for label in labels)
        if name in _TIME_NAMES + _MATURITY_NAMES or not are_all_names:
            raise IamkitError(f"The labels {labels[:8]} are neither all years nor all regions. Correct them.") from None
        return Axis("region", tuple(labels))
    if name == "region":
        return Axis("region", tuple(map(str, labels)))
    if name in _MATURITY_NAMES:
        return Axis("maturity", numbers)
    if name in _TIME_NAMES or min(numbers, default=0) >= 1000:
        return Axis("year", numbers)
    return Axis("position", numbers)


def _years_of(dates: Sequence[datetime.date]) -> tuple[float, ...]:
    """Return dates as calendar years: whole years if no year has two dates, and else with a fraction for the day."""
    years = [float(date.year) for date in dates]
    if len(set(years)) == len(years) or np.isnan(years).any():
        return tuple(years)
    return tuple(year + _fraction_of_year(date) for year, date in zip(years, dates, strict=True))


def _fraction_of_year(date: datetime.date) -> float:
    """Return how much of a year of 365 days has passed before a date. 29 February counts as the 28th."""
    day = min(date.day, 28 if date.month == 2 else 31)
    in_common_year = datetime.date(2001, date.month, day)
    return (in_common_year.timetuple().tm_yday - 1) / 365


def _stack(outer_axis: Axis, items: Sequence[object]) -> Labelled:
    """Stack the items along a new first axis, in the unit and the order of labels of the first item."""
    rows = [labelled(item) for item in items]
    if not rows:
        return Labelled(read_only_floats([]), (outer_axis,))
    unit = common_unit([row.unit for row in rows])
    inner_axes = rows[0].axes
    values = []
    for row in rows:
        numbers = convert(row.values, row.unit, unit) if row.unit and unit else row.values
        if row.axes != inner_axes:
            if len(row.axes) != 1 or len(inner_axes) != 1:
                raise IamkitError("Some entries have other labels than the rest. Give all in the same form.")
            numbers = numbers[_label_order(row.axes[0], inner_axes[0])]
        values.append(numbers)
    return Labelled(read_only_floats(values), (outer_axis, *inner_axes), unit)


def _label_order(given: Axis, wanted: Axis) -> list[int]:
    """Return the index in `given` of each label of `wanted`. Both must have the same labels."""
    unshared = set(given.labels) ^ set(wanted.labels)
    if unshared:
        raise IamkitError(f"Only some entries have a value for {min(unshared, key=str)!r}. Give all the same labels.")
    return [given.labels.index(label) for label in wanted.labels]


def common_unit(units: Sequence[str | None]) -> str | None:
    """Return the first unit, to which the others are to be converted. Either all values state a unit, or none."""
    if any(units) and not all(units):
        raise IamkitError("Only some of the values state a unit. State it for all of them, or for none.")
    return units[0]


def _unit_attribute(attributes: Mapping[str, object]) -> str | None:
    """Return the unit in the `attrs` of a pandas or xarray object."""
    unit = str(attributes.get("units") or attributes.get("unit") or "").strip()
    # iamkit's results use these words where they do not know a parameter's unit.
    if unit in ("", "unknown") or unit.startswith("that of"):
        return None
    return unit


def _from_xarray(array: Any) -> Labelled:
    """Read a DataArray, or a Variable, which has no coordinates."""
    if hasattr(array, "data_vars"):
        raise IamkitError(f"A Dataset holds several variables. Pick one, as in data[{next(iter(array), '')!r}].")
    data = labelled(array.data)  # which may be a pint quantity
    coords = getattr(array, "coords", {})
    axes = tuple(_coordinate_axis(coords[dim].values, dim) if dim in coords else Axis("position") for dim in array.dims)
    has_scalar_region = "region" in coords and coords["region"].ndim == 0
    region = str(coords["region"].item()) if has_scalar_region else None
    return Labelled(data.values, axes, data.unit or _unit_attribute(array.attrs), region)


def _coordinate_axis(coordinate: np.ndarray, dimension: object) -> Axis:
    is_text = coordinate.dtype.kind in "US"
    inferred = axis(coordinate.tolist() if is_text else coordinate, dimension)
    # Numbers along a dimension such as `path` are not years, so they are dropped.
    return Axis("position") if inferred.kind == "position" else inferred


def _from_pandas(data: pd.Series | pd.DataFrame) -> Labelled:
    """Read a Series, or a DataFrame in long or wide form."""
    unit = _unit_attribute(data.attrs)
    region = None
    if data.ndim == 2:
        label_columns = [name for name in data.columns if str(name).casefold() in _LABEL_COLUMNS]
        if label_columns:
            index_has_labels = any(data.index.names) or data.index.dtype.kind not in "iu"
            data = data.set_index(label_columns, append=index_has_labels)
        if data.shape[1] == 1 and _names_a_quantity(data.columns[0]) and data.columns.name != "region":
            data = data.iloc[:, 0]
    if any(index.nlevels > 1 for index in data.axes):
        data, unit, region = _flatten_multi_index(data, unit)
    has_missing = data.isna().to_numpy().any()
    values = read_only_floats(data.to_numpy(na_value=np.nan) if has_missing else data.to_numpy())
    return Labelled(values, tuple(axis(index, index.name) for index in data.axes), unit, region)


def _names_a_quantity(label: object) -> bool:
    """Return whether a lone label is like "price". A region like "US" is not, and must not pass for the world."""
    return label in (0, "Value") or (isinstance(label, str) and label.islower() and len(label) > 3)


def _flatten_multi_index(
    data: pd.Series | pd.DataFrame, unit: str | None
) -> tuple[pd.Series | pd.DataFrame, str | None, str | None]:
    """Return the data with one level on each axis, and the unit and the single region that other levels held."""
    if data.ndim == 2:
        data = data.stack(list(range(data.columns.nlevels)), future_stack=True)
    index = data.index
    region = None
    kept_levels = []
    for level, level_name in enumerate(index.names):
        name = str(level_name).casefold()
        labels = index.get_level_values(level)
        if name == "unit":
            units = [label if isinstance(label, str) and label.strip() else None for label in labels]
            unit = common_unit(units)
            if unit:
                data = data * [float(convert(1, row_unit or unit, unit)) for row_unit in units]
        elif labels.nunique() == 1 and name in ("model", "scenario", "variable"):
            continue
        elif labels.nunique() == 1 and axis(labels[:1], name).kind == "region":
            # A level called "region" wins over one whose label only looks like a region.
            if name == "region" or not (region or _names_a_quantity(labels[0])):
                region = str(labels[0])
        else:
            kept_levels.append(level)
    if kept_levels:
        data = data.droplevel([level for level in range(index.nlevels) if level not in kept_levels])
    if len(kept_levels) not in (1, 2) or data.index.has_duplicates:
        raise IamkitError(
            f"The data are indexed by {', '.join(map(str, index.names))}, with several values for a year and region. "
            "Select one series first."
        )
    if len(kept_levels) == 2:
        data = data.unstack()
    return data, unit, region
