"""Stacks results with different years, regions and units into one dataset, without interpolating."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.units.convert import Conversion, conversion
from iamkit._basics.units.labels import WORLD
from iamkit._engine.statistics import across_paths

_CURRENCY = "<currency>"  # stands for each result's own currency and price year, which are never converted


class _TargetUnit(NamedTuple):
    """The unit in which one result's variable is to be stacked, and the factor that converts its values to it."""

    unit: str
    factor: float


def check_results(results: object, function: str) -> None:
    """Refuse an argument of `function` that is not a mapping with one or more names as its keys."""
    if not isinstance(results, Mapping) or not results or not all(isinstance(name, str) and name for name in results):
        raise IamkitError(f'{function} takes a dict of results by name, such as {{"optimal": result}}.')


def path_means(data: xr.Dataset) -> xr.Dataset:
    """Average over the paths that did not fail."""
    data = data.drop_vars("replicate_rescaling", errors="ignore")
    if "path" not in data.dims:
        return data
    means = {
        name: across_paths(data, str(name)).assign_attrs(cell_methods="path: mean")
        for name, array in data.data_vars.items()
        if "path" in array.dims and name != "path_weight"
    }
    return data.assign(means).drop_dims("path")


def with_world(data: xr.Dataset) -> xr.Dataset:
    """Make each `world_<name>` the region "World" of `<name>`."""
    if "region" not in data.dims:
        return data
    data = data.reindex(region=[WORLD, *data["region"].values])
    for name in [str(name) for name in data.data_vars if str(name).startswith("world_")]:
        base_name = name.removeprefix("world_")
        if base_name not in data:
            data[base_name] = data[name].where(data["region"] == WORLD)
        elif "region" in data[base_name].dims:
            data[base_name] = data[base_name].where(data["region"] != WORLD, data[name])
        data = data.drop_vars(name)
    return data


def stack(datasets: list[xr.Dataset], dim: str) -> xr.Dataset:
    """Join datasets along a new dimension. A year, region or variable that one of them lacks is NaN there."""
    coordinates = _union_of_coordinates(datasets)
    datasets = [data.reset_coords("step_length") if "step_length" in data.coords else data for data in datasets]
    names = dict.fromkeys(name for data in datasets for name in data.data_vars)
    return xr.Dataset({name: _stack_variable(name, datasets, dim, coordinates) for name in names}, coordinates)


def _union_of_coordinates(datasets: list[xr.Dataset]) -> dict[Hashable, np.ndarray]:
    """Return all labels along each dimension: numbers in ascending order, and text in the order of appearance."""
    coordinates = {}
    for dim in {dim for data in datasets for dim in data.indexes}:
        labels = []
        for data in datasets:
            if dim in data.indexes:
                labels += data[dim].values.tolist()
        union = list(dict.fromkeys(labels))
        coordinates[dim] = np.array(union if isinstance(union[0], str) else sorted(union))
    return coordinates


def _stack_variable(
    name: Hashable, datasets: list[xr.Dataset], new_dim: str, coordinates: Mapping[Hashable, np.ndarray]
) -> xr.Variable:
    """Stack one variable in a common unit, on the union of the coordinates."""
    arrays = {position: data[name] for position, data in enumerate(datasets) if name in data}
    template = max(arrays.values(), key=lambda array: array.ndim)
    units, factors = _common_units(
        str(name),
        units={position: array.attrs.get("units", "") for position, array in arrays.items()},
        currencies={position: datasets[position].attrs["currency"] for position in arrays},
    )
    sizes = [len(coordinates[dim]) if dim in coordinates else template.sizes[dim] for dim in template.dims]
    values = np.full((len(datasets), *sizes), np.nan)
    for position, array in arrays.items():
        if "region" in template.dims and "region" not in array.dims:
            array = array.expand_dims(region=[WORLD])
        if set(array.dims) != set(template.dims):
            raise IamkitError(f"{name} has the dimensions {array.dims} here and {template.dims} there. Rename one.")
        differing = {
            dim: coordinates[dim] for dim in array.indexes if not np.array_equal(array[dim].values, coordinates[dim])
        }
        if differing:
            array = array.reindex(differing)
        values[position] = array.variable.transpose(*template.dims).values * factors[position]
    return xr.Variable((new_dim, *template.dims), values, template.attrs | {"units": units})


def _common_units(name: str, units: dict[int, str], currencies: dict[int, str]) -> tuple[str, dict[int, float]]:
    """Return one unit for a variable, and the factor that converts each dataset's values to it.

    The dicts are by the position of the dataset. Units that cannot be converted give a warning, and are all named.
    """
    targets = {
        position: _TargetUnit(unit.replace(currencies[position], _CURRENCY), 1.0) for position, unit in units.items()
    }
    if len(_distinct_units(targets)) > 1:
        in_co2 = {position: _in_co2(target.unit) for position, target in targets.items()}
        targets = in_co2 if len(_distinct_units(in_co2)) == 1 else _in_first_unit(targets)
    remaining = _distinct_units(targets)
    if len(remaining) > 1:
        warn(f"{name} has different units ({', '.join(remaining)}) and is not converted. Compare it with care.")

    distinct_currencies = set(currencies.values())
    currency = distinct_currencies.pop() if len(distinct_currencies) == 1 else "own currency"
    factors = {position: target.factor for position, target in targets.items()}
    return " or ".join(remaining).replace(_CURRENCY, currency), factors


def _distinct_units(targets: dict[int, _TargetUnit]) -> list[str]:
    return sorted({target.unit for target in targets.values()})


def _in_co2(unit: str) -> _TargetUnit:
    """Convert a unit that counts tonnes of carbon to one that counts tonnes of CO2."""
    in_co2 = re.sub(r"\b([kMG]?t ?)C\b", r"\1CO2", unit)
    try:
        return _TargetUnit(in_co2, _conversion(unit, in_co2).factor)
    except IamkitError:
        return _TargetUnit(unit, 1.0)


def _in_first_unit(targets: dict[int, _TargetUnit]) -> dict[int, _TargetUnit]:
    """Convert all to the unit of the first, as ppb to ppm. If one cannot be, or only by a guess, convert none."""
    first_unit = next(iter(targets.values())).unit
    try:
        conversions = {position: _conversion(target.unit, first_unit) for position, target in targets.items()}
    except IamkitError:
        return targets
    if any(each.guess for each in conversions.values()):
        return targets
    return {position: _TargetUnit(first_unit, each.factor) for position, each in conversions.items()}


def _conversion(source: str, target: str) -> Conversion:
    """Return the conversion between two units, taking the currencies in both to be the same."""
    return conversion(source.replace(_CURRENCY, "USD"), target.replace(_CURRENCY, "USD"))
