"""The steps of fitting adaptive policies on a training sample, and of measuring their gain on a test sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import attrs
import jax
import numpy as np

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.component import Location, fields, lookup, replace
from iamkit._basics.errors import blame, warn
from iamkit._basics.types import PyTree, Values
from iamkit._contract.adaptive_base import AdaptivePolicyBase
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Policy
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.dataset import labelled_variable
from iamkit._engine.loop import READ_PREFIX
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.random import replicate_indicators
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.statistics import jackknife, leave_one_out
from iamkit._solver.report import Fit

# Flips the seed's highest bit, so that training paths are never those of a seed that anyone would choose.
TRAINING_SEED_BIT = 2**62


class Gain(NamedTuple):
    """A gain in expected welfare and its standard error, both in units of welfare."""

    mean: float
    standard_error: float


def adaptive_places(assembly: Assembly) -> list[Location]:
    """Return the place of each adaptive policy."""
    places = assembly.locations_for("policy")
    return [place for place in places if isinstance(lookup(assembly.parts, place), AdaptivePolicyBase)]


def with_open_loop_policies(assembly: Assembly) -> Assembly:
    """Return the assembly in which each adaptive policy ignores what it reads."""
    return _replace_policies(assembly, "open_loop", lambda policy: policy.open_loop())


def _replace_policies(
    assembly: Assembly, method_name: str, replacement: Callable[[AdaptivePolicyBase], Policy]
) -> Assembly:
    """Replace each adaptive policy. An error is blamed on its method of the given name."""
    replaced = {}
    for place in adaptive_places(assembly):
        policy = lookup(assembly.parts, place)
        with blame(policy, method_name):
            replaced[place] = replacement(policy)
    return attrs.evolve(assembly, parts=replace(assembly.parts, replaced, validate=False))


@cached
def _observe_function(structure: Structure, batched: bool) -> Callable[..., Values]:
    def observe_chunk(numbers: PyTree, chunk: Chunk, rescaling: jax.Array) -> Values:
        def observe_path(path: Chunk) -> Values:
            steps = path_run(structure.unpack(numbers), path, rescaling).steps
            return {
                name: values
                for name, values in steps.items()
                if name.startswith(READ_PREFIX) or name in ("welfare", "probability")
            }

        return over_paths(observe_path, chunk, axis=0)

    return compiled(observe_chunk, batched)


def observe(assembly: Assembly, sample: Sample) -> Values:
    """Run the sample. Return welfare and what the policies read, with the paths in use on the first axis."""
    structure, numbers = assembly.pack()
    function = _observe_function(structure, sample.size > 1)
    outputs = sample.by_path(lambda chunk: function(numbers, chunk, sample.rescaling))
    return {name.removeprefix(READ_PREFIX): values for name, values in outputs.items()}


def adapt(fitted: Assembly, observations: Values) -> Assembly | None:
    """Let each adaptive policy shape its rule to what it read under the last fit. Return None if none changes."""
    usable_paths = np.isfinite(observations["welfare"]) & (observations.get("probability", 1) > 0)
    known = {name: values[usable_paths] for name, values in observations.items()}
    setting = fitted.setting()
    adapted = _replace_policies(fitted, "adapted_to", lambda policy: policy.adapted_to(known, setting))
    unchanged = all(lookup(adapted.parts, place) is lookup(fitted.parts, place) for place in adaptive_places(fitted))
    return None if unchanged else adapted


def policy_fields(original: Assembly, adapted: Assembly) -> dict[Location, object]:
    """Return every field of the adapted policies, since a fit sets more than their free parameters."""
    values = {}
    for place in adaptive_places(original):
        policy = lookup(adapted.parts, place)
        for field in fields(policy):
            values[(*place, field.name)] = getattr(policy, field.name)
    return values


def welfare_gain(before: Values, after: Values, sample: Sample) -> Gain:
    """Return the gain in expected welfare between two runs of one sample, with a jackknife standard error."""
    finite_in_both = np.isfinite(before["welfare"]) & np.isfinite(after["welfare"])
    membership = replicate_indicators(sample.paths[finite_in_both], sample.branches).astype(float)

    def totals_by_replicate(run: Values) -> tuple[np.ndarray, np.ndarray]:
        weights = run["probability"][finite_in_both] if sample.branches > 1 else np.ones(finite_in_both.sum())
        return (run["welfare"][finite_in_both] * weights) @ membership, weights @ membership

    sums_before, weights_before = totals_by_replicate(before)
    sums_after, weights_after = totals_by_replicate(after)
    gain = float(sums_after.sum() / weights_after.sum() - sums_before.sum() / weights_before.sum())
    if np.count_nonzero(membership.sum(axis=0)) < 2:
        return Gain(gain, 0.0)
    gains_without_each = leave_one_out(sums_after, weights_after) - leave_one_out(sums_before, weights_before)
    return Gain(gain, float(jackknife(gains_without_each)))


def add_gain(fit: Fit, plan: Plan, test: Gain, training: Gain) -> Fit:
    """Add the gain over the open-loop optimum to the outputs and the message, and warn of overfitting."""
    title = "Gain in welfare over the open-loop optimum"
    data = fit.outputs.data
    data["gain_over_open_loop"] = labelled_variable((), test.mean, Variable("utils", title))
    data["gain_over_open_loop_standard_error"] = labelled_variable(
        (), test.standard_error, Variable("utils", f"{title}: standard error")
    )

    if plan.exact:
        sentence = f" It gains {test.mean:.4g} over the open-loop optimum."
    else:
        sentence = (
            f" On fresh paths it gains {test.mean:.4g} ± {test.standard_error:.2g} over the open-loop optimum"
            f" ({training.mean:.4g} as fitted)."
        )
        # Any finite sample loses some of the gain, and a gain near rounding is none.
        lost_half = test.mean + test.standard_error < max(training.mean / 2 - training.standard_error, 0)
        above_rounding = training.mean > 1e-12 * abs(fit.outputs.welfare)
        if lost_half and above_rounding and not plan.assembly.plugin_for("objective"):
            policies = [lookup(plan.assembly.parts, place) for place in adaptive_places(plan.assembly)]
            names = " and ".join(type(policy).__name__ for policy in policies)
            warn(f"{names} has overfitted.{sentence} Use more paths, fewer variables or fewer knots.")
    return fit._replace(report=attrs.evolve(fit.report, message=fit.report.message + sentence))
