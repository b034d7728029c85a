"""Runs the paths of a sample chunk by chunk, leaves out those that fail, and returns the dataset."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.progress import Progress
from iamkit._basics.types import Values
from iamkit._engine.compiled import chunk_function
from iamkit._engine.dataset import PathTotals, build_dataset, labelled_variable
from iamkit._engine.diagnosis import check_domain, diagnose
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.random import replicate_indicators
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import with_weights

LIMIT_TOLERANCE = 1e-6  # the excess up to which a constraint counts as met


class RunOutputs(NamedTuple):
    """The outcome of a run: mean welfare, the dataset, and the reason for each path that failed."""

    welfare: float
    data: xr.Dataset
    failures: dict[int, str]


class _ChunkTotals(NamedTuple):
    """The arguments of `PathTotals.add` for one chunk, and the reason for each of its paths that failed."""

    sums: Values
    constants: Values
    counts: np.ndarray
    failures: dict[int, str]


def simulate(plan: Plan) -> RunOutputs:
    """Run the policies as they stand, and warn if a constraint is not met."""
    plan.keep |= {
        constraint.variable for constraint in plan.assembly.plugins_for("constraints")
    }  # to see whether they hold
    outputs = run_sample(plan.assembly, plan, Sample(plan))
    check_limits(plan, outputs, "`simulate` does not enforce limits; `optimize` does.")
    return outputs


def check_limits(plan: Plan, outputs: RunOutputs, remark: str) -> None:
    """Warn of each constraint that the outputs violate. `remark` ends the warning."""
    for constraint in plan.assembly.plugins_for("constraints"):
        values = outputs.data[constraint.variable]
        values = values.drop_sel(path=list(outputs.failures)) if "path" in values.dims else values.expand_dims("path")
        weights = outputs.data["path_weight"].sel(path=values["path"]).values if plan.branches > 1 else None
        excess_of = with_weights(constraint, "excess", weights)
        excess = np.max(excess_of(values.transpose("path", ...).values, plan.assembly.setting()))
        if excess > LIMIT_TOLERANCE:
            warn(f"{label(constraint)} is missed by {excess:.3g}. {remark}")


def run_sample(assembly: Assembly, plan: Plan, sample: Sample, multipliers: Values | None = None) -> RunOutputs:
    """Run every path of a sample. Raise if all fail, and warn if some do.

    Args:
        assembly: The plan's assembly, or one with other numbers, such as a fitted policy.
        plan: What to compute and keep.
        sample: The random inputs.
        multipliers: The Lagrange multipliers of each constrained variable, with path numbers on the first axis.
    """
    multipliers = multipliers or {}
    totals, failures = _run_chunks(assembly, plan, sample, multipliers)
    if failures and plan.paths is None:
        raise IamkitError(f"The run failed: {failures[0]}. Check the parameters, or use a policy with lower costs.")
    if len(failures) == len(sample.paths):
        raise IamkitError(f"All paths failed, as in: {next(iter(failures.values()))}. Check the parameters and policy.")
    if failures and assembly.plugin_for("discounting"):
        # The discount factors of the paths that remain must again have the exact mean.
        sample = sample.without(failures)
        totals, further_failures = _run_chunks(assembly, plan, sample, multipliers)
        failures |= further_failures
    failures = dict(sorted((sample.invalid | failures).items()))
    if failures:
        path, reason = next(iter(failures.items()))
        warn(
            f"{len(failures):,} of {plan.count:,} paths failed, first path {path}: {reason}. They are NaN in "
            "the result, and welfare and means cover the others only. See `result.failures` and `result.replay`."
        )
    data = build_dataset(assembly, plan, sample, totals, failures)
    return RunOutputs(float(totals.mean("welfare")), data, failures)


def compile_run(assembly: Assembly, plan: Plan, sample: Sample) -> None:
    """Start to compile what `run_sample` will need, so that another core can do it while the solver works."""
    structure, numbers = assembly.pack()
    function = chunk_function(structure, sample.size > 1, plan.wanted)
    function.compile_in_background(plan.buffers(), numbers, sample.chunk(0), sample.rescaling, {})


def _run_chunks(
    assembly: Assembly, plan: Plan, sample: Sample, multipliers: Values
) -> tuple[PathTotals, dict[int, str]]:
    """Run the chunks on all cores. Return their totals, and the reason for each path that failed."""
    structure, numbers = assembly.pack()
    function = chunk_function(structure, sample.size > 1, plan.wanted)
    controls = assembly.setting().controls
    totals = PathTotals({name: np.empty((*plan.shapes[name], plan.count)) for name in plan.stored})
    this_thread = threading.local()

    def run_chunk(number: int) -> _ChunkTotals:
        paths = sample.paths_of_chunk(number)
        chunk_multipliers = {name: by_path[np.resize(paths, sample.size)] for name, by_path in multipliers.items()}
        # Each thread's outputs overwrite those of its previous chunk.
        buffers = getattr(this_thread, "buffers", None) or plan.buffers()
        outputs = function(buffers, numbers, sample.chunk(number), sample.rescaling, chunk_multipliers)
        this_thread.buffers = {name: outputs[name] for name in plan.varying}
        values = {name: np.asarray(outputs[name])[..., : len(paths)] for name in plan.shapes}
        for name, control in controls.items():
            check_domain(assembly, name, values[name], control.domain, uncertain=bool(sample.drawn))
        return _store_and_sum(values, paths, plan, totals.stored)

    failures: dict[int, str] = {}
    with Progress("Simulating", len(sample)) as progress:
        for chunk in sample.map(run_chunk):
            totals.add(chunk.sums, chunk.constants, chunk.counts)
            failures |= chunk.failures
            progress.advance()

    # Paths that were not run or that failed are NaN.
    is_missing = np.ones(plan.count, bool)
    is_missing[sample.paths] = False
    is_missing[list(failures)] = True
    for array in totals.stored.values():
        array[..., np.flatnonzero(is_missing)] = np.nan
    return totals, failures


def _store_and_sum(values: Values, paths: np.ndarray, plan: Plan, stored: dict[str, np.ndarray]) -> _ChunkTotals:
    """Copy a chunk's values into `stored`, and sum them by replicate over the paths that did not fail."""
    weights = replicate_indicators(paths, plan.branches).astype(float)  # by path and replicate
    if plan.branches > 1:
        weights *= values["probability"][:, None]
    is_contiguous = paths[-1] - paths[0] == len(paths) - 1
    columns = slice(paths[0], paths[-1] + 1) if is_contiguous else paths
    sums = {}
    for name in plan.varying:  # one at a time, so that the sum finds in the cache what the copy has read
        if name in stored:
            stored[name][..., columns] = values[name]
        with np.errstate(invalid="ignore", over="ignore"):
            sums[name] = values[name] @ weights
    constants = {name: array for name, array in values.items() if name not in plan.varying}
    failures = {}
    if not all(np.isfinite(array).all() for array in (*sums.values(), *constants.values())):
        failures = diagnose(values, paths, plan)
        succeeded = ~np.isin(paths, list(failures))
        weights = weights[succeeded]
        sums = {name: values[name][..., succeeded] @ weights for name in plan.varying}
    return _ChunkTotals(sums, constants, weights.sum(axis=0), failures)


def replay(assembly: Assembly, paths: int, seed: int, sampling: str, path: int, failures: Iterable[int]) -> xr.Dataset:
    """Return every variable of one path of an earlier run, failed or not.

    `paths`, `seed` and `sampling` are that run's. Its `failures` are left out of the rescaling, as they were then.
    """
    plan = Plan(assembly, paths, seed, sampling)
    sample = Sample(plan)
    if set(failures) - set(sample.invalid):
        sample = sample.without(failures)
    structure, numbers = assembly.pack()
    function = chunk_function(structure, True, None)
    outputs = function(plan.buffers(), numbers, sample.chunk_of(np.array([path])), sample.rescaling, {})
    variables = {
        name: labelled_variable(dims, np.array(outputs[name])[..., 0], plan.variables[name])
        for name, dims in plan.dims.items()
    }
    drawn = {".".join(location): draws[path].tolist() for location, draws in sample.drawn.items()}
    return xr.Dataset(variables, plan.coordinates, {"path": path, **drawn})
