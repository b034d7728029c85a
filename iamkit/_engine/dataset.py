"""Turns what the chunks of a run have returned into the labelled dataset of a result."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.input_units import describe_conversions
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import Values
from iamkit._contract.model import Variable
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.random import REPLICATES
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import jackknife, leave_one_out, quantiles

BAND_LEVELS = (0.1, 0.9)  # the levels of the quantiles that bound a band


@attrs.define
class PathTotals:
    """What a run accumulates over its chunks. In a tree, each path counts with its probability.

    Attributes:
        stored: The variables of `Plan.stored`, with all paths on the last axis.
        sums: The sum over paths of each output that differs between them, with replicates on the last axis.
        constants: The outputs that are the same on every path.
        counts: The number of paths in each replicate's sums.
    """

    stored: dict[str, np.ndarray]
    sums: Values = attrs.field(factory=dict)
    constants: Values = attrs.field(factory=dict)
    counts: np.ndarray = attrs.field(factory=lambda: np.zeros(REPLICATES))

    def add(self, sums: Values, constants: Values, counts: np.ndarray) -> None:
        """Add one chunk. Its constants have a path axis of length 1."""
        self.sums = {name: self.sums.get(name, 0.0) + array for name, array in sums.items()}
        if not self.constants:
            self.constants = {name: np.array(array[..., 0]) for name, array in constants.items()}
        self.counts = self.counts + counts

    def mean(self, name: str) -> np.ndarray:
        if name in self.sums:
            return self.sums[name].sum(axis=-1) / self.counts.sum()
        return self.constants[name]


def labelled_variable(dims: tuple[str, ...], values: ArrayLike, variable: Variable, **more: object) -> xr.Variable:
    """Return an array with the units and long name of a declared variable, and with `more` attributes."""
    attributes: dict[str, object] = {"units": variable.units, "long_name": variable.long_name}
    if variable.discounted:
        attributes["discounted"] = 1
    # Told that these are plain arrays, xarray does not import Dask and pint to find out, which takes longer than a run.
    return xr.Variable(dims, np.asarray(values), attributes | more, fastpath=True)


def build_dataset(
    assembly: Assembly, plan: Plan, sample: Sample, totals: PathTotals, failures: dict[int, str]
) -> xr.Dataset:
    """Return the dataset of a result. `failures` holds the reason for each path that failed."""
    combined = _combine_metrics(assembly, plan, totals)
    rescaling = _replicate_rescaling(assembly, totals)
    data: dict[str, xr.Variable] = {}
    for name, variable in plan.variables.items():
        if name in combined:
            data[name] = labelled_variable(plan.dimensions(name, combined[name].shape), combined[name], variable)
        elif name in plan.dims:
            data |= _paths_or_mean(name, plan, totals, rescaling)

    labels: dict[str, ArrayLike] = dict(plan.coordinates)
    weights = _path_weights(plan, totals, failures)
    if weights is not None:
        data["path_weight"] = labelled_variable(("path",), weights, Variable("1", "Probability of the path"))
    attributes = _attributes(assembly)
    if plan.paths is not None:
        for name in plan.bands:
            if name in plan.dims:
                data[f"{name}_band"] = _band(name, plan, totals, list(failures), weights)
                labels["quantile"] = list(BAND_LEVELS)
        labels["path"] = np.arange(plan.count)
        attributes |= {"paths": plan.paths, "seed": plan.seed, "sampling": plan.sampling}
        if plan.branches > 1:
            attributes["branches"] = plan.branches
        attributes["failed_paths"] = len(failures)
        data |= _sample_variables(assembly, plan, sample, totals, rescaling)
    return xr.Dataset(data, _coordinates(labels, assembly.grid.lengths), attributes)


def _paths_or_mean(name: str, plan: Plan, totals: PathTotals, rescaling: np.ndarray | None) -> dict[str, xr.Variable]:
    """Return a variable on every path if it is kept, and otherwise its mean with any standard error."""
    variable, dims = plan.variables[name], plan.dims[name]
    if plan.paths is None:
        return {name: labelled_variable(dims, totals.mean(name), variable)}
    if name in plan.keep:
        if name in totals.stored:
            values = totals.stored[name]
        else:
            # A view, so that what is the same on every path takes no memory.
            values = np.broadcast_to(totals.mean(name)[..., None], (*plan.shapes[name], plan.count))
        return {name: labelled_variable((*dims, "path"), values, variable)}
    data = {name: labelled_variable(dims, totals.mean(name), variable, cell_methods="path: mean")}
    if name in plan.varying and plan.paths > 1:
        means = leave_one_out(totals.sums[name], totals.counts, rescaling if variable.discounted else None)
        data[f"{name}_standard_error"] = _standard_error(dims, means, variable)
    return data


def _band(name: str, plan: Plan, totals: PathTotals, failed: list[int], weights: np.ndarray | None) -> xr.Variable:
    """Return a variable's quantiles at `BAND_LEVELS` over the paths that did not fail."""
    tree_weights = None
    if name in totals.stored:
        values = totals.stored[name]
        if failed:
            values = np.delete(values, failed, axis=-1)
        if weights is not None and plan.branches > 1:
            tree_weights = np.delete(weights, failed)
    else:
        values = totals.mean(name)[..., None]
    dims = ("quantile", *plan.dims[name])
    return labelled_variable(dims, quantiles(values, BAND_LEVELS, tree_weights), plan.variables[name])


def _attributes(assembly: Assembly) -> dict[str, Any]:
    """Return the attributes of every result: the model's notes, name and currency, and any conversions of units."""
    model = assembly.model
    attributes: dict[str, Any] = {"model": type(model).__name__, "currency": model.currency}
    with blame(model, "notes"):
        if callable(model.notes):  # an older model may have a field of that name
            attributes = {**model.notes(), **attributes}
    converted = describe_conversions(assembly.parts)
    if converted:
        attributes["conversions"] = converted
    return attributes


def _coordinates(labels: dict[str, ArrayLike], step_lengths: np.ndarray) -> dict[str, xr.Variable]:
    """Return the coordinates with their indexes. If xarray made the indexes, it would import Dask and pint."""
    variables: dict[str, xr.Variable] = {}
    for dim, values in labels.items():
        array = np.asarray(values)
        variables[dim] = PandasIndex(pd.Index(array), dim, array.dtype).create_variables()[dim]
    variables["year"].attrs["long_name"] = "Year"
    return variables | {"step_length": labelled_variable(("year",), step_lengths, Variable("yr", "Step length"))}


def _path_weights(plan: Plan, totals: PathTotals, failures: dict[int, str]) -> np.ndarray | None:
    """Return the probability of each path, or None if there are no events.

    Sampled events fall as often as they should, so only the paths of a tree differ in weight.
    """
    if not plan.assembly.event_locations():
        return None
    weights = totals.stored["probability"].copy() if plan.branches > 1 else np.ones(plan.count)
    weights[list(failures)] = 0
    return weights / weights.sum()


def _standard_error(dims: tuple[str, ...], leave_one_out_means: np.ndarray, variable: Variable) -> xr.Variable:
    declaration = Variable(variable.units, f"{variable.long_name}: standard error")
    return labelled_variable(dims, jackknife(leave_one_out_means), declaration)


def _replicate_rescaling(assembly: Assembly, totals: PathTotals) -> np.ndarray | None:
    """Return the further rescaling of discount factors, by date, had each replicate in turn been left out."""
    if not assembly.plugin_for("discounting") or "sampled_and_exact" not in totals.sums:
        return None
    sampled, exact = totals.mean("sampled_and_exact")
    sampled_without, exact_without = leave_one_out(totals.sums["sampled_and_exact"], totals.counts)
    return (sampled / exact)[:, None] * exact_without / sampled_without


def _sample_variables(
    assembly: Assembly, plan: Plan, sample: Sample, totals: PathTotals, rescaling: np.ndarray | None
) -> dict[str, xr.Variable]:
    """Return the standard error of welfare, the rescaling of discount factors and the draws of parameters."""
    data = {}
    if len(sample.paths) > 1:
        means = np.zeros(2)  # equal estimates, for a standard error of 0
        if "welfare_by_step" in totals.sums and plan.paths != 1:
            means = leave_one_out(totals.sums["welfare_by_step"], totals.counts, rescaling).sum(axis=0)
        data["welfare_standard_error"] = _standard_error((), means, plan.variables["welfare"])
    if assembly.plugin_for("discounting"):
        variable = Variable("1", "Factor that makes the sample mean of the discount factor exact")
        data["discount_rescaling"] = labelled_variable(("year",), sample.rescaling, variable)
        if rescaling is not None and len(sample.paths) > plan.branches:
            variable = Variable("1", "Further rescaling with one replicate left out, for standard errors")
            data["replicate_rescaling"] = labelled_variable(("year", "replicate"), rescaling, variable)
    for path, location, attribute, _ in assembly.fields():
        if location in sample.drawn:
            draws = sample.drawn[location]
            variable = Variable(attribute.metadata.get("unit", "unknown"), attribute.metadata.get("doc", path))
            dims = ("path", *(f"{path}.axis{axis}" for axis in range(1, draws.ndim)))
            data[path] = labelled_variable(dims, np.array(draws), variable)
    return data


def _combine_metrics(assembly: Assembly, plan: Plan, totals: PathTotals) -> dict[str, np.ndarray]:
    """Return the variables that belong to the whole sample, which each metric's `combine` forms from means."""
    setting = assembly.setting()
    combined = {}
    for number, metric in enumerate(assembly.plugins_for("metrics")):
        declared = metric.variables(setting)
        prefix = f"{number}:"  # of what the metric measures without declaring it
        measured = [name for name in plan.shapes if name in declared or name.startswith(prefix)]
        with blame(metric, "combine"), np.errstate(all="ignore"):
            values = metric.combine({name.removeprefix(prefix): totals.mean(name) for name in measured}, setting)
        for name in [*values, *declared]:
            is_missing = name not in values and name not in plan.shapes and plan.wanted is None
            if name not in declared or is_missing:
                raise IamkitError(f"{label(metric)} must both declare {name!r} in `variables` and return it.")
        for name, value in values.items():
            combined[name] = np.asarray(value, dtype=float)
            if not np.isfinite(combined[name]).all():
                raise IamkitError(
                    f"{label(metric)}: {name} is undefined (not finite) under this policy. Remove the metric."
                )
            if f"world_{name}" in plan.variables:
                is_regional = combined[name].ndim > len(declared[name].dims)
                combined[f"world_{name}"] = combined[name].sum(axis=-1) if is_regional else combined[name]
    return combined
