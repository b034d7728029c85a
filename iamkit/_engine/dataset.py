"""Turns the sums over chunks into a labelled dataset."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.input_units import conversions
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import Values
from iamkit._contract.model import Variable
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import jackknife, leave_one_out, quantiles

BAND = (0.1, 0.9)


@attrs.define
class PathTotals:
    """Kept paths, sums by replicate, and what is the same on every path."""

    kept: dict[str, np.ndarray]
    sums: Values = attrs.field(factory=dict)
    constants: Values = attrs.field(factory=dict)
    counts: Any = 0

    def add(self, sums: Values, constants: Values, counts: np.ndarray) -> None:
        self.sums = {name: self.sums.get(name, 0.0) + array for name, array in sums.items()}
        self.constants = self.constants or {name: np.array(array[..., 0]) for name, array in constants.items()}
        self.counts = self.counts + counts

    def mean(self, name: str) -> np.ndarray:
        return self.sums[name].sum(axis=-1) / self.counts.sum() if name in self.sums else self.constants[name]


def labelled_variable(dims: tuple[str, ...], values: Any, variable: Variable, **more: Any) -> xr.Variable:
    flags = {"discounted": 1} if variable.discounted else {}
    attributes = {"units": variable.units, "long_name": variable.long_name, **flags, **more}
    # Told that these are plain arrays, xarray does not import Dask and pint to find out, which takes longer than a run.
    return xr.Variable(dims, np.asarray(values), attributes, fastpath=True)


def _coordinates(labels: dict[str, Any], step_lengths: np.ndarray) -> dict[str, xr.Variable]:
    """Make the indexes here, for the same reason."""
    arrays = {dim: np.asarray(values) for dim, values in labels.items()}
    variables = {dim: PandasIndex(pd.Index(x), dim, x.dtype).create_variables()[dim] for dim, x in arrays.items()}
    variables["year"].attrs["long_name"] = "Year"
    return variables | {"step_length": labelled_variable(("year",), step_lengths, Variable("yr", "Step length"))}


def build_dataset(
    assembly: Assembly, plan: Plan, sample: Sample, tally: PathTotals, failures: dict[int, str]
) -> xr.Dataset:
    paths = plan.paths
    combined = _combine(assembly, plan, tally)
    rescaling = _replicate_rescaling(assembly, tally)
    data: dict[str, xr.Variable] = {}
    for name, variable in plan.variables.items():
        if name in combined:
            data[name] = labelled_variable(plan.dimensions(name, combined[name].shape), combined[name], variable)
        elif name not in plan.dims:
            continue
        elif paths is None:
            data[name] = labelled_variable(plan.dims[name], tally.mean(name), variable)
        elif name in plan.keep:
            # A view, so that what is the same on every path takes no memory.
            values = tally.kept.get(name, tally.mean(name)[..., None])
            values = values if name in tally.kept else np.broadcast_to(values, (*plan.shapes[name], plan.count))
            data[name] = labelled_variable((*plan.dims[name], "path"), values, variable)
        else:
            data[name] = labelled_variable(plan.dims[name], tally.mean(name), variable, cell_methods="path: mean")
            if name in plan.varying and paths > 1:
                means = leave_one_out(tally.sums[name], tally.counts, rescaling if variable.discounted else None)
                data[f"{name}_standard_error"] = _error(plan.dims[name], means, variable)

    coords: dict[str, Any] = dict(plan.coordinates)
    weights = _path_weights(plan, tally, failures)
    if weights is not None:
        data["path_weight"] = labelled_variable(("path",), weights, Variable("1", "Probability of the path"))
    for name in (name for name in plan.bands if paths and name in plan.dims):
        values = tally.kept.get(name, tally.mean(name)[..., None])
        values = np.delete(values, list(failures), axis=-1) if failures and name in tally.kept else values
        own = (
            np.delete(weights, list(failures))
            if weights is not None and plan.branches > 1 and name in tally.kept
            else None
        )
        data[f"{name}_band"] = labelled_variable(
            ("quantile", *plan.dims[name]), quantiles(values, BAND, own), plan.variables[name]
        )
        coords["quantile"] = list(BAND)
    attributes: dict[str, Any] = {"model": type(assembly.model).__name__, "currency": assembly.model.currency}
    with blame(assembly.model, "notes"):
        notes = assembly.model.notes  # an older model may have a field of that name
        attributes = {**(notes() if callable(notes) else {}), **attributes}
    attributes |= {"conversions": note} if (note := conversions(assembly.parts)) else {}
    if paths is not None:
        coords["path"] = np.arange(plan.count)
        attributes |= {"paths": paths, "seed": plan.seed, "sampling": plan.sampling}
        attributes |= {"branches": plan.branches} if plan.branches > 1 else {}
        attributes["failed_paths"] = len(failures)
        data |= _sample_variables(assembly, plan, sample, tally, rescaling)
    return xr.Dataset(data, _coordinates(coords, assembly.grid.lengths), attributes)


def _path_weights(plan: Plan, tally: PathTotals, failures: dict[int, str]) -> np.ndarray | None:
    """Sampled events fall as often as they should, so only a tree's paths differ in weight."""
    if not plan.assembly.events():
        return None
    weights = tally.kept["probability"].copy() if plan.branches > 1 else np.ones(plan.count)
    weights[list(failures)] = 0
    return weights / weights.sum()


def _error(dims: tuple[str, ...], estimates: np.ndarray, variable: Variable) -> xr.Variable:
    return labelled_variable(
        dims, jackknife(estimates), Variable(variable.units, f"{variable.long_name}: standard error")
    )


def _replicate_rescaling(assembly: Assembly, tally: PathTotals) -> np.ndarray | None:
    """Return the further rescaling of discount factors, by date, had each replicate in turn been left out."""
    if not assembly.one("discounting") or "sampled_and_exact" not in tally.sums:
        return None
    whole, others = tally.mean("sampled_and_exact"), leave_one_out(tally.sums["sampled_and_exact"], tally.counts)
    return (whole[0] / whole[1])[:, None] * others[1] / others[0]


def _sample_variables(
    assembly: Assembly, plan: Plan, sample: Sample, tally: PathTotals, rescaling: np.ndarray | None
) -> dict[str, xr.Variable]:
    data = {}
    if len(sample.paths) > 1:
        means = np.zeros(2)
        if "welfare_by_step" in tally.sums and plan.paths != 1:
            means = leave_one_out(tally.sums["welfare_by_step"], tally.counts, rescaling).sum(axis=0)
        data["welfare_standard_error"] = _error((), means, plan.variables["welfare"])
    if assembly.one("discounting"):
        meaning = Variable("1", "Factor that makes the sample mean of the discount factor exact")
        data["discount_rescaling"] = labelled_variable(("year",), sample.rescaling, meaning)
        if rescaling is not None and len(sample.paths) > plan.branches:
            meaning = Variable("1", "Further rescaling with one replicate left out, for standard errors")
            data["replicate_rescaling"] = labelled_variable(("year", "replicate"), rescaling, meaning)
    for path, location, attribute, _ in assembly.fields():
        if location in sample.drawn:
            draws = sample.drawn[location]
            meaning = Variable(attribute.metadata.get("unit", "unknown"), attribute.metadata.get("doc", path))
            dims = ("path", *(f"{path}.axis{axis}" for axis in range(1, draws.ndim)))
            data[path] = labelled_variable(dims, np.array(draws), meaning)
    return data


def _combine(assembly: Assembly, plan: Plan, tally: PathTotals) -> dict[str, np.ndarray]:
    """Let each metric form what belongs to the whole sample."""
    setting, combined = assembly.setting(), {}
    for number, metric in enumerate(assembly.all("metrics")):
        declared, prefix = metric.variables(setting), f"{number}:"
        own = [name for name in plan.shapes if name in declared or name.startswith(prefix)]
        with blame(metric, "combine"), np.errstate(all="ignore"):
            values = metric.combine({name.removeprefix(prefix): tally.mean(name) for name in own}, setting)
        for name in [*values, *declared]:
            if name not in declared or (name not in values and name not in plan.shapes and plan.wanted is None):
                raise IamkitError(f"{label(metric)} must both declare {name!r} in `variables` and return it.")
        for name, value in values.items():
            combined[name] = np.asarray(value, dtype=float)
            if not np.isfinite(combined[name]).all():
                raise IamkitError(
                    f"{label(metric)}: {name} is undefined (not finite) under this policy. Remove the metric."
                )
            if f"world_{name}" in plan.variables:
                regional = combined[name].ndim > len(declared[name].dims)
                combined[f"world_{name}"] = combined[name].sum(axis=-1) if regional else combined[name]
    return combined
