"""The compiled functions of a scenario. Each works on one chunk of paths, and is cached by the scenario's structure.

Their argument `numbers` is what `Assembly.pack` returns beside the structure, and `rescaling` is `Sample.rescaling`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly, Layout, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import Jitted, jit
from iamkit._basics.compilation.tracing import record_batching
from iamkit._basics.component import Location
from iamkit._basics.types import ByStep, PyTree, Values
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.loop import Perturbations
from iamkit._engine.path import PathRun
from iamkit._engine.rates import Rates, random_rates

FORWARD_MODE_UP_TO = 2  # free parameters; for so few, forward mode costs less than a backward pass
_EVENT_OUTPUTS = ("probability", "event_dates")


class Chunk(NamedTuple):
    """The random inputs of several paths, with paths on the last axis. A deterministic run has none.

    Under `over_paths` the same class holds the inputs of a single path, without that axis.

    Attributes:
        drawn: The draws of each uncertain parameter.
        rates: The simulated rates, if there is a rate process.
        feedback_draws: The draws for shocks and events, if a feedback has any.
    """

    drawn: dict[Location, PyTree]
    rates: Rates | None
    feedback_draws: FeedbackDraws | None = None


def compiled(
    function: Callable[..., PyTree], batched: bool, *, tune: bool = True, donate_argnums: int | None = None
) -> Jitted:
    """Compile a function of one chunk.

    Args:
        function: A function of positional arguments.
        batched: Whether the chunk has many paths, rather than one.
        tune: Whether its loops may be rewritten for speed on JAX 0.10. A tuned function cannot be differentiated.
        donate_argnums: The position of an argument whose memory the outputs may overwrite.
    """
    if tune and batched and jax.__version_info__[:2] == (0, 10):
        from iamkit._engine.jax_0_10.tuning import tuned  # it uses parts of JAX that change between versions

        function = tuned(function)
    return jit(function, "paths" if batched else "path", donate_argnums)


def over_paths(function: Callable[..., PyTree], chunk: PyTree, *more: PyTree, axis: int = -1) -> PyTree:
    """Map a function over the last axis of `chunk` and the first axis of `more`. Results get a path axis at `axis`."""
    if jax.tree.leaves(chunk):
        in_axes = (-1,) + (0,) * len(more)
        return jax.vmap(function, in_axes=in_axes, out_axes=axis)(chunk, *more)
    # There is one path. A loop over plain scalars compiles to much faster code than one over arrays of length 1.
    single = function(chunk, *jax.tree.map(lambda leaf: leaf[0], more))
    return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, axis), single)


def path_run(assembly: Assembly, path: Chunk, rescaling: ByStep | None, **options: Any) -> PathRun:
    """Run one path with its random inputs. `options` are further arguments of `PathRun`."""
    rates = path.rates._replace(rescaling=rescaling) if path.rates else None
    return PathRun(assembly.override(path.drawn), rates, feedback_draws=path.feedback_draws, **options)


@cached
def rates_function(structure: Structure) -> Jitted:
    """Return the function that simulates the rates of a chunk from its parameter draws and normal draws."""

    def rates(numbers: PyTree, drawn: dict[Location, jax.Array], noise: jax.Array) -> Rates:
        return rates_over_paths(structure.unpack(numbers), drawn, noise)

    return compiled(rates, batched=True)


def rates_over_paths(assembly: Assembly, drawn: dict[Location, jax.Array], noise: jax.Array) -> Rates:
    """Simulate the rates of several paths. The arguments and the rates have paths on the last axis."""

    def one_path(inputs: tuple[dict[Location, jax.Array], jax.Array]) -> Rates:
        path_drawn, path_noise = inputs
        return random_rates(assembly, path_noise, path_drawn)

    return over_paths(one_path, (drawn, noise))


@cached
def values_function(structure: Structure, wanted: frozenset[str] | None) -> Any:  # JAX has no public type for it
    """Return the function that computes the wanted variables of a chunk, with paths on the last axis.

    For a variable that is the same on all paths, that axis has the length 1.
    """

    def values(numbers: PyTree, chunk: Chunk, rescaling: ByStep, multipliers: Values) -> Values:
        assembly = structure.unpack(numbers)
        varies: dict[str, bool] = {}
        record_what_varies = record_batching(varies)

        def one_path(path: Chunk, path_multipliers: Values) -> Values:
            run = path_run(assembly, path, rescaling, shadow_prices=path_multipliers)
            return record_what_varies(run.all_variables(wanted))

        outputs = over_paths(one_path, chunk, multipliers)
        return {name: array if varies.get(name) else array[..., :1] for name, array in outputs.items()}

    return jax.jit(values)


@cached
def chunk_function(structure: Structure, batched: bool, wanted: frozenset[str] | None) -> Jitted:
    """Return `values_function` compiled, with a further first argument: buffers that are donated to the outputs.

    Fresh memory for every chunk would cost a long run a quarter of its time in page faults.
    """
    values = values_function(structure, wanted)
    return compiled(lambda buffers, *arguments: values(*arguments), batched, donate_argnums=0)


def path_outputs(structure: Structure, layout: Layout) -> Callable[..., Values]:
    """Return the function from the vector `x` of free parameters to what the solver needs of each path.

    That is welfare, the constrained variables, and the dates and probability of any events. Paths are the first axis.
    """

    def forward(x: jax.Array, numbers: PyTree, chunk: Chunk, rescaling: ByStep, extra_consumption: ArrayLike) -> Values:
        assembly = structure.unpack(numbers).override(parameters_from_vector(layout, x))
        names = ["welfare", *(constraint.variable for constraint in assembly.plugins_for("constraints"))]

        def one_path(path: Chunk) -> Values:
            run = path_run(assembly, path, rescaling, perturbations=Perturbations(extra_consumption=extra_consumption))
            variables = {name: run[name] for name in names}
            return variables | {name: run.steps[name] for name in _EVENT_OUTPUTS if name in run.steps}

        return over_paths(one_path, chunk, axis=0)

    return forward


@cached
def solver_functions(
    structure: Structure, layout: Layout, batched: bool
) -> tuple[Callable[..., Values], Callable[..., PyTree]]:
    """Return `path_outputs` and its vector-Jacobian product, both compiled.

    The second takes a weight for each output before the arguments of the first. It returns welfare by path, and the
    gradient of the weighted sum of the outputs with respect to `x`.
    """
    forward = path_outputs(structure, layout)

    def backward(weights: Values, x: jax.Array, *rest: PyTree) -> tuple[jax.Array, ArrayLike]:
        def outputs_twice(x: jax.Array) -> tuple[Values, Values]:
            outputs = forward(x, *rest)
            return outputs, outputs  # `jacfwd` differentiates the first and hands back the second

        if batched and x.size <= FORWARD_MODE_UP_TO:
            jacobians, outputs = jax.jacfwd(outputs_twice, has_aux=True)(x)
            gradient = sum(jnp.tensordot(weight, jacobians[name], weight.ndim) for name, weight in weights.items())
        else:
            outputs, pull_back = jax.vjp(lambda x: forward(x, *rest), x)
            (gradient,) = pull_back(weights)
        return outputs["welfare"], gradient

    return compiled(forward, batched), compiled(backward, batched)
