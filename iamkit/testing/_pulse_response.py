"""A model must feel the pulses by which the kernel takes derivatives, and only from their date on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.loop import Changes
from iamkit._engine.path import PathRun
from iamkit.testing._single_path import check_causal


def check_pulses(assembly: Assembly, name: str) -> None:
    run: Callable[[Values], Values] = jit(lambda pulses: PathRun(assembly, changes=Changes(pulses)).steps, "once")
    controls, middle = assembly.setting().controls, len(assembly.grid) // 2
    shape = (len(assembly.grid), len(assembly.model.regions))[: 1 + bool(assembly.model.regions)]
    none = {key: np.zeros(shape) for key in ("emissions", "consumption", "added_cost")}
    none |= {control: np.zeros(np.shape(limits.start)) for control, limits in controls.items()}
    plain = run(none)
    if not np.isclose(plain["discount_factor"][0], 1):
        raise IamkitError(f"{name}.discount_factors does not start at 1. Its `times` count years from the first step.")

    moved = {}
    for key in none:
        pulse = none[key].copy()
        pulse[middle] = 1e-3
        after = run(none | {key: pulse})
        check_causal(name, "utility", plain["utility"][:middle], after["utility"][:middle], key)
        moved[key] = {variable for variable in plain if not np.array_equal(after[variable], plain[variable])}

    # A model may have no damages, or no climate. What it has must feel the pulse.
    climate = ["temperature"] * any("temperature" in moved[control] for control in controls)
    damages = any("damage" in stream and np.any(plain[stream]) for stream in assembly.model.cost_streams)
    effects = {
        "emissions": (
            ["emissions", *climate, *["welfare"] * damages],
            "Add `step.emissions_pulse` to emissions before they reach the climate.",
        ),
        "consumption": (
            ["consumption", "utility"],
            "Add `step.consumption_pulse` to consumption before taking utility.",
        ),
        "added_cost": (["consumption", "utility"], "Subtract `sum(costs.values())`: plug-ins change and add streams."),
    }
    if "emissions" not in assembly.model.levers:  # its emissions are given, and it says so
        del effects["emissions"]
    for key, (targets, remedy) in effects.items():
        for target in targets:
            if target not in moved[key]:
                raise IamkitError(f"In {name}, a change in {key} does not reach {target}. {remedy}")
    _check_counted_once(run(none | {"emissions": none["emissions"] + 1e-3}), plain, name)


def _check_counted_once(pulsed: Values, plain: Values, name: str) -> None:
    added = np.asarray(pulsed["emissions"][0] - plain["emissions"][0]) / 1e-3
    if added.ndim and np.allclose(added, added.size, rtol=0.01) and added.size > 1:
        raise IamkitError(
            f"In {name}, each region emits the pulse of all regions. `step.emissions_pulse` has one entry for each: "
            "add it as it is."
        )
