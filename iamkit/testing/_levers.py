"""A lever that is declared must reach the run."""

from __future__ import annotations

from collections.abc import Iterable

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.requirements import instruction_for_lever
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._contract.feedback import Feedback
from iamkit._engine.loop import LEVER_PREFIX, Changes
from iamkit._engine.path import PathRun
from iamkit.testing._single_path import check_causal
from iamkit.testing._trial import Trial, example_feedback_draws

_PULSE = 1e-3


def check_honoured(assembly: Assembly, levers: Iterable[str]) -> None:
    """Pull each of the model's levers a little in one step."""
    name, middle = type(assembly.model).__name__, len(assembly.grid) // 2
    run = jit(lambda pulses: PathRun(assembly, changes=Changes(pulses)).steps, "once")
    regions = (len(assembly.model.regions),) * bool(assembly.model.regions)
    none = {lever: np.zeros((len(assembly.grid), *regions * (lever == "emissions"))) for lever in levers}
    plain = jax.device_get(run(none)) if none else {}
    for lever, zeros in none.items():
        pulse = zeros.copy()
        pulse[middle] = _PULSE
        after = jax.device_get(run(none | {lever: pulse}))
        check_causal(name, "utility", plain["utility"][:middle], after["utility"][:middle], lever)
        if lever == "output_level":
            target = "gross_output"
            reached = np.allclose(after[target][middle], (1 + _PULSE) * plain[target][middle], rtol=1e-9, atol=0)
        else:
            target = "emissions" if lever == "emissions" else "temperature" if "temperature" in plain else "welfare"
            reached = not np.array_equal(after[target], plain[target])
        if not reached:
            raise IamkitError(
                f"{name} declares the lever {lever!r}, but it does not reach {target} as it should. In `produce`, "
                f"{instruction_for_lever(lever)}, or take it out of `levers`."
            )


def check_pulled(trial: Trial, feedback: Feedback) -> None:
    """A feedback must move each of its levers, with its controls half open and after its event."""
    assembly, setting = trial.assembly, trial.assembly.setting()
    opened = {}
    for name in feedback.controls(assembly.grid):
        start, upper = np.asarray(setting.controls[name].start), np.asarray(setting.controls[name].upper)
        opened[name] = start + np.where(np.isfinite(upper), (upper - start) / 2, 1)
    steps = jit(
        lambda: (
            PathRun(assembly, changes=Changes(controls=opened), feedback_draws=example_feedback_draws(assembly)).steps
        ),
        "once",
    )()
    for lever in feedback.levers:
        if (np.asarray(steps[LEVER_PREFIX + lever]) == (lever == "output_level")).all():
            raise IamkitError(
                f"{trial.name} declares the lever {lever!r}, but leaves it at rest in every step. Return its value "
                "from `pull` and hand on the state, check it with fields at which it acts, or take it out of `levers`."
            )
    check_honoured(assembly, feedback.levers)
