"""Checks that each lever which a model or a feedback declares has an effect on the run."""

from __future__ import annotations

from collections.abc import Iterable

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.requirements import instruction_for_lever
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._contract.feedback import Feedback
from iamkit._engine.loop import LEVER_PREFIX, Perturbations
from iamkit._engine.path import PathRun
from iamkit.testing._single_path import check_causal
from iamkit.testing._trial import Trial, example_feedback_draws

_PULSE = 1e-3


def check_model_levers(assembly: Assembly, levers: Iterable[str]) -> None:
    """Give each lever a small pulse in the middle step. The model must respond to it, and no earlier than that."""
    name = type(assembly.model).__name__
    middle = len(assembly.grid) // 2
    no_pulses = {lever: _zero_pulse(assembly, lever) for lever in levers}
    if not no_pulses:
        return
    run = jit(lambda pulses: PathRun(assembly, perturbations=Perturbations(pulses)).steps, "once")
    baseline = jax.device_get(run(no_pulses))
    for lever, zeros in no_pulses.items():
        pulse = zeros.copy()
        pulse[middle] = _PULSE
        pulsed = jax.device_get(run(no_pulses | {lever: pulse}))
        check_causal(name, "utility", baseline["utility"][:middle], pulsed["utility"][:middle], lever)
        target = _affected_variable(lever, baseline)
        if lever == "output_level":
            responds = np.allclose(pulsed[target][middle], (1 + _PULSE) * baseline[target][middle], rtol=1e-9, atol=0)
        else:
            responds = not np.array_equal(pulsed[target], baseline[target])
        if not responds:
            raise IamkitError(
                f"{name} declares the lever {lever!r}, but it does not reach {target} as it should. In `produce`, "
                f"{instruction_for_lever(lever)}, or take it out of `levers`."
            )


def _zero_pulse(assembly: Assembly, lever: str) -> np.ndarray:
    if lever == "emissions" and assembly.model.regions:
        return np.zeros((len(assembly.grid), len(assembly.model.regions)))
    return np.zeros(len(assembly.grid))


def _affected_variable(lever: str, values: Values) -> str:
    """Return the name of the variable that the lever must change."""
    if lever == "output_level":
        return "gross_output"
    if lever == "emissions":
        return "emissions"
    return "temperature" if "temperature" in values else "welfare"


def check_feedback_levers(trial: Trial, feedback: Feedback) -> None:
    """Check that a feedback moves each of its levers in some step, and that the model responds to them.

    To give the feedback a reason to act, its controls are raised halfway to their upper bound and its event happens.
    """
    assembly = trial.assembly
    setting = assembly.setting()
    raised_controls = {}
    for name in feedback.controls(assembly.grid):
        start, upper = np.asarray(setting.controls[name].start), np.asarray(setting.controls[name].upper)
        raised_controls[name] = start + np.where(np.isfinite(upper), (upper - start) / 2, 1)

    def run() -> Values:
        perturbations = Perturbations(controls=raised_controls)
        return PathRun(assembly, perturbations=perturbations, feedback_draws=example_feedback_draws(assembly)).steps

    values = jit(run, "once")()
    for lever in feedback.levers:
        neutral_value = 1 if lever == "output_level" else 0
        if (np.asarray(values[LEVER_PREFIX + lever]) == neutral_value).all():
            raise IamkitError(
                f"{trial.name} declares the lever {lever!r}, but leaves it at rest in every step. Return its value "
                "from `pull` and hand on the state, check it with fields at which it acts, or take it out of `levers`."
            )
    check_model_levers(assembly, feedback.levers)
