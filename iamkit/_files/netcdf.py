"""The contents of a result as a NetCDF file."""

from __future__ import annotations

import functools
import io
import json
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._files.checksum import seal, verify
from iamkit._files.description import packages
from iamkit._files.disk import PathLike, as_path, atomically
from iamkit._solver.report import SolverReport

FORMAT_VERSION = 1
_IN_MEMORY = 2**24  # bytes
_RESERVED = ("iamkit_format", "welfare", "scenario", "solver", "failures")


class Saved(NamedTuple):
    """All that a file holds, as plain data."""

    welfare: float
    data: xr.Dataset
    scenario: dict[str, Any]
    solver: SolverReport | None
    failures: dict[int, str]


def write_result(result: Saved, path: PathLike) -> Saved:
    """Write a file, and return what reading it would give."""
    scenario = result.scenario
    # NetCDF attributes hold numbers and text only, so all that has structure is JSON.
    own = {"versions": json.dumps(_versions(packages(scenario))), **result.data.attrs}
    attributes = {
        **own,
        "iamkit_format": FORMAT_VERSION,
        "iamkit_checksum": "sha256",  # so that a file which has lost its seal is not taken for one without
        "welfare": result.welfare,
        "scenario": json.dumps(scenario),
        # Without an empty `optima`, iamkit 1.0 reads the file too.
        "solver": json.dumps(result.solver and attrs.asdict(result.solver, filter=lambda _, value: value != ())),
        "failures": json.dumps(dict(result.failures)),
    }
    data = result.data.assign_attrs(attributes)
    encoding: dict[Any, dict[str, Any]] = {}
    for name, array in data.data_vars.items():
        if array.ndim and array.size:
            encoding[name] = {"fletcher32": True}  # a checksum that other readers check too
            # What is the same on every path shrinks to nothing; random numbers would only waste the time.
            if 0 in array.values.strides and array.size > 1000:
                encoding[name] |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    with atomically(path) as partial:
        # HDF5 survives no exception while it writes, and Ctrl-C reaches only the main thread.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_write, data, encoding, partial).result()
        seal(partial)
    return result._replace(data=result.data.assign_attrs(own), scenario=json.loads(attributes["scenario"]))


def _write(data: xr.Dataset, encoding: dict[Any, dict[str, Any]], path: Path) -> None:
    if data.nbytes <= _IN_MEMORY:  # HDF5 makes a great many tiny writes
        _dump(data, encoding, content := io.BytesIO())
        path.write_bytes(content.getbuffer())
        return
    with _Unfailing(path) as file:
        _dump(data, encoding, file)
    if file.error:
        raise file.error


def _dump(data: xr.Dataset, encoding: dict[Any, dict[str, Any]], file: io.IOBase) -> None:
    """Let xarray lay out the file, and add plain arrays with h5py, which is several times faster."""
    import h5netcdf
    import h5py

    plain = dict(data.data_vars) if all(map(_is_plain, data.data_vars.values())) else {}
    # `to_netcdf` would ask a Dask scheduler, if there is one, for a lock on the file.
    with h5netcdf.File(file, "w", decode_vlen_strings=True) as target:
        store = xr.backends.H5NetCDFStore(target, mode="w")
        data.drop_vars(plain).dump_to_store(store, encoding={} if plain else encoding)
        for dim in sorted(data.sizes.keys() - target.dimensions.keys()):
            target.dimensions[dim] = data.sizes[dim]
    with h5py.File(file, "r+") as target:
        scales = {dim: target[dim] for dim in data.dims}  # NetCDF's dimensions are HDF5's dimension scales
        for name, array in plain.items():
            options = {"fillvalue": np.nan, "track_order": True} | encoding.get(name, {})
            stored = target.create_dataset(name, data=array.values, **options)
            for axis, dim in zip(stored.dims, array.dims, strict=True):
                axis.attach_scale(scales[dim])
            for key, value in {"_FillValue": np.nan, **array.attrs}.items():
                stored.attrs[key] = value if isinstance(value, str) else [value]
            if auxiliary := " ".join(sorted(str(other) for other in array.coords if other not in array.dims)):
                stored.attrs["coordinates"] = auxiliary


def _is_plain(array: xr.DataArray) -> bool:
    """Say whether a variable is stored as it is. A user may have added any kind."""
    named = all(isinstance(name, str) and re.fullmatch(r"[a-z][\w.]*", name) for name in (array.name, *array.attrs))
    simple = all(type(value) in (str, int, np.int64) and value != "" for value in array.attrs.values())
    return bool(named and simple and array.dtype == float and array.size)


class _Unfailing(io.RawIOBase):
    """A file that moves into memory when the disk fails, since HDF5 crashes the process after a failed write."""

    def __init__(self, path: Path) -> None:
        self._file: Any = path.open("w+b", buffering=0)
        self.error: OSError | None = None

    def _surely(self, change: Callable[[], Any]) -> None:
        position = self._file.tell()
        try:
            change()
        except OSError as error:
            with self._file as failed:
                failed.seek(0)
                self._file, self.error = io.BytesIO(failed.read()), error
            self._file.seek(position)
            change()

    def write(self, data: Any) -> int:
        def write_all() -> None:
            rest = memoryview(data).cast("B")
            while rest:
                rest = rest[self._file.write(rest) :]

        self._surely(write_all)
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        self._surely(lambda: self._file.truncate(size))
        return self.tell() if size is None else size

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def read_result(path: PathLike) -> Saved:
    if not (path := as_path(path)).is_file():
        raise IamkitError(f"There is no file at {path}. Check the path.")
    try:
        if (intact := verify(path)) is False:  # before HDF5 sees it, which may hang on damage
            raise ValueError("its checksum does not match")
        data = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError, IndexError) as error:
        raise IamkitError(f"{path} is damaged or is not NetCDF-4 ({error}). Copy or compute it again.") from None
    version = data.attrs.get("iamkit_format")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise IamkitError(f"{path} has format {version}, and this iamkit reads up to {FORMAT_VERSION}. Upgrade iamkit.")
    if data.attrs.pop("iamkit_checksum", None) and not intact:
        raise IamkitError(
            f"{path} is damaged, or another program has rewritten it: its checksum is gone. Copy or compute it again. "
            "If you changed it on purpose, remove its attribute `iamkit_checksum`."
        )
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


def is_whole(path: Path) -> bool:
    """Return whether a file has a checksum that matches. Files of iamkit 1.0 have none."""
    try:
        return bool(verify(path))
    except OSError:
        return False


def read_attributes(path: Path) -> dict[str, Any]:
    """Return the attributes of a file without its data, or none if that fails."""
    import h5netcdf

    try:
        if verify(path) is False:
            return {}
        with h5netcdf.File(path, "r") as file:
            return dict(file.attrs)
    except (OSError, ValueError, KeyError, RuntimeError):
        return {}


@functools.cache
def _distributions() -> Any:
    return metadata.packages_distributions()


def _versions(used: Iterable[str]) -> dict[str, str]:
    names = {"iamkit", "jax", "jaxlib", "numpy", "scipy", "xarray"}
    shipped = {entry.module for entry in metadata.distribution("iamkit").entry_points} | {"iamkit"}
    for package in set(used) - shipped:
        names.update(_distributions().get(package, ()))
    return {name: metadata.version(name) for name in sorted(names)}
