"""The checks."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.arrays import Values
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._contract.model import Model
from iamkit._contract.plugin import Constraint, Discounting, Metric, Objective, Plugin, Policy
from iamkit._engine.diagnosis import check_domain, diagnose
from iamkit._engine.draws import Noise
from iamkit._engine.loop import Changes
from iamkit._engine.plan import Plan
from iamkit._engine.rates import random_rates
from iamkit._engine.run import PathRun
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._solver.problem import Box
from iamkit.testing._stand_ins import IdleStream, NoisyRates, SmallModel


def check_model(model: Model, grid: TimeGrid | None = None) -> None:
    """Check shapes, units, purity, finite gradients, batching and causality, and that pulses and paid costs act."""
    scenario, name = Scenario(model, grid), type(model).__name__
    if not re.search(r"\d{4}", model.currency):
        raise IamkitError(f'{name}.currency is {model.currency!r}. State the price year, as in "2010 USD".')
    if model.emissions_unit not in ("GtCO2", "GtC"):
        raise IamkitError.unknown("emissions_unit", model.emissions_unit, ["GtCO2", "GtC"], name)
    _check_runs(scenario, model)
    _check_pulses(assembly_of(scenario.attach(IdleStream())), name)


def check_plugin(plugin: Plugin, scenario: Scenario | None = None) -> None:
    """Check shapes, units, purity, finite gradients, batching and causality, and a rate process against its curve.

    Args:
        plugin: The plug-in.
        scenario: What to attach it to. By default, a small model on an uneven grid from 2020 to 2220.
            Random rates are added unless there are some.
    """
    scenario = scenario or Scenario(SmallModel())
    assembly_of(scenario, "check_plugin")
    scenario = scenario.attach(plugin)
    if not assembly_of(scenario).one("discounting"):
        scenario = scenario.attach(NoisyRates())
    _check_runs(scenario, plugin)
    if isinstance(plugin, Policy) and plugin.free_parameters(assembly_of(scenario).setting()):
        Box.of(assembly_of(scenario))
    if isinstance(plugin, Discounting):
        _check_martingales(assembly_of(scenario), type(plugin).__name__)
    if isinstance(plugin, Metric):
        scenario.simulate(paths=2)


def _values(assembly: Assembly, noise: Any) -> Values:
    values = PathRun(assembly, random_rates(assembly, noise) if assembly.one("discounting") else None).everything()
    judged = {name: jnp.stack([array, 1.01 * array]) for name, array in values.items()}
    for plugin in assembly.plugins():
        if isinstance(plugin, Objective):
            values["objective"] = plugin.aggregate(judged["welfare"])
        if isinstance(plugin, Constraint):
            excess = plugin.excess(judged[plugin.variable], assembly.setting())
            values[f"excess of {plugin.variable}"] = jnp.where(excess == -jnp.inf, 0, excess)
    return values


def _check_runs(scenario: Scenario, subject: Any) -> None:
    assembly, name = jax.tree.map(jnp.asarray, assembly_of(scenario)), type(subject).__name__
    plan = Plan(assembly_of(scenario))
    for variable, meaning in plan.variables.items():
        if not (meaning.units and meaning.long_name):
            raise IamkitError(f'{name} declares {variable} without a unit or a label. Use "1" for a pure number.')
        if re.search(r"USD|EUR|\$", meaning.units) and not re.search(r"\d{4}", meaning.units):
            raise IamkitError(
                f"{name} gives {variable} in {meaning.units!r}. State the price year: use the model's `currency`."
            )
    process, steps = assembly.one("discounting"), len(scenario.grid)
    size = assembly_of(scenario).one("discounting").noise_size() if process else 1
    noise = np.random.default_rng(0).standard_normal((2, steps, size))

    # A new function each time, so that JAX traces the author's code again.
    first, second = (jax.jit(lambda *arguments: _values(*arguments)).lower(assembly, noise[0]) for _ in range(2))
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
    for control, limits in assembly_of(scenario).setting().controls.items():
        check_domain(plan.assembly, control, values[control], limits.domain, uncertain=False)

    _check_gradients(assembly, noise[0], name)
    batch = jax.jit(jax.vmap(_values))(jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), assembly), noise)
    for key, array in values.items():
        if not np.allclose(batch[key][0], array, rtol=1e-7, atol=1e-9 * abs(array).max(initial=0)):
            raise IamkitError(
                f"With {name}, {key} differs between one path and a batch. Use plain `jax.numpy` for one path."
            )
    if process:
        middle = steps // 2
        changed = run(assembly, np.concatenate([noise[0, :middle], noise[1, middle:]]))
        for key in (*(policy.control for policy in assembly.all("policy")), "total_cost", "short_rate"):
            _check_causal(name, key, values[key][: middle + 1], changed[key][: middle + 1], "random draws")


def _check_causal(name: str, key: str, before: Any, after: Any, cause: str) -> None:
    if not np.allclose(before, after, rtol=1e-12, atol=0):
        raise IamkitError(
            f"With {name}, {key} depends on later {cause}. Use only the step and the state that you are given."
        )


def _check_gradients(assembly: Assembly, noise: Any, name: str) -> None:
    def total(assembly: Assembly) -> jax.Array:
        return jnp.stack([array.sum() for array in _values(assembly, noise).values()]).sum()

    def with_controls(assembly: Assembly, pulses: Values) -> jax.Array:
        rates = random_rates(assembly, noise) if assembly.one("discounting") else None
        return total(assembly) + PathRun(assembly, rates, changes=Changes(pulses))["welfare"]

    pulses = {control: jnp.zeros(limits.start.shape) for control, limits in assembly.setting().controls.items()}
    try:
        by_parameter, by_control = jax.jit(jax.grad(with_controls, argnums=(0, 1)))(assembly, pulses)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise IamkitError(
            f"{name} cannot be differentiated: {str(error).splitlines()[0]} Replace callbacks and `while_loop` "
            "by `jax.numpy`, `lax.scan` or `lax.custom_root`."
        ) from error
    slopes = {path: value for path, _, _, value in by_parameter.fields()} | by_control
    broken = [
        path
        for path, slope in slopes.items()
        if any(isinstance(x, jax.Array) and not np.isfinite(x).all() for x in jax.tree.leaves(slope))
    ]
    if broken:
        raise IamkitError(
            f"With {name}, the gradient with respect to {', '.join(broken[-3:])} is not finite. Look for a root, power "
            "or logarithm of 0 (use iamkit.power), also in the branch that a `jnp.where` does not take."
        )


def _check_pulses(assembly: Assembly, name: str) -> None:
    run: Callable[[Values], Values] = jax.jit(lambda pulses: PathRun(assembly, changes=Changes(pulses)).steps)
    controls, middle = assembly.setting().controls, len(assembly.grid) // 2
    shape = (len(assembly.grid), len(assembly.model.regions))[: 1 + bool(assembly.model.regions)]
    none = {key: np.zeros(shape) for key in ("emissions", "consumption", "added_cost")}
    none |= {control: np.zeros(limits.start.shape) for control, limits in controls.items()}
    plain = run(none)
    if not np.isclose(plain["discount_factor"][0], 1):
        raise IamkitError(f"{name}.discount_factors does not start at 1. Its `times` count years from the first step.")
    effects = {
        "emissions": ("emissions", "welfare", "Add `step.emissions_pulse` to emissions before they reach the climate."),
        "consumption": ("consumption", "utility", "Add `step.consumption_pulse` to consumption before taking utility."),
        "added_cost": ("consumption", "utility", "Subtract `sum(costs.values())`: plug-ins change and add streams."),
    }
    for key in none:
        pulse = none[key].copy()
        pulse[middle] = 1e-3
        moved = run(none | {key: pulse})
        _check_causal(name, "utility", plain["utility"][:middle], moved["utility"][:middle], key)
        *targets, remedy = effects.get(key, ("",))
        for target in targets:
            if np.array_equal(moved[target], plain[target]):
                raise IamkitError(f"In {name}, a change in {key} does not reach {target}. {remedy}")


def _check_martingales(assembly: Assembly, name: str) -> None:
    """Discount factors must match the curve on average, before the kernel rescales them."""
    paths = 2048
    noise = Noise(assembly.grid, assembly.one("discounting").noise_size(), paths, 0)(np.arange(paths))
    surprise = np.asarray(
        jax.jit(jax.vmap(lambda draws: random_rates(assembly, draws).relative_discount, in_axes=-1))(noise)
    )
    # Far dates hang on rare paths, so a sample can judge only those where the spread is modest.
    spread = surprise.std(axis=0)
    off = (abs(surprise.mean(axis=0) - 1) > 5 * spread / np.sqrt(paths) + 1e-9) & np.logical_and.accumulate(spread < 1)
    if off.any():
        at = off.argmax()
        raise IamkitError(
            f"The mean discount factor of {name} in {assembly.grid.years[at]:g} is {surprise[:, at].mean():.4g} times "
            "the curve. Fit its drift to `setting.discount_factors`, or state the true mean in "
            "`expected_discount_factors`."
        )
