"""Brings results of different models into one shape without inventing values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.units.convert import conversion
from iamkit._basics.units.labels import WORLD
from iamkit._engine.statistics import across_paths

_CURRENCY = "<currency>"


def check_results(results: Any, function: str) -> None:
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
        own = name.removeprefix("world_")
        if own not in data:
            data[own] = data[name].where(data["region"] == WORLD)
        elif "region" in data[own].dims:
            data[own] = data[own].where(data["region"] != WORLD, data[name])
        data = data.drop_vars(name)
    return data


def stack(datasets: list[xr.Dataset], dim: str) -> xr.Dataset:
    """Join datasets along a new dimension. A year, region or variable that one of them lacks is NaN there."""
    labels: dict[Any, Any] = {}
    for name in {name for data in datasets for name in data.indexes}:
        union = list(
            dict.fromkeys(label for data in datasets if name in data.indexes for label in data[name].values.tolist())
        )
        labels[name] = np.array(union if isinstance(union[0], str) else sorted(union))
    datasets = [data.reset_coords("step_length") if "step_length" in data.coords else data for data in datasets]
    joined = {}
    for name in dict.fromkeys(name for data in datasets for name in data.data_vars):
        arrays = {k: data[name] for k, data in enumerate(datasets) if name in data}
        widest = max(arrays.values(), key=lambda array: array.ndim)
        units, factors = _common_units(
            str(name), {k: (a.attrs.get("units", ""), datasets[k].attrs["currency"]) for k, a in arrays.items()}
        )
        sizes = [len(labels[d]) if d in labels else widest.sizes[d] for d in widest.dims]
        values = np.full((len(datasets), *sizes), np.nan)
        for k, array in arrays.items():
            if "region" in widest.dims and "region" not in array.dims:
                array = array.expand_dims(region=[WORLD])
            if set(array.dims) != set(widest.dims):
                raise IamkitError(f"{name} has the dimensions {array.dims} here and {widest.dims} there. Rename one.")
            differing = {d: labels[d] for d in array.indexes if not np.array_equal(array[d].values, labels[d])}
            values[k] = (array.reindex(differing) if differing else array).variable.transpose(
                *widest.dims
            ).values * factors[k]
        joined[name] = xr.Variable((dim, *widest.dims), values, widest.attrs | {"units": units})
    return xr.Dataset(joined, labels)


def _in_co2(units: str) -> tuple[str, float]:
    """Return a unit with CO2 in place of carbon, and the factor that leads there."""
    target = re.sub(r"\b([kMG]?t ?)C\b", r"\1CO2", units)
    try:
        return target, conversion(units.replace(_CURRENCY, "USD"), target.replace(_CURRENCY, "USD")).factor
    except IamkitError:
        return units, 1.0


def _in_first_unit(given: dict[int, tuple[str, float]]) -> dict[int, tuple[str, float]]:
    """Convert all to the unit of the first, as ppb to ppm, if that needs no guess."""
    target = next(iter(given.values()))[0]
    try:
        ways = {k: conversion(*(u.replace(_CURRENCY, "USD") for u in (own, target))) for k, (own, _) in given.items()}
    except IamkitError:
        return given
    exact = not any(way.guess for way in ways.values())
    return {k: (target, way.factor) for k, way in ways.items()} if exact else given


def _common_units(name: str, given: dict[int, tuple[str, str]]) -> tuple[str, dict[int, float]]:
    """Return one unit for a variable, and the factor that takes each result to it."""
    generic = {k: (units.replace(currency, _CURRENCY), 1.0) for k, (units, currency) in given.items()}
    if len({units for units, _ in generic.values()}) > 1:
        in_co2 = {k: _in_co2(units) for k, (units, _) in generic.items()}
        generic = in_co2 if len({units for units, _ in in_co2.values()}) == 1 else generic
    if len({units for units, _ in generic.values()}) > 1:
        generic = _in_first_unit(generic)
    units = sorted({units for units, _ in generic.values()})
    if len(units) > 1:
        warn(f"{name} has different units ({', '.join(units)}) and is not converted. Compare it with care.")
    currencies = {currency for _, currency in given.values()}
    currency = currencies.pop() if len(currencies) == 1 else "own currency"
    return " or ".join(units).replace(_CURRENCY, currency), {k: factor for k, (_, factor) in generic.items()}
