"""What a sweep tells its user about settings that have no effect in it."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import attrs
import numpy as np
import xarray as xr

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.unused_settings import stated
from iamkit._basics.errors import IamkitWarning, warn


@contextmanager
def each_warning_once(said: set[str]) -> Iterator[None]:
    """Hold warnings back until the end of the block, and give only those that are not yet in `said`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", IamkitWarning)
            yield
    finally:
        for warning in caught:
            if (text := str(warning.message)) not in said:
                said.add(text)
                if warning.category is IamkitWarning:
                    warn(text)
                else:
                    warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def point_out_replaced(assembly: Assembly, axes: Collection[str]) -> None:
    """Warn of values that were set inside a part which the sweep replaces."""
    # A part with a field that must be given, such as a pathway's runs, is data and not a default that was changed.
    declared = {path.rpartition(".")[0] for path, _, field, _ in assembly.fields() if field.default is attrs.NOTHING}
    for axis in (axis for axis in axes if axis not in declared):
        if lost := [path for path in stated(assembly) if path.startswith(f"{axis}.") and path not in axes]:
            warn(
                f"The sweep replaces {axis}, and with it what was set for {', '.join(lost)}. Set that in each part, "
                "or give it an axis with one value."
            )


def is_idle(data: xr.Dataset, axis: str, optimized: bool) -> bool:
    """Say whether all results are the same along an axis, in optimised cases as far as the solver resolves."""
    ran = data["succeeded"]
    if len(set(data[axis].values.tolist())) < 2 or ran.sum(axis).max() < 2:
        return False
    numbers = [array for name, array in data.data_vars.items() if array.dtype.kind == "f" and ".draws" not in str(name)]
    coarse, fine = (1e-3, 1e-10) if optimized else (0.0, 0.0)
    return not any(_varies(array, ran, axis, fine if array.name == "welfare" else coarse) for array in numbers)


def idle_remark(axis: str, optimized: bool) -> str:
    remedy = "" if optimized else " Limits, objectives and bounds act only with optimize=True."
    return (
        f"Sweeping {axis} changes nothing in any result. Look for a policy, plug-in or bound that overrides it, "
        f"or widen its range.{remedy}"
    )


def _varies(array: xr.DataArray, ran: xr.DataArray, axis: str, tolerance: float) -> bool:
    values, along = array.values, array.get_axis_num(axis)
    spread = np.fmax.reduce(values, axis=along) - np.fmin.reduce(values, axis=along)
    present = array.notnull().sum(axis)
    in_some_cases_only = ((present > 0) & (present < ran.sum(axis))).any()
    return bool(in_some_cases_only or (spread > tolerance * np.fmax.reduce(abs(values), axis=None)).any())
