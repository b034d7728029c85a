"""Runs all chunks and gathers what they return."""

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
from iamkit._engine.sampling.random import replicate_members
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import with_weights

LIMIT_TOLERANCE = 1e-6


class Outputs(NamedTuple):
    welfare: float
    data: xr.Dataset
    failures: dict[int, str]


def simulate(plan: Plan) -> Outputs:
    """Run the policies as they stand, and say so if a limit is missed."""
    plan.keep |= {constraint.variable for constraint in plan.assembly.all("constraints")}  # to see whether they hold
    outputs = run(plan.assembly, plan, Sample(plan))
    check_limits(plan, outputs, "`simulate` does not enforce limits; `optimize` does.")
    return outputs


def check_limits(plan: Plan, outputs: Outputs, remark: str) -> None:
    for constraint in plan.assembly.all("constraints"):
        values = outputs.data[constraint.variable]
        values = values.drop_sel(path=list(outputs.failures)) if "path" in values.dims else values.expand_dims("path")
        weights = outputs.data["path_weight"].sel(path=values["path"]).values if plan.branches > 1 else None
        judge = with_weights(constraint, "excess", weights)
        excess = np.max(judge(values.transpose("path", ...).values, plan.assembly.setting()))
        if excess > LIMIT_TOLERANCE:
            warn(f"{label(constraint)} is missed by {excess:.3g}. {remark}")


def run(assembly: Assembly, plan: Plan, sample: Sample, prices: Values | None = None) -> Outputs:
    """Run a sample. `prices` holds the shadow price of each limited variable by path number."""
    tally, failures = _gather(assembly, plan, sample, prices or {})
    if failures and plan.paths is None:
        raise IamkitError(f"The run failed: {failures[0]}. Check the parameters, or use a policy with lower costs.")
    if len(failures) == len(sample.paths):
        raise IamkitError(f"All paths failed, as in: {next(iter(failures.values()))}. Check the parameters and policy.")
    if failures and assembly.one("discounting"):
        # The discount factors of the paths that remain must again have the exact mean.
        sample = sample.without(failures)
        tally, more = _gather(assembly, plan, sample, prices or {})
        failures |= more
    failures = dict(sorted((sample.invalid | failures).items()))
    if failures:
        path, reason = next(iter(failures.items()))
        warn(
            f"{len(failures):,} of {plan.count:,} paths failed, first path {path}: {reason}. They are NaN in "
            "the result, and welfare and means cover the others only. See `result.failures` and `result.replay`."
        )
    data = build_dataset(assembly, plan, sample, tally, failures)
    return Outputs(float(tally.mean("welfare")), data, failures)


def compile_run(assembly: Assembly, plan: Plan, sample: Sample) -> None:
    """Compile what `run` will need, so that another core can do it while the solver works."""
    structure, numbers = assembly.pack()
    function = chunk_function(structure, sample.size > 1, plan.wanted)
    function.compile_in_background(plan.buffers(), numbers, sample.chunk(0), sample.rescaling, {})


def _gather(assembly: Assembly, plan: Plan, sample: Sample, prices: Values) -> tuple[PathTotals, dict[int, str]]:
    structure, numbers = assembly.pack()
    function, controls = chunk_function(structure, sample.size > 1, plan.wanted), assembly.setting().controls
    count = plan.count
    tally = PathTotals({name: np.empty((*plan.shapes[name], count)) for name in plan.held})

    thread = threading.local()

    def work(number: int) -> tuple[Values, Values, np.ndarray, dict[int, str]]:
        paths = sample.members(number)
        shadow = {name: price[np.resize(paths, sample.size)] for name, price in prices.items()}
        spent = getattr(thread, "spent", None) or plan.buffers()
        outputs = function(spent, numbers, sample.chunk(number), sample.rescaling, shadow)
        thread.spent = {name: outputs[name] for name in plan.varying}
        values = {name: np.asarray(outputs[name])[..., : len(paths)] for name in plan.shapes}
        for name, control in controls.items():
            check_domain(assembly, name, values[name], control.domain, bool(sample.drawn))
        members = replicate_members(paths, plan.branches).astype(float)
        if plan.branches > 1:
            members *= values["probability"][:, None]
        where = slice(paths[0], paths[-1] + 1) if paths[-1] - paths[0] == len(paths) - 1 else paths
        sums = {}
        for name in plan.varying:  # one at a time, so that the sum finds in the cache what the copy has read
            if name in tally.kept:
                tally.kept[name][..., where] = values[name]
            with np.errstate(invalid="ignore", over="ignore"):
                sums[name] = values[name] @ members
        constants = {name: array for name, array in values.items() if name not in plan.varying}
        failures = {}
        if not all(np.isfinite(array).all() for array in (*sums.values(), *constants.values())):
            failures = diagnose(values, paths, plan)
            good = ~np.isin(paths, list(failures))
            members = members[good]
            sums = {name: values[name][..., good] @ members for name in plan.varying}
        return sums, constants, members.sum(axis=0), failures

    failures: dict[int, str] = {}
    with Progress("Simulating", len(sample)) as progress:
        for sums, constants, counts, failed in sample.map(work):
            tally.add(sums, constants, counts)
            failures |= failed
            progress.advance()
    missing = np.ones(count, bool)
    missing[sample.paths], missing[list(failures)] = False, True
    for array in tally.kept.values():
        array[..., np.flatnonzero(missing)] = np.nan
    return tally, failures


def replay(assembly: Assembly, paths: int, seed: int, sampling: str, path: int, failures: Iterable[int]) -> xr.Dataset:
    """Return every variable of one path, failed or not."""
    plan = Plan(assembly, paths, seed, sampling)
    sample = Sample(plan)
    if set(failures) - set(sample.invalid):
        sample = sample.without(failures)
    structure, numbers = assembly.pack()
    outputs = chunk_function(structure, True, None)(
        plan.buffers(), numbers, sample.chunk_of(np.array([path])), sample.rescaling, {}
    )
    variables = {
        name: labelled_variable(dims, np.array(outputs[name])[..., 0], plan.variables[name])
        for name, dims in plan.dims.items()
    }
    drawn = {".".join(location): draws[path].tolist() for location, draws in sample.drawn.items()}
    return xr.Dataset(variables, plan.coordinates, {"path": path, **drawn})
