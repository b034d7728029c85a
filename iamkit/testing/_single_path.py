"""One path must be labelled, pure, finite, the same in a batch, and blind to later draws."""

from __future__ import annotations

import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.diagnosis import check_domain, diagnose
from iamkit._engine.plan import Plan
from iamkit.testing._trial import Trial, one_path, warnings_as_failures


def check_runs(trial: Trial) -> Values:
    """Return the values of the first path, if all is well."""
    assembly, name, noise = jax.tree.map(jnp.asarray, trial.assembly), trial.name, trial.noise
    plan = Plan(trial.assembly)
    for variable, meaning in plan.variables.items():
        if not (meaning.units and meaning.long_name):
            raise IamkitError(f'{name} declares {variable} without a unit or a label. Use "1" for a pure number.')
        if re.search(r"USD|EUR|\$", meaning.units) and not re.search(r"\d{4}", meaning.units):
            raise IamkitError(
                f"{name} gives {variable} in {meaning.units!r}. State the price year: use the model's `currency`."
            )

    # A new function each time, so that JAX traces the author's code again.
    with warnings_as_failures():
        scenario_variables(trial.assembly, trial.assembly.setting())
        first, second = (jit(lambda *given: one_path(*given), "once").lower(assembly, noise[0]) for _ in range(2))
    if first.as_text() != second.as_text():
        raise IamkitError(
            f"{name} is not pure: two runs with the same fields give different programs. Remove Python or NumPy "
            "random numbers, clocks, counters and changes to outside variables; keep what evolves in the state."
        )
    run = first.compile()
    values = jax.device_get(run(assembly, noise[0]))
    if failures := diagnose({key: array[..., None] for key, array in values.items()}, np.zeros(1), plan):
        raise IamkitError(
            f"With {name} and the policies at their start, {failures[0]}. Check its equations and defaults."
        )
    for control, limits in trial.assembly.setting().controls.items():
        check_domain(plan.assembly, control, values[control], limits.domain, uncertain=False)

    batch = jit(jax.vmap(one_path), "once")(jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), assembly), noise)
    for key, array in values.items():
        if not np.allclose(batch[key][0], array, rtol=1e-7, atol=1e-9 * abs(array).max(initial=0)):
            raise IamkitError(
                f"With {name}, {key} differs between one path and a batch. Use plain `jax.numpy` for one path."
            )
    if assembly.one("discounting"):
        middle = len(assembly.grid) // 2
        changed = run(assembly, np.concatenate([noise[0, :middle], noise[1, middle:]]))
        for key in (*(policy.control for policy in assembly.all("policy")), "total_cost", "short_rate"):
            check_causal(name, key, values[key][: middle + 1], changed[key][: middle + 1], "random draws")
    return values


def check_causal(name: str, key: str, before: Any, after: Any, cause: str) -> None:
    if not np.allclose(before, after, rtol=1e-12, atol=0):
        raise IamkitError(
            f"With {name}, {key} depends on later {cause}. Use only the step and the state that you are given."
        )
