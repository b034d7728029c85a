"""The contents of a result as a NetCDF file."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterable
from importlib import metadata
from typing import Any, NamedTuple

import attrs
import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._files.description import packages
from iamkit._files.disk import PathLike, as_path, atomically
from iamkit._solver.report import SolverReport

FORMAT_VERSION = 1
_RESERVED = ("iamkit_format", "welfare", "scenario", "solver", "failures")


class Saved(NamedTuple):
    """All that a file holds, as plain data."""

    welfare: float
    data: xr.Dataset
    scenario: dict[str, Any]
    solver: SolverReport | None
    failures: dict[int, str]


def write_result(result: Saved, path: PathLike) -> None:
    scenario = result.scenario
    # NetCDF attributes hold numbers and text only, so all that has structure is JSON.
    attributes = {
        "versions": json.dumps(_versions(packages(scenario))),
        **result.data.attrs,
        "iamkit_format": FORMAT_VERSION,
        "welfare": result.welfare,
        "scenario": json.dumps(scenario),
        "solver": json.dumps(result.solver and attrs.asdict(result.solver)),
        "failures": json.dumps(dict(result.failures)),
    }
    data = result.data.assign_attrs(attributes)
    encoding: dict[Any, dict[str, Any]] = {}
    for name, array in data.data_vars.items():
        if array.ndim and array.size:
            encoding[name] = {"fletcher32": True}  # a checksum, so that damage is an error and not another number
            # What is the same on every path shrinks to nothing; random numbers would only waste the time.
            if 0 in array.values.strides and array.size > 1000:
                encoding[name] |= {"zlib": True, "complevel": 1}
    with atomically(path) as partial:
        data.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


def read_result(path: PathLike) -> Saved:
    if not (path := as_path(path)).is_file():
        raise IamkitError(f"There is no file at {path}. Check the path.")
    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise IamkitError(f"{path} is damaged or is not NetCDF-4 ({error}). Copy or compute it again.") from None
    version = data.attrs.get("iamkit_format")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise IamkitError(f"{path} has format {version}, and this iamkit reads up to {FORMAT_VERSION}. Upgrade iamkit.")
    try:
        _, welfare, *texts = (data.attrs.pop(name) for name in _RESERVED)
        scenario, solver, failures = map(json.loads, texts)
        data.attrs = {
            name: value.item() if isinstance(value, np.generic) else value for name, value in data.attrs.items()
        }
        report = solver and SolverReport(**solver)
        return Saved(float(welfare), data, dict(scenario), report, {int(key): why for key, why in failures.items()})
    except (KeyError, TypeError, ValueError, AttributeError):
        raise IamkitError(f"{path} was not written by `Result.save`, or was altered. Open it with xarray.") from None


def read_attribute(path: PathLike, name: str) -> Any:
    """Return one attribute of a file without reading its data, or None if that fails."""
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return file.attrs.get(name)
    except (OSError, ValueError, KeyError, RuntimeError):
        return None


@functools.cache
def _distributions() -> Any:
    return metadata.packages_distributions()


def _versions(used: Iterable[str]) -> dict[str, str]:
    names = {"iamkit", "jax", "jaxlib", "numpy", "scipy", "xarray"}
    shipped = {entry.module for entry in metadata.distribution("iamkit").entry_points} | {"iamkit"}
    for package in set(used) - shipped:
        names.update(_distributions().get(package, ()))
    return {name: metadata.version(name) for name in sorted(names)}
