"""The compiled functions that turn the outputs of all paths into the objective and the constraint values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Layout, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import blame
from iamkit._basics.types import PyTree, Scalar, Values
from iamkit._engine.compiled import Chunk, path_outputs
from iamkit._engine.events import likelihood_ratio
from iamkit._engine.statistics import with_weights


class ObjectiveFunctions(NamedTuple):
    """Functions of the outputs of all paths, the packed assembly's numbers, and the reference for sampled events.

    Attributes:
        evaluate: Returns the objective, and an array of values for each constraint.
        pull_back: Also takes weights on the objective and on the flattened constraint values, and returns the
            vector-Jacobian product, which is a weight on each output of each path.
    """

    evaluate: Callable[..., tuple[Scalar, list[jax.Array]]]
    pull_back: Callable[..., Values]


@cached
def objective_functions(structure: Structure) -> ObjectiveFunctions:
    def evaluate(outputs: Values, numbers: PyTree, reference: Values | None) -> tuple[Scalar, list[jax.Array]]:
        assembly = structure.unpack(numbers)
        outputs, weights = _weighted_paths(outputs, reference)
        objective = assembly.plugin_for("objective")
        with blame(objective, "aggregate"):
            if objective:
                aggregate = with_weights(objective, "aggregate", weights)
            else:
                aggregate = partial(jnp.average, weights=weights)
            value = jnp.reshape(aggregate(outputs["welfare"]), ())

        by_constraint = []
        for constraint in assembly.plugins_for("constraints"):
            variable = outputs[constraint.variable]
            with blame(constraint, "excess"):
                constraint_values = with_weights(constraint, "excess", weights)(variable, assembly.setting())
                by_constraint.append(constraint_values.reshape(-1, *variable.shape[1:]))
        return value, by_constraint

    def pull_back(
        outputs: Values,
        numbers: PyTree,
        reference: Values | None,
        objective_weight: Scalar,
        constraint_weights: jax.Array,
    ) -> Values:
        def flattened(outputs: Values) -> tuple[Scalar, jax.Array]:
            value, by_constraint = evaluate(outputs, numbers, reference)
            return value, jnp.concatenate([jnp.empty(0), *(values.ravel() for values in by_constraint)])

        _, vjp = jax.vjp(flattened, outputs)
        (output_weights,) = vjp((objective_weight, constraint_weights))
        return output_weights

    return ObjectiveFunctions(jit(evaluate, "path"), jit(pull_back, "path"))


def _weighted_paths(outputs: Values, reference: Values | None) -> tuple[Values, jax.Array | None]:
    """Return the paths to average over, and their weights, which are None if all paths count alike.

    With sampled events a path counts as r·X + (1 − r)·X₀ (see `events`), so the same paths without events, which
    `reference` holds, are appended.
    """
    if "probability" not in outputs:
        return outputs, None
    if reference is None:
        return outputs, outputs["probability"] / outputs["probability"].sum()
    ratio = likelihood_ratio(outputs["probability"], reference["probability"])
    joined = {name: jnp.concatenate([values, reference[name]]) for name, values in outputs.items()}
    return joined, jnp.concatenate([ratio, 1 - ratio]) / len(ratio)


class _Jitted(Protocol):
    """A function under `jax.jit`, of which only the shapes of the results are asked."""

    def eval_shape(self, *arguments: PyTree) -> PyTree: ...


class SinglePathFunctions(NamedTuple):
    """A problem with one path, with the run, the objective and the constraints compiled together.

    Attributes:
        evaluate: Returns one vector of the objective and the constraint values, and the outputs.
        gradient: Returns the gradient of a weighted sum of that vector, and what `evaluate` returns.
        gradients: Returns that gradient and the constraint values at each of many points.
    """

    evaluate: _Jitted
    gradient: Callable[..., tuple[jax.Array, tuple[jax.Array, Values]]]
    gradients: Callable[..., tuple[jax.Array, jax.Array]]


@cached
def single_path_functions(structure: Structure, layout: Layout) -> SinglePathFunctions:
    forward = path_outputs(structure, layout)
    objective_and_constraints = objective_functions(structure).evaluate

    @jax.jit  # so that the run is traced once for all three functions
    def evaluate(
        x: jax.Array, extra_consumption: Scalar, numbers: PyTree, chunk: Chunk, rescaling: jax.Array
    ) -> tuple[jax.Array, Values]:
        outputs = forward(x, numbers, chunk, rescaling, extra_consumption)
        value, by_constraint = objective_and_constraints(outputs, numbers, None)
        return jnp.concatenate([value[None], *(values.ravel() for values in by_constraint)]), outputs

    def weighted_sum(x: jax.Array, weights: jax.Array, *arguments: PyTree) -> tuple[Scalar, tuple[jax.Array, Values]]:
        vector, outputs = evaluate(x, *arguments)
        return weights @ _zero_where_inapplicable(vector), (vector, outputs)

    gradient = jax.jit(jax.grad(weighted_sum, has_aux=True))

    def gradients(points: jax.Array, *arguments: PyTree) -> tuple[jax.Array, jax.Array]:
        by_point, (vectors, _) = jax.vmap(lambda x: gradient(x, *arguments))(points)
        return by_point, _zero_where_inapplicable(vectors)[:, 1:]

    return SinglePathFunctions(evaluate, jit(lambda *arguments: gradient(*arguments), "path"), jit(gradients, "path"))


def _zero_where_inapplicable(values: jax.Array) -> jax.Array:
    """Replace the −inf that marks where a constraint does not apply, since it would turn sums into NaN."""
    return jnp.where(jnp.isneginf(values), 0, values)
