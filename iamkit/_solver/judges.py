"""The compiled functions that turn the outputs of all paths into the objective and the excesses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Layout, Structure
from iamkit._basics.arrays import Values
from iamkit._basics.errors import blame
from iamkit._basics.xla import jit
from iamkit._engine.compiled import Chunk, cached, path_outputs
from iamkit._engine.events import likelihood_ratio
from iamkit._engine.weights import with_weights


def _weighted(outputs: Values, reference: Values | None) -> tuple[Values, Any]:
    """Return the paths to judge and their probabilities.

    Sampled events are judged as r·X + (1 − r)·X₀ (see `events`), so each path is joined by its eventless twin.
    """
    if "probability" not in outputs:
        return outputs, None
    if reference is None:
        return outputs, outputs["probability"] / outputs["probability"].sum()
    ratio = likelihood_ratio(outputs["probability"], reference["probability"])
    joined = {name: jnp.concatenate([values, reference[name]]) for name, values in outputs.items()}
    return joined, jnp.concatenate([ratio, 1 - ratio]) / len(ratio)


@cached
def judges(structure: Structure) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the objective and the excesses as functions of all paths, and their pull-back."""

    def judge(outputs: Values, numbers: Any) -> tuple[Any, list[Any]]:
        assembly, (outputs, weights) = structure.unpack(numbers[0]), _weighted(outputs, numbers[1])
        objective, excesses = assembly.one("objective"), []
        with blame(objective, "aggregate"):
            mean = with_weights(objective, "aggregate", weights) if objective else partial(jnp.average, weights=weights)
            value = jnp.reshape(mean(outputs["welfare"]), ())
        for constraint in assembly.all("constraints"):
            values = outputs[constraint.variable]
            with blame(constraint, "excess"):
                excess = with_weights(constraint, "excess", weights)(values, assembly.setting())
                excesses.append(excess.reshape(-1, *values.shape[1:]))
        return value, excesses

    def pull_back(outputs: Values, numbers: Any, weight: Any, weights: Any) -> Values:
        def flat(outputs: Values) -> tuple[Any, Any]:
            value, excesses = judge(outputs, numbers)
            return value, jnp.concatenate([jnp.empty(0), *(excess.ravel() for excess in excesses)])

        return jax.vjp(flat, outputs)[1]((weight, weights))[0]

    return jax.jit(judge), jax.jit(pull_back)


@cached
def lagrangian_gradients(structure: Structure, layout: Layout) -> Callable[..., Any]:
    """Return the gradient of a weighted sum of objective and excesses, and the excesses, at many points of one path."""
    forward, judge = path_outputs(structure, layout), judges(structure)[0]

    def lagrangian(x: Any, weight: Any, weights: Any, numbers: Any, chunk: Chunk, rescaling: Any) -> tuple[Any, Any]:
        value, excesses = judge(forward(x, numbers, chunk, rescaling, 0.0), (numbers, None))
        excess = jnp.concatenate([jnp.empty(0), *(excess.ravel() for excess in excesses)])
        excess = jnp.where(jnp.isneginf(excess), 0, excess)  # where a limit does not apply
        return weight * value + weights @ excess, excess

    return jit(jax.vmap(jax.grad(lagrangian, has_aux=True), in_axes=(0, *[None] * 5)), "path")
