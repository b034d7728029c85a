"""Finds, without knowing any names, the parameters that only a model's discounting depends on."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.jit import jit
from iamkit._basics.component import is_number, is_static, lookup
from iamkit._basics.errors import blame
from iamkit._basics.types import PyTree, Values
from iamkit._contract.model import Model
from iamkit._contract.step import Step


def discounting_only(assembly: Assembly, paths: Iterable[str]) -> dict[str, list[str]]:
    """Return those of these parameters that the model's discount factors read, and that leave its steps alone.

    Each comes with the little that it does move: the range of a control, or what the last step stands for.
    """
    alone = Assembly({"model": assembly.model}, assembly.grid)
    model, vector = alone.flatten()
    found = {}
    for path in [path for path in paths if path in _read_by(model, _discounting)["factors"]]:
        # Tracing is not enough here, since a step may read a parameter only to cancel it.
        location = alone.locations()[path]
        other = alone.override({location: 0.99 * lookup(alone.parts, location) + 1e-6}).flatten()[1]
        steps = _each_step(model)
        same = np.isclose(steps(vector), steps(other), rtol=1e-11, atol=0, equal_nan=True).all(axis=1)
        if same[:-1].all():
            ranges = [name for name, read in _read_by(model, _controls).items() if path in read]
            found[path] = [f"bounds or first guess for {name}" for name in ranges] + ["last step"] * (not same[-1])
    return found


@functools.lru_cache(maxsize=64)
def _read_by(model: Structure, method: Callable[[Assembly], dict[str, Any]]) -> dict[str, set[str]]:
    """Return, for each entry of what the method returns, the parameters on which it depends."""
    found: dict[str, set[str]] = {}
    paths: list[str] = []
    blank = jax.tree.unflatten(model.tree, [np.zeros(shape) for shape in model.shapes])
    numbers = {}
    for path, location, attribute, value in blank.fields():
        if is_number(value) and not is_static(attribute, value):
            paths.append(path)
            numbers[location] = value

    def traced(values: list[Any], whole: Assembly) -> dict[str, Any]:
        return method(whole.override(dict(zip(numbers, values, strict=True))))

    program, shapes = jax.make_jaxpr(traced, return_shape=True)(list(numbers.values()), blank)
    owners = [name for name in sorted(shapes) for _ in jax.tree.leaves(shapes[name])]
    for name in shapes:
        used = dce_jaxpr(program.jaxpr, [owner == name for owner in owners])[1]
        found[name] = {path for path, is_used in zip(paths, used, strict=False) if is_used}
    return found


def _discounting(alone: Assembly) -> dict[str, Any]:
    with blame(alone.model, "discount_factors"):
        return {"factors": alone.model.discount_factors(alone.grid.times)}


def _controls(alone: Assembly) -> dict[str, Any]:
    with blame(alone.model, "controls"):
        return dict(alone.model.controls(alone.grid))


@functools.lru_cache(maxsize=16)
def _each_step(model: Structure) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from the model's numbers to a row for each step: what it makes of the first state."""

    def rows(vector: jax.Array) -> jax.Array:
        alone = model.unpack((vector, None))
        grid = alone.grid
        clock = {"index": np.arange(len(grid)), "year": grid.years, "time": grid.times, "length": grid.lengths}
        # A start may itself follow from the parameter, so all steps take one plain value for each control.
        plain = {name: jnp.full(np.shape(one.start)[1:], 0.25) for name, one in alone.setting().controls.items()}
        by_step = jax.tree.map(jnp.asarray, (clock, alone.model_drivers()))
        return jax.lax.map(lambda row: _step(alone.model, plain, *row), by_step)

    return jit(rows, "once")


def _step(model: Model, controls: Values, clock: Values, drivers: PyTree) -> jax.Array:
    zero = jnp.zeros((len(model.regions),) if model.regions else ())
    rates = dict.fromkeys(("short_rate", "forward_rate", "discount_factor"), jnp.full((), 0.02))
    with blame(model, "produce or consume"):
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), dict(model.initial_state()))
        known: Values = {**clock, **rates}
        step = Step(**known, drivers=drivers, state=state, emissions_pulse=zero)
        flows = model.produce(dict(state), dict(controls), step)
        costs = {stream: flows[stream] for stream in model.cost_streams}
        step = attrs.evolve(step, gross_output=flows["gross_output"], consumption_pulse=zero)
        outcome = costs, flows["emissions"], model.consume(state, dict(controls), flows, costs, step)
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(outcome)])
