"""Reads the numbers, labels and unit out of a dict or an object of pandas, xarray or pint."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.units.convert import convert

WORLD = "World"
_TIMES = ("year", "years", "time", "date", "birth_year")
_MATURITIES = ("maturity", "tenor")
_COLUMNS = (*_TIMES, *_MATURITIES, "region", "unit", "model", "scenario", "variable")


@attrs.frozen
class Axis:
    """The labels along one axis. Small numbers without a name may be years or only count, so they are a `position`."""

    kind: Literal["year", "maturity", "region", "position"]
    labels: tuple[Any, ...] = ()


@attrs.frozen(eq=False)
class Labelled:
    """Numbers as a user gave them, with all that was said about them."""

    values: np.ndarray
    axes: tuple[Axis, ...]
    unit: str | None = None
    region: str | None = None


def is_world(region: str) -> bool:
    return region.strip().casefold() in ("world", "global", "wld")


def region_order(given: Sequence[str], regions: Sequence[str]) -> list[int]:
    """Return where each of `regions` is among the given names. A world total beside them is passed over."""
    places = {name.strip().casefold(): place for place, name in enumerate(given)}
    known = {name.casefold() for name in regions}
    if len(places) < len(given):
        raise IamkitError(f"A region is repeated among {', '.join(given)}. Give each once.")
    if not known & places.keys():
        raise IamkitError(f"Values are given for the regions {', '.join(given)}. Give {', '.join(regions)} instead.")
    for name in given:
        if name.strip().casefold() not in known and not is_world(name):
            raise IamkitError.unknown("region", name, regions, f"Values are given for the regions {', '.join(given)}")
    if missing := [name for name in regions if name.casefold() not in places]:
        raise IamkitError(
            f"Values are given for the regions {', '.join(given)}, but not for {', '.join(missing)}. Add those."
        )
    return [places[name.casefold()] for name in regions]


def floats(values: Any) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise IamkitError(f"A table holds numbers by year, but {error}. Use `iamkit.read_table` for text.") from None
    array.flags.writeable = False
    return array


def has_labels(value: object) -> bool:
    """Return whether the value may say more than its numbers."""
    if isinstance(value, list | tuple):
        return any(map(has_labels, value))
    return isinstance(value, Mapping) or any(hasattr(value, name) for name in ("to_xarray", "dims", "magnitude"))


def labelled(value: Any) -> Labelled:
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
    quantity = hasattr(value, "magnitude")
    values = floats(value.magnitude if quantity else value)
    return Labelled(values, (Axis("position"),) * values.ndim, f"{value.units:D}" if quantity else None)


def axis(labels: Iterable[Any], name: object = None) -> Axis:
    labels, name = list(labels), str(name).casefold()
    dates = [label.astype("datetime64[D]").item() if isinstance(label, np.datetime64) else label for label in labels]
    if dates and all(hasattr(date, "year") for date in dates):
        return Axis("year", _years_of(dates))
    try:
        numbers = tuple(float(label) for label in labels)
    except (TypeError, ValueError):
        if name in _TIMES + _MATURITIES or any(not isinstance(label, str) or label.isdigit() for label in labels):
            raise IamkitError(f"The labels {labels[:8]} are neither all years nor all regions. Correct them.") from None
        return Axis("region", tuple(labels))
    if name == "region":
        return Axis("region", tuple(map(str, labels)))
    if name in _MATURITIES:
        return Axis("maturity", numbers)
    return Axis("year" if name in _TIMES or min(numbers, default=0) >= 1000 else "position", numbers)


def _years_of(dates: list[Any]) -> tuple[float, ...]:
    """One date a year stands for that year, whichever day it names."""
    years = [float(date.year) for date in dates]
    if len(set(years)) == len(years) or np.isnan(years).any():
        return tuple(years)
    days = [datetime.date(2001, date.month, min(date.day, 28 if date.month == 2 else 31)) for date in dates]
    return tuple(year + (day.timetuple().tm_yday - 1) / 365 for year, day in zip(years, days, strict=True))


def _stack(outer: Axis, items: Sequence[Any]) -> Labelled:
    rows = [labelled(item) for item in items]
    if not rows:
        return Labelled(floats([]), (outer,))
    unit, inner, values = common_unit([row.unit for row in rows]), rows[0].axes, []
    for row in rows:
        numbers = convert(row.values, row.unit, unit) if row.unit and unit else row.values
        if len(inner) == len(row.axes) == 1 and row.axes != inner:
            own, wanted = row.axes[0].labels, inner[0].labels
            if odd := set(own) ^ set(wanted):
                raise IamkitError(
                    f"Only some entries have a value for {min(odd, key=str)!r}. Give all the same labels."
                )
            numbers = numbers[[own.index(label) for label in wanted]]
        elif row.axes != inner:
            raise IamkitError("Some entries have other labels than the rest. Give all in the same form.")
        values.append(numbers)
    return Labelled(floats(values), (outer, *inner), unit)


def common_unit(units: Sequence[str | None]) -> str | None:
    if any(units) and not all(units):
        raise IamkitError("Only some of the values state a unit. State it for all of them, or for none.")
    return units[0]


def _stated_unit(attributes: Mapping[Any, Any]) -> str | None:
    unit = str(attributes.get("units") or attributes.get("unit") or "").strip()
    # Our own results say so where they do not know a parameter's unit.
    return None if unit in ("", "unknown") or unit.startswith("that of") else unit


def _from_xarray(array: Any) -> Labelled:
    if hasattr(array, "data_vars"):
        raise IamkitError(f"A Dataset holds several variables. Pick one, as in data[{next(iter(array), '')!r}].")
    plain, coords = labelled(array.data), getattr(array, "coords", {})
    axes = []
    for dim in array.dims:
        found = (
            axis(coords[dim].values.tolist() if coords[dim].dtype.kind in "US" else coords[dim].values, dim)
            if dim in coords
            else None
        )
        # Numbers along a dimension such as `path` are not years.
        axes.append(found if found and found.kind != "position" else Axis("position"))
    region = str(coords["region"].item()) if "region" in coords and not coords["region"].ndim else None
    return Labelled(plain.values, tuple(axes), plain.unit or _stated_unit(array.attrs), region)


def _from_pandas(data: Any) -> Labelled:
    unit, region = _stated_unit(data.attrs), None
    if data.ndim == 2 and (keys := [name for name in data.columns if str(name).casefold() in _COLUMNS]):
        data = data.set_index(keys, append=any(data.index.names) or data.index.dtype.kind not in "iu")
    if data.ndim == 2 and data.shape[1] == 1 and _is_a_name(data.columns[0]) and data.columns.name != "region":
        data = data.iloc[:, 0]
    if any(index.nlevels > 1 for index in data.axes):
        data, unit, region = _without_levels(data, unit)
    values = floats(data.to_numpy(na_value=np.nan) if data.isna().to_numpy().any() else data.to_numpy())
    return Labelled(values, tuple(axis(index, index.name) for index in data.axes), unit, region)


def _is_a_name(column: object) -> bool:
    """Tell the one column "price" from the one column "US", which must not pass for the world."""
    return column in (0, "Value") or (isinstance(column, str) and column.islower() and len(column) > 3)


def _without_levels(data: Any, unit: str | None) -> tuple[Any, str | None, str | None]:
    """Return data with plain indexes, and the unit and region that other levels held."""
    if data.ndim == 2:
        data = data.stack(list(range(data.columns.nlevels)), future_stack=True)
    index, region, kept = data.index, None, []
    for level, name in enumerate(str(name).casefold() for name in index.names):
        labels = index.get_level_values(level)
        if name == "unit":
            units = [label if isinstance(label, str) and label.strip() else None for label in labels]
            if unit := common_unit(units):
                data = data * [float(convert(1, own or unit, unit)) for own in units]
        elif labels.nunique() == 1 and name in ("model", "scenario", "variable"):
            continue
        elif labels.nunique() == 1 and axis(labels[:1], name).kind == "region":
            region = region if name != "region" and (region or _is_a_name(labels[0])) else str(labels[0])
        else:
            kept.append(level)
    data = data.droplevel([level for level in range(index.nlevels) if level not in kept]) if kept else data
    if len(kept) not in (1, 2) or data.index.has_duplicates:
        raise IamkitError(
            f"The data are indexed by {', '.join(map(str, index.names))}, with several values for a year and region. "
            "Select one series first."
        )
    return data.unstack() if len(kept) == 2 else data, unit, region
