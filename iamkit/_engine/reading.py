"""What plug-ins read by name in `step.known`: the latest value that the result reports for each variable."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from iamkit._basics.arrays import PyTree, Values
from iamkit._contract.model import Variable


class Known(dict[str, jax.Array]):
    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`step.known` has no {name!r}, since the class does not list it in `reads`")


class NotYetKnown(dict[str, jax.Array]):
    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`observe` comes before `step.known` is filled, so keep {name!r} in the state")


def notice_batching(varies: dict[str, bool]) -> Callable[[Values], Values]:
    """Return an identity that records, when traced under `vmap`, which of its values differ along the batch."""
    notice = jax.custom_batching.custom_vmap(lambda values: values)

    @notice.def_vmap
    def _(size: int, batched: Any, values: Values) -> Any:
        varies.update(batched[0])
        return values, batched[0]

    return notice


def independent_of(argument: PyTree, function: Callable[[PyTree], Values]) -> set[str]:
    """Return the names of the values that the argument cannot reach. Nothing is computed."""
    varies: dict[str, bool] = {}
    batch = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((2, *jnp.shape(leaf)), float), argument)
    values = jax.eval_shape(jax.vmap(lambda each: notice_batching(varies)(function(each))), batch)
    return {name for name in values if not varies.get(name)}


def world(values: Mapping[str, jax.Array], name: str, variable: Variable, dims: int) -> jax.Array:
    """Return the sum over regions, or else the mean weighted by output. `dims` counts the axes but `region`."""
    if jnp.ndim(values[name]) == dims:
        return values[name]
    if variable.additive:
        return values[name].sum(-1)
    return (values[name] * values["gross_output"]).sum(-1) / values["gross_output"].sum(-1)


def pick(latest: Values, names: Iterable[str], variables: Mapping[str, Variable]) -> Values:
    """Return the named values, of which some may be world totals."""
    own = {name: name.removeprefix("world_") for name in names}
    return {name: latest[name] if name in latest else world(latest, own[name], variables[own[name]], 0) for name in own}
