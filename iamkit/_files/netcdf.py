"""Writes a result to a NetCDF-4 file, and reads it back.

The variables are ordinary NetCDF variables. Welfare, the scenario, the solver's report and the failed paths are global
attributes, and a checksum follows the last byte of the HDF5 data.
"""

from __future__ import annotations

import functools
import io
import json
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._files.checksum import append_checksum, verify_checksum
from iamkit._files.description import Json, packages_in
from iamkit._files.disk import PathLike, as_path, atomically
from iamkit._solver.report import SolverReport

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

FORMAT_VERSION = 1
_IN_MEMORY = 2**24  # bytes of data up to which a file is put together in memory

_Encoding: TypeAlias = dict[Hashable, dict[str, Any]]
"""The storage options of HDF5 for each variable."""


class SavedResult(NamedTuple):
    """All that a file holds. The fields are those of `Result`, with the scenario as its description."""

    welfare: float
    data: xr.Dataset
    scenario: dict[str, Json]
    solver: SolverReport | None
    failures: dict[int, str]


def write_result(result: SavedResult, path: PathLike) -> SavedResult:
    """Write a file atomically, and return what reading it would give."""
    # NetCDF attributes hold numbers and text only, so all that has structure is JSON.
    data_attributes = {"versions": json.dumps(_versions(packages_in(result.scenario))), **result.data.attrs}
    scenario_json = json.dumps(result.scenario)
    file_attributes = {
        **data_attributes,
        "iamkit_format": FORMAT_VERSION,
        "iamkit_checksum": "sha256",  # so that a file which has lost its checksum is not taken for one that had none
        "welfare": result.welfare,
        "scenario": scenario_json,
        "solver": json.dumps(_describe_solver(result.solver)),
        "failures": json.dumps(dict(result.failures)),
    }
    data = result.data.assign_attrs(file_attributes)
    encoding = _choose_encoding(data)
    with atomically(path) as partial:
        # HDF5 survives no exception while it writes, and Ctrl-C reaches only the main thread.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(_write_file, data, encoding, partial).result()
        append_checksum(partial)
    return result._replace(data=result.data.assign_attrs(data_attributes), scenario=json.loads(scenario_json))


def _describe_solver(report: SolverReport | None) -> Json:
    if report is None:
        return None
    # An empty `optima` is left out, so that iamkit 1.0 reads the file too.
    return attrs.asdict(report, filter=lambda _, value: value != ())


def _choose_encoding(data: xr.Dataset) -> _Encoding:
    """Give each array HDF5's own checksum, which other readers check too, and compress the large broadcast ones."""
    encoding: _Encoding = {}
    for name, array in data.data_vars.items():
        if array.ndim and array.size:
            encoding[name] = {"fletcher32": True}
            # What is the same on every path shrinks to nothing; random numbers would only waste the time.
            is_broadcast = 0 in array.values.strides
            if is_broadcast and array.size > 1000:
                encoding[name] |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    return encoding


def _write_file(data: xr.Dataset, encoding: _Encoding, path: Path) -> None:
    if data.nbytes <= _IN_MEMORY:  # HDF5 makes a great many tiny writes, which are faster in memory
        buffer = io.BytesIO()
        _write_dataset(data, encoding, buffer)
        path.write_bytes(buffer.getbuffer())
        return
    with _FileWithMemoryFallback(path) as file:
        _write_dataset(data, encoding, file)
    if file.error:
        raise file.error


def _write_dataset(data: xr.Dataset, encoding: _Encoding, file: io.IOBase) -> None:
    """Let xarray lay out the file. If no variable needs xarray's encoding, h5py adds them, several times faster."""
    import h5netcdf

    if all(_needs_no_encoding(array) for array in data.data_vars.values()):
        for_h5py, xarray_encoding = dict(data.data_vars), {}
    else:
        for_h5py, xarray_encoding = {}, encoding
    # `to_netcdf` would ask a Dask scheduler, if there is one, for a lock on the file.
    with h5netcdf.File(file, "w", decode_vlen_strings=True) as target:
        store = xr.backends.H5NetCDFStore(target, mode="w")
        data.drop_vars(for_h5py).dump_to_store(store, encoding=xarray_encoding)
        for dim in sorted(data.sizes.keys() - target.dimensions.keys()):
            target.dimensions[dim] = data.sizes[dim]
    _add_variables_with_h5py(for_h5py, data.dims, encoding, file)


def _add_variables_with_h5py(
    variables: Mapping[Hashable, xr.DataArray], dims: Iterable[Hashable], encoding: _Encoding, file: io.IOBase
) -> None:
    """Add variables to a file that already has their dimensions, in the form that xarray would give them."""
    import h5py

    with h5py.File(file, "r+") as target:
        scales = {dim: target[dim] for dim in dims}  # NetCDF's dimensions are HDF5's dimension scales
        for name, array in variables.items():
            options = {"fillvalue": np.nan, "track_order": True} | encoding.get(name, {})
            stored = target.create_dataset(name, data=array.values, **options)
            for axis, dim in zip(stored.dims, array.dims, strict=True):
                axis.attach_scale(scales[dim])
            for key, value in {"_FillValue": np.nan, **array.attrs}.items():
                stored.attrs[key] = value if isinstance(value, str) else [value]
            auxiliary_coordinates = " ".join(sorted(str(other) for other in array.coords if other not in array.dims))
            if auxiliary_coordinates:
                stored.attrs["coordinates"] = auxiliary_coordinates


def _needs_no_encoding(array: xr.DataArray) -> bool:
    """Return whether a variable can be stored as it is. Those of a run can, but a user may have added any kind."""
    names = (array.name, *array.attrs)
    has_plain_names = all(isinstance(name, str) and re.fullmatch(r"[a-z][\w.]*", name) for name in names)
    has_plain_attributes = all(type(value) in (str, int, np.int64) and value != "" for value in array.attrs.values())
    return has_plain_names and has_plain_attributes and array.dtype == float and array.size > 0


class _FileWithMemoryFallback(io.RawIOBase):
    """A file that moves into memory when the disk fails, since HDF5 crashes the process after a failed write.

    Attributes:
        error: The error of the disk, if there was one. The caller raises it once HDF5 has closed the file.
    """

    def __init__(self, path: Path) -> None:
        self._file: io.FileIO | io.BytesIO = path.open("w+b", buffering=0)
        self.error: OSError | None = None

    def _apply_with_fallback(self, change: Callable[[], object]) -> None:
        """Make a change to the file. If the disk refuses it, copy the file into memory and make the change there."""
        position = self._file.tell()
        try:
            change()
        except OSError as error:
            with self._file as on_disk:
                on_disk.seek(0)
                self._file = io.BytesIO(on_disk.read())
                self.error = error
            self._file.seek(position)
            change()

    def write(self, data: ReadableBuffer) -> int:
        def write_all() -> None:
            remaining = memoryview(data).cast("B")
            while remaining:  # an unbuffered file may take only a part
                written = self._file.write(remaining)
                remaining = remaining[written:]

        self._apply_with_fallback(write_all)
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        self._apply_with_fallback(lambda: self._file.truncate(size))
        return self.tell() if size is None else size

    def readinto(self, buffer: WriteableBuffer) -> int:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def close(self) -> None:
        if hasattr(self, "_file"):  # the finaliser calls this even if the file could not be opened
            self._file.close()
        super().close()


def read_result(path: PathLike) -> SavedResult:
    """Read a file that `write_result` has written, and refuse one that is damaged or has a later format."""
    path = as_path(path)
    data = _load_checked_dataset(path)
    try:
        del data.attrs["iamkit_format"]
        welfare = float(data.attrs.pop("welfare"))
        scenario = dict(json.loads(data.attrs.pop("scenario")))
        solver_fields = json.loads(data.attrs.pop("solver"))
        solver = SolverReport(**solver_fields) if solver_fields else None
        failures = {int(number): reason for number, reason in json.loads(data.attrs.pop("failures")).items()}
        data.attrs = {
            name: value.item() if isinstance(value, np.generic) else value for name, value in data.attrs.items()
        }
    except (KeyError, TypeError, ValueError, AttributeError):
        raise IamkitError(f"{path} was not written by `Result.save`, or was altered. Open it with xarray.") from None
    return SavedResult(welfare, data, scenario, solver, failures)


def _load_checked_dataset(path: Path) -> xr.Dataset:
    """Load a file into memory, and check its checksum and the version of its format."""
    if not path.is_file():
        raise IamkitError(f"There is no file at {path}. Check the path.")
    try:
        checksum_matches = verify_checksum(path)
        if checksum_matches is False:  # before HDF5 sees it, which may hang on damage
            raise ValueError("its checksum does not match")
        data = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError, IndexError) as error:
        raise IamkitError(f"{path} is damaged or is not NetCDF-4 ({error}). Copy or compute it again.") from None
    version = data.attrs.get("iamkit_format")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise IamkitError(f"{path} has format {version}, and this iamkit reads up to {FORMAT_VERSION}. Upgrade iamkit.")
    was_written_with_checksum = data.attrs.pop("iamkit_checksum", None)
    if was_written_with_checksum and checksum_matches is None:
        raise IamkitError(
            f"{path} is damaged, or another program has rewritten it: its checksum is gone. Copy or compute it again. "
            "If you changed it on purpose, remove its attribute `iamkit_checksum`."
        )
    return data


def is_intact(path: Path) -> bool:
    """Return whether a file has a checksum that matches. Files of iamkit 1.0 have none."""
    try:
        return bool(verify_checksum(path))
    except OSError:
        return False


def read_attributes(path: Path) -> dict[str, Any]:
    """Return the global attributes of a file without loading its data. They are empty if the file cannot be read."""
    import h5netcdf

    try:
        if verify_checksum(path) is False:
            return {}
        with h5netcdf.File(path, "r") as file:
            return dict(file.attrs)
    except (OSError, ValueError, KeyError, RuntimeError):
        return {}


@functools.cache
def _projects_by_package() -> Mapping[str, list[str]]:
    """Return, for each import name, the names under which pip has installed it."""
    return metadata.packages_distributions()


def _versions(packages: Iterable[str]) -> dict[str, str]:
    """Return the versions of iamkit, of its main libraries, and of the projects that provide these packages."""
    projects = {"iamkit", "jax", "jaxlib", "numpy", "scipy", "xarray"}
    shipped = {entry.module for entry in metadata.distribution("iamkit").entry_points} | {"iamkit"}
    for package in set(packages) - shipped:
        projects.update(_projects_by_package().get(package, ()))
    return {project: metadata.version(project) for project in sorted(projects)}
