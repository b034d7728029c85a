"""The compiled functions of a scenario. Each works on one chunk of paths and is cached by structure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Assembly, Layout, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import Jitted, jit
from iamkit._basics.compilation.tracing import record_batching
from iamkit._basics.component import Location
from iamkit._basics.types import Values
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.loop import Changes
from iamkit._engine.path import PathRun
from iamkit._engine.rates import Rates, random_rates

FORWARD_MODE_UP_TO = 2  # parameters, whose tangents then cost less than a backward pass
_OF_EVENTS = ("probability", "event_dates")


class Chunk(NamedTuple):
    """What differs between paths, with paths on the last axis. A deterministic run has none of it."""

    drawn: dict[Location, Any]
    rates: Rates | None
    feedback_draws: FeedbackDraws | None = None


def compiled(
    function: Callable[..., Any], batched: bool, *, tune: bool = True, donate_argnums: int | None = None
) -> Jitted:
    """Compile a function of one chunk, which has many paths or one."""
    if tune and batched and jax.__version_info__[:2] == (0, 10):
        from iamkit._engine.jax_0_10.tuning import tuned  # it uses parts of JAX that change between versions

        function = tuned(function)
    return jit(function, "paths" if batched else "path", donate_argnums)


def over_paths(function: Callable[..., Any], chunk: Any, *more: Any, axis: int = -1) -> Any:
    """Map over the paths of a chunk, and over the first axis of `more`. Results get a path axis at `axis`."""
    if jax.tree.leaves(chunk):
        return jax.vmap(function, in_axes=(-1, *[0] * len(more)), out_axes=axis)(chunk, *more)
    # A loop over plain scalars compiles to much faster code than one over arrays of length 1.
    single = function(chunk, *jax.tree.map(lambda leaf: leaf[0], more))
    return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, axis), single)


def path_run(assembly: Assembly, path: Chunk, rescaling: Any, **options: Any) -> PathRun:
    rates = path.rates and path.rates._replace(rescaling=rescaling)
    return PathRun(assembly.override(path.drawn), rates, feedback_draws=path.feedback_draws, **options)


@cached
def rates_function(structure: Structure) -> Any:
    def rates(numbers: Any, drawn: Any, noise: Any) -> Rates:
        assembly = structure.unpack(numbers)
        return over_paths(lambda path: random_rates(assembly, path[1], path[0]), (drawn, noise))

    return compiled(rates, True)


@cached
def values_function(structure: Structure, wanted: frozenset[str] | None) -> Any:
    """Return the wanted variables. One that is the same on all paths comes back with a path axis of length 1."""

    def values(numbers: Any, chunk: Chunk, rescaling: Any, shadow_prices: Any) -> Values:
        assembly, varies = structure.unpack(numbers), dict[str, bool]()
        notice = record_batching(varies)

        def one(path: Chunk, prices: Any) -> Values:
            return notice(path_run(assembly, path, rescaling, shadow_prices=prices).everything(wanted))

        outputs = over_paths(one, chunk, shadow_prices)
        return {name: array if varies.get(name) else array[..., :1] for name, array in outputs.items()}

    return jax.jit(values)


@cached
def chunk_function(structure: Structure, batched: bool, wanted: frozenset[str] | None) -> Any:
    """Return `values_function` with a first argument: spent outputs, whose memory it writes over.

    Fresh memory for every chunk would cost a long run a quarter of its time in page faults.
    """
    values = values_function(structure, wanted)
    return compiled(lambda spent, *arguments: values(*arguments), batched, donate_argnums=0)


def path_outputs(structure: Structure, layout: Layout) -> Callable[..., Values]:
    """Return welfare and the constrained variables by path, as a function of the free parameters."""

    def forward(x: Any, numbers: Any, chunk: Chunk, rescaling: Any, extra_consumption: Any) -> Values:
        assembly = structure.unpack(numbers).override(parameters_from_vector(layout, x))
        names = ["welfare", *(constraint.variable for constraint in assembly.all("constraints"))]

        def one(path: Chunk) -> Values:
            run = path_run(assembly, path, rescaling, changes=Changes(extra_consumption=extra_consumption))
            return {name: run[name] for name in names} | {
                name: run.steps[name] for name in _OF_EVENTS if name in run.steps
            }

        return over_paths(one, chunk, axis=0)

    return forward


@cached
def solver_functions(structure: Structure, layout: Layout, batched: bool) -> tuple[Any, Any]:
    """Return `path_outputs` compiled, and the gradient of a weighted sum of those outputs."""
    forward = path_outputs(structure, layout)

    def backward(weights: Values, x: Any, *rest: Any) -> tuple[Any, Any]:
        if batched and x.size <= FORWARD_MODE_UP_TO:
            slopes, outputs = jax.jacfwd(lambda x: (forward(x, *rest),) * 2, has_aux=True)(x)
            return outputs["welfare"], sum(jnp.tensordot(w, slopes[name], w.ndim) for name, w in weights.items())
        outputs, pull_back = jax.vjp(lambda x: forward(x, *rest), x)
        return outputs["welfare"], pull_back(weights)[0]

    return compiled(forward, batched), compiled(backward, batched)
