"""Points out an axis of a study's sweep along which no result changes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from iamkit._analysis.unused_axes import idle_remark, is_idle
from iamkit._assembly.unused_settings import overridden
from iamkit._basics.errors import warn
from iamkit._scenario.scenario import assembly_of
from iamkit._study.cases import Case
from iamkit._study.config.node import Node


class Swept(NamedTuple):
    """The cases of one model and variant, in the order of the product of their axes."""

    group: str
    axes: dict[str, Node]
    cases: dict[str, Case]


def point_out_idle_axes(sweeps: Iterable[Swept], comparisons: Mapping[str, xr.Dataset]) -> None:
    """Warn of each axis that changes nothing for any model or variant that it applies to."""
    verdicts: dict[tuple[str, str], list[tuple[bool, bool]]] = {}
    for sweep in sweeps:
        if sweep.axes and sweep.group in comparisons:
            data, first = _on_axes(sweep, comparisons[sweep.group]), next(iter(sweep.cases.values()))
            reported = overridden(assembly_of(first.scenario), sweep.axes)
            for path, node in sweep.axes.items():
                idle = path not in reported and is_idle(data, path, first.optimize)
                verdicts.setdefault((node.place, path), []).append((idle, first.optimize))
    for (place, path), found in verdicts.items():
        if all(idle for idle, _ in found):
            warn(f"{place}: {idle_remark(path, any(optimized for _, optimized in found))}")


def _on_axes(sweep: Swept, comparison: xr.Dataset) -> xr.Dataset:
    """Give the cases the shape that `iamkit.sweep` would."""
    names, sizes = list(sweep.cases), {path: len(node.of(list)) for path, node in sweep.axes.items()}
    places = np.arange(math.prod(sizes.values())).reshape(*sizes.values())
    data = comparison.reset_coords(drop=True).drop_vars(["consumption_equivalent", *sizes], errors="ignore")
    data = data.reindex(scenario=names).assign(succeeded=("scenario", np.isin(names, comparison["scenario"])))
    return data.isel(scenario=xr.DataArray(places, {path: np.arange(size) for path, size in sizes.items()}))
