"""Tells whether JAX is tracing, and which outputs of a function depend on an input."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.types import PyTree, Values


def is_under_jit() -> bool:
    """Say whether this call is being traced for compilation. Only then is even a constant a tracer."""
    return isinstance(jax.device_put(_constant()), jax.core.Tracer)


@functools.cache
def _constant() -> jax.Array:
    """Return an array that is on the device already, so that `jax.device_put` has nothing to copy."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(0.0)


def holds_tracers(tree: PyTree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_traced(arguments: PyTree) -> bool:
    """Say whether a call with these arguments is under any JAX transform.

    `jax.grad` and `jax.vmap` trace only what is passed in, so they show in the arguments alone.
    """
    return is_under_jit() or holds_tracers(arguments)


def check_jax(arguments: PyTree = None) -> None:
    """Refuse to work in 32 bits, or under a JAX transform, where numbers can be neither checked nor labelled."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise IamkitError(
            "Other code has turned JAX's 64-bit mode off, and 32 bits cannot resolve welfare. "
            'Call jax.config.update("jax_enable_x64", True) before you use iamkit.'
        )
    if is_traced(arguments):
        raise IamkitError(
            "A scenario cannot be built, changed, simulated or optimised under jax.grad, jax.jit or jax.vmap. Call "
            "`run = scenario.as_function()` outside the transform, and `run({path: value})` inside it."
        )


def record_batching(is_batched: dict[str, bool]) -> Callable[[Values], Values]:
    """Return an identity function. Traced under `jax.vmap`, it notes in `is_batched` which values vary in the batch."""
    identity = jax.custom_batching.custom_vmap(lambda values: values)

    @identity.def_vmap
    def batching_rule(size: int, arguments_batched: list[dict[str, bool]], values: Values) -> tuple[Values, PyTree]:
        is_batched.update(arguments_batched[0])
        return values, arguments_batched[0]

    return identity


def independent_of(argument: PyTree, function: Callable[[PyTree], Values]) -> set[str]:
    """Return the names of the function's output arrays that do not depend on its argument. Nothing is computed.

    `jax.vmap` batches only the outputs that a batched argument reaches, so one trace shows them.
    """
    is_batched: dict[str, bool] = {}
    record = record_batching(is_batched)
    batch = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((2, *jnp.shape(leaf)), float), argument)
    outputs = jax.eval_shape(jax.vmap(lambda one: record(function(one))), batch)
    return {name for name in outputs if not is_batched.get(name)}
