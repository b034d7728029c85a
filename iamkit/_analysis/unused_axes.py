"""Warns of what has no effect in a sweep, whether `iamkit.sweep` or a study file runs it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import attrs
import numpy as np
import xarray as xr

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.unused_settings import changed_paths, overridden
from iamkit._basics.errors import warn

# As shares of a variable's size: what the solver leaves open in welfare, and in anything else.
_WELFARE_RESOLUTION, _RESOLUTION = 1e-10, 1e-3


class SweepResults(NamedTuple):
    """A finished sweep.

    Attributes:
        data: The results, with `succeeded` and a dimension for each axis.
        axes: The dotted path of each axis, with the words that start a warning about it, such as its line in a file.
        assembly: That of the first case.
        optimized: Whether the cases were optimised.
    """

    data: xr.Dataset
    axes: Mapping[str, str]
    assembly: Assembly
    optimized: bool


def warn_of_unused_axes(sweeps: Iterable[SweepResults]) -> None:
    """Warn of each axis that changes no result in any sweep that has it. An overridden one has had its warning."""
    sweeps_by_axis: dict[tuple[str, str], list[SweepResults]] = defaultdict(list)
    for sweep in sweeps:
        for axis in sweep.axes.items():
            sweeps_by_axis[axis].append(sweep)
    for (path, prefix), with_axis in sweeps_by_axis.items():
        if all(_is_constant_along(path, sweep) and not overridden(sweep.assembly, [path]) for sweep in with_axis):
            optimized = any(sweep.optimized for sweep in with_axis)
            remedy = "" if optimized else " Limits, objectives and bounds act only with optimize=True."
            warn(
                f"{prefix}Sweeping {path} changes nothing in any result. Look for a policy, plug-in or bound that "
                f"overrides it, or widen its range.{remedy}"
            )


def warn_of_replaced_settings(assembly: Assembly, axes: Collection[str]) -> None:
    """Warn of values that were set inside a part which the sweep replaces."""
    # A part with a field that must be given, such as a pathway's runs, is data and not a default that was changed.
    data_parts = {path.rpartition(".")[0] for path, _, field, _ in assembly.fields() if field.default is attrs.NOTHING}
    for axis in axes:
        if axis in data_parts:
            continue
        if lost := [path for path in changed_paths(assembly) if path.startswith(f"{axis}.") and path not in axes]:
            warn(
                f"The sweep replaces {axis}, and with it what was set for {', '.join(lost)}. Set that in each part, "
                "or give it an axis with one value."
            )


def _is_constant_along(axis: str, sweep: SweepResults) -> bool:
    succeeded = sweep.data["succeeded"]
    if len(set(sweep.data[axis].values.tolist())) < 2 or succeeded.sum(axis).max() < 2:
        return False  # there is nothing to compare
    for name, array in sweep.data.data_vars.items():
        if array.dtype.kind == "f" and ".draws" not in str(name):
            resolution = _WELFARE_RESOLUTION if name == "welfare" else _RESOLUTION
            if _varies(array, succeeded, axis, resolution if sweep.optimized else 0.0):
                return False
    return True


def _varies(array: xr.DataArray, succeeded: xr.DataArray, axis: str, tolerance: float) -> bool:
    values, along = array.values, array.get_axis_num(axis)
    spread = np.fmax.reduce(values, axis=along) - np.fmin.reduce(values, axis=along)
    present = array.notnull().sum(axis)
    in_some_cases_only = ((present > 0) & (present < succeeded.sum(axis))).any()
    return bool(in_some_cases_only or (spread > tolerance * np.fmax.reduce(abs(values), axis=None)).any())
