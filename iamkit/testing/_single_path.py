"""Checks that one path is labelled, pure, finite, the same in a batch, and independent of later random draws."""

from __future__ import annotations

import re

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import ByStep, Values
from iamkit._engine.diagnosis import check_domain, diagnose
from iamkit._engine.plan import Plan
from iamkit.testing._trial import Trial, one_path, warnings_as_failures


def check_single_path(trial: Trial) -> Values:
    """Run all checks of this module, and return the values of the trial's first path."""
    assembly = jax.tree.map(jnp.asarray, trial.assembly)
    plan = Plan(trial.assembly)
    _check_labels(trial.name, plan)
    run = _compile_if_pure(trial, assembly)
    values = jax.device_get(run(assembly, trial.noise[0]))
    _check_valid(trial, plan, values)
    _check_batch(trial, assembly, values)
    if assembly.plugin_for("discounting"):
        # Replace the draws of the second half. The first half of the path must stay as it was.
        middle = len(assembly.grid) // 2
        changed = run(assembly, np.concatenate([trial.noise[0, :middle], trial.noise[1, middle:]]))
        controls = [policy.control for policy in assembly.plugins_for("policy")]
        for key in (*controls, "total_cost", "short_rate"):
            check_causal(trial.name, key, values[key][: middle + 1], changed[key][: middle + 1], "random draws")
    return values


def _check_labels(name: str, plan: Plan) -> None:
    """Check that each variable has a unit and a label, and that money has a price year."""
    for key, variable in plan.variables.items():
        if not (variable.units and variable.long_name):
            raise IamkitError(f'{name} declares {key} without a unit or a label. Use "1" for a pure number.')
        is_money = re.search(r"USD|EUR|\$", variable.units)
        if is_money and not re.search(r"\d{4}", variable.units):
            raise IamkitError(
                f"{name} gives {key} in {variable.units!r}. State the price year: use the model's `currency`."
            )


def _compile_if_pure(trial: Trial, assembly: Assembly) -> jax.stages.Compiled:
    """Trace one path twice, check that both traces give the same program, and compile it."""

    def lower() -> jax.stages.Lowered:
        # A new function each time, so that JAX traces the author's code again.
        return jit(lambda *arguments: one_path(*arguments), "once").lower(assembly, trial.noise[0])

    with warnings_as_failures():
        scenario_variables(trial.assembly, trial.assembly.setting())  # called for its warnings
        first = lower()
        second = lower()
    if first.as_text() != second.as_text():
        raise IamkitError(
            f"{trial.name} is not pure: two runs with the same fields give different programs. Remove Python or NumPy "
            "random numbers, clocks, counters and changes to outside variables; keep what evolves in the state."
        )
    return first.compile()


def _check_valid(trial: Trial, plan: Plan, values: Values) -> None:
    """Check that the path has not failed, and that each control stays within its domain."""
    sample_of_one = {key: array[..., None] for key, array in values.items()}
    failures = diagnose(sample_of_one, np.zeros(1), plan)
    if failures:
        raise IamkitError(
            f"With {trial.name} and the policies at their start, {failures[0]}. Check its equations and defaults."
        )
    for name, control in trial.assembly.setting().controls.items():
        check_domain(plan.assembly, name, values[name], control.domain, uncertain=False)


def _check_batch(trial: Trial, assembly: Assembly, values: Values) -> None:
    """Check that the path has the same values under `jax.vmap`, as the first of two."""
    two_copies = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), assembly)
    batch = jit(jax.vmap(one_path), "once")(two_copies, trial.noise)
    for key, array in values.items():
        if not np.allclose(batch[key][0], array, rtol=1e-7, atol=1e-9 * abs(array).max(initial=0)):
            raise IamkitError(
                f"With {trial.name}, {key} differs between one path and a batch. Use plain `jax.numpy` for one path."
            )


def check_causal(name: str, key: str, before: ByStep, after: ByStep, cause: str) -> None:
    """Check that the early values of the variable `key` are the same before and after a later change in `cause`."""
    if not np.allclose(before, after, rtol=1e-12, atol=0):
        raise IamkitError(
            f"With {name}, {key} depends on later {cause}. Use only the step and the state that you are given."
        )
