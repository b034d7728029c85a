"""Checks that a model responds to the pulses by which the kernel takes derivatives, and only from their date on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.loop import Perturbations
from iamkit._engine.path import PathRun
from iamkit.testing._single_path import check_causal

_PULSE = 1e-3


def check_pulses(assembly: Assembly, name: str) -> None:
    """Add a small pulse to emissions, consumption, a cost and each control in turn, and check what each changes.

    Args:
        assembly: The model with `IdleStream` attached, which supplies the stream `added_cost`.
        name: The name of the model in messages.
    """
    run: Callable[[Values], Values] = jit(
        lambda pulses: PathRun(assembly, perturbations=Perturbations(pulses)).steps, "once"
    )
    no_pulses = _zero_pulses(assembly)
    baseline = run(no_pulses)
    if not np.isclose(baseline["discount_factor"][0], 1):
        raise IamkitError(f"{name}.discount_factors does not start at 1. Its `times` count years from the first step.")

    middle = len(assembly.grid) // 2
    changed_by = {}
    for source, zeros in no_pulses.items():
        pulse = zeros.copy()
        pulse[middle] = _PULSE
        pulsed = run(no_pulses | {source: pulse})
        check_causal(name, "utility", baseline["utility"][:middle], pulsed["utility"][:middle], source)
        changed_by[source] = {key for key in baseline if not np.array_equal(pulsed[key], baseline[key])}

    for source, (targets, remedy) in _required_effects(assembly, baseline, changed_by).items():
        for target in targets:
            if target not in changed_by[source]:
                raise IamkitError(f"In {name}, a change in {source} does not reach {target}. {remedy}")
    _check_counted_once(run(no_pulses | {"emissions": no_pulses["emissions"] + _PULSE}), baseline, name)


def _zero_pulses(assembly: Assembly) -> dict[str, np.ndarray]:
    steps, regions = len(assembly.grid), len(assembly.model.regions)
    shape = (steps, regions) if regions else (steps,)
    pulses = {source: np.zeros(shape) for source in ("emissions", "consumption", "added_cost")}
    for name, control in assembly.setting().controls.items():
        pulses[name] = np.zeros(np.shape(control.start))
    return pulses


def _required_effects(
    assembly: Assembly, baseline: Values, changed_by: dict[str, set[str]]
) -> dict[str, tuple[list[str], str]]:
    """Return, for each kind of pulse, the variables that it must change and the remedy if it does not."""
    effects = {}
    if "emissions" in assembly.model.levers:  # otherwise the model declares that its emissions are given
        # A model may have no climate or no damages, but those that it has must respond.
        targets = ["emissions"]
        if any("temperature" in changed_by[control] for control in assembly.setting().controls):
            targets.append("temperature")
        if any("damage" in stream and np.any(baseline[stream]) for stream in assembly.model.cost_streams):
            targets.append("welfare")
        effects["emissions"] = (targets, "Add `step.emissions_pulse` to emissions before they reach the climate.")
    targets = ["consumption", "utility"]
    effects["consumption"] = (targets, "Add `step.consumption_pulse` to consumption before taking utility.")
    effects["added_cost"] = (targets, "Subtract `sum(costs.values())`: plug-ins change and add streams.")
    return effects


def _check_counted_once(pulsed: Values, baseline: Values, name: str) -> None:
    """Check that a pulse in every region raises each region's emissions by one pulse, and not by their sum."""
    pulses_received = np.asarray(pulsed["emissions"][0] - baseline["emissions"][0]) / _PULSE
    regions = pulses_received.size
    if regions > 1 and np.allclose(pulses_received, regions, rtol=0.01):
        raise IamkitError(
            f"In {name}, each region emits the pulse of all regions. `step.emissions_pulse` has one entry for each: "
            "add it as it is."
        )
