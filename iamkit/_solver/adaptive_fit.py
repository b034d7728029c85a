"""Fits policies that adapt, on other paths than those by which they are then judged."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.component import Location, fields, lookup, replace
from iamkit._basics.errors import blame, warn
from iamkit._basics.types import Values
from iamkit._contract.adaptive_base import AdaptivePolicyBase
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Policy
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.dataset import labelled_variable
from iamkit._engine.loop import READ_PREFIX
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.random import replicate_members
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import jackknife, leave_one_out
from iamkit._solver.report import Fit

# Flips the seed's highest bit, so that fitted paths are never those of a seed that anyone would choose.
OTHER_SEED = 2**62


def adaptive_places(assembly: Assembly) -> list[Location]:
    return [at for at in assembly.places("policy") if isinstance(lookup(assembly.parts, at), AdaptivePolicyBase)]


def with_policies(assembly: Assembly, method: str, change: Callable[[Any], Policy]) -> Assembly:
    changed = {}
    for place in adaptive_places(assembly):
        with blame(policy := lookup(assembly.parts, place), method):
            changed[place] = change(policy)
    return attrs.evolve(assembly, parts=replace(assembly.parts, changed, validate=False))


@cached
def _watch_function(structure: Structure, batched: bool) -> Any:
    def watch(numbers: Any, chunk: Chunk, rescaling: Any) -> Values:
        def one(path: Chunk) -> Values:
            steps = path_run(structure.unpack(numbers), path, rescaling).steps
            return {
                name: x
                for name, x in steps.items()
                if name.startswith(READ_PREFIX) or name in ("welfare", "probability")
            }

        return over_paths(one, chunk, axis=0)

    return compiled(watch, batched)


def watch(assembly: Assembly, sample: Sample) -> Values:
    """Return welfare and what the policies read, with the paths in use on the first axis."""
    structure, numbers = assembly.pack()
    function = _watch_function(structure, sample.size > 1)
    outputs = sample.by_path(lambda chunk: function(numbers, chunk, sample.rescaling))
    return {name.removeprefix(READ_PREFIX): values for name, values in outputs.items()}


def adapt(fitted: Assembly, seen: Values) -> Assembly | None:
    """Let each adaptive policy shape its rule to what it saw under the last fit. None if all are content."""
    possible = np.isfinite(seen["welfare"]) & (seen.get("probability", 1) > 0)
    known, setting = {name: values[possible] for name, values in seen.items()}, fitted.setting()
    adapted = with_policies(fitted, "adapted_to", lambda policy: policy.adapted_to(known, setting))
    same = all(lookup(adapted.parts, at) is lookup(fitted.parts, at) for at in adaptive_places(fitted))
    return None if same else adapted


def changes(before: Assembly, after: Assembly) -> dict[Location, Any]:
    """Return every field of the adaptive policies, since a fit sets more than their free parameters."""
    return {
        (*place, field.name): getattr(lookup(after.parts, place), field.name)
        for place in adaptive_places(before)
        for field in fields(lookup(after.parts, place))
    }


def gain_between(before: Values, after: Values, sample: Sample) -> tuple[float, float]:
    """Return the gain in expected welfare between two runs of one sample, and its standard error."""
    both = np.isfinite(before["welfare"]) & np.isfinite(after["welfare"])
    members = replicate_members(sample.paths[both], sample.branches).astype(float)
    sides = []
    for run in (before, after):
        weights = run["probability"][both] if sample.branches > 1 else np.ones(both.sum())
        sides.append((run["welfare"][both] * weights @ members, weights @ members))
    gain = float(np.diff([sums.sum() / counts.sum() for sums, counts in sides])[0])
    if np.count_nonzero(members.sum(axis=0)) < 2:
        return gain, 0.0
    return gain, float(jackknife(leave_one_out(*sides[1]) - leave_one_out(*sides[0])))


def add_gain(fit: Fit, plan: Plan, fresh: tuple[float, float], fitted: tuple[float, float]) -> Fit:
    """Add the gain over the open-loop optimum on fresh paths, and say if it is much less than was fitted."""
    data, (gain, error) = fit.outputs.data, fresh
    for name, value, title in (
        ("gain_over_open_loop", gain, "Gain in welfare over the open-loop optimum"),
        ("gain_over_open_loop_standard_error", error, "Gain in welfare over the open-loop optimum: standard error"),
    ):
        data[name] = labelled_variable((), value, Variable("utils", title))

    fitted_gain, fitted_error = fitted
    sentence = f" It gains {gain:.4g} over the open-loop optimum."
    if not plan.exact:
        sentence = f" On fresh paths it gains {gain:.4g} ± {error:.2g} over the open-loop optimum"
        sentence += f" ({fitted_gain:.4g} as fitted)."
        # Any finite sample loses some of the gain, and one near rounding is none.
        lost = gain + error < max(fitted_gain / 2 - fitted_error, 0) and fitted_gain > 1e-12 * abs(fit.outputs.welfare)
        if lost and not plan.assembly.one("objective"):
            names = " and ".join(
                type(lookup(plan.assembly.parts, at)).__name__ for at in adaptive_places(plan.assembly)
            )
            warn(f"{names} has overfitted.{sentence} Use more paths, fewer variables or fewer knots.")
    return fit._replace(report=attrs.evolve(fit.report, message=fit.report.message + sentence))
