"""The compiled functions that turn the outputs of all paths into the objective and the excesses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Layout, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import blame
from iamkit._basics.types import Values
from iamkit._engine.compiled import Chunk, path_outputs
from iamkit._engine.events import likelihood_ratio
from iamkit._engine.statistics import with_weights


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
def objective_functions(structure: Structure) -> tuple[Callable[..., Any], Callable[..., Any]]:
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

    return jit(judge, "path"), jit(pull_back, "path")


class OnePath(NamedTuple):
    """A problem with one path, compiled whole.

    Attributes:
        judged: The objective and the excesses in one vector, and the outputs.
        gradient: The gradient of a weighted sum of that vector, and the same two.
        gradients: That gradient and the excesses at each of many points.
    """

    judged: Any
    gradient: Callable[..., Any]
    gradients: Callable[..., Any]


@cached
def one_path(structure: Structure, layout: Layout) -> OnePath:
    forward, judge = path_outputs(structure, layout), objective_functions(structure)[0]

    @jax.jit  # so that the run is traced once for all three
    def judged(x: Any, extra: Any, numbers: Any, chunk: Chunk, rescaling: Any) -> tuple[Any, Values]:
        outputs = forward(x, numbers, chunk, rescaling, extra)
        value, excesses = judge(outputs, (numbers, None))
        return jnp.concatenate([value[None], *(excess.ravel() for excess in excesses)]), outputs

    @jax.jit
    @partial(jax.grad, has_aux=True)
    def gradient(x: Any, weights: Any, *rest: Any) -> tuple[Any, Any]:
        vector, outputs = judged(x, *rest)
        return weights @ _where_applied(vector), (vector, outputs)

    def gradients(points: Any, *rest: Any) -> tuple[Any, Any]:
        slopes, (vectors, _) = jax.vmap(lambda x: gradient(x, *rest))(points)
        return slopes, _where_applied(vectors)[:, 1:]

    return OnePath(judged, jit(lambda *arguments: gradient(*arguments), "path"), jit(gradients, "path"))


def _where_applied(excess: jax.Array) -> jax.Array:
    return jnp.where(jnp.isneginf(excess), 0, excess)
