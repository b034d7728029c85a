"""Whether JAX is tracing, and for how long the outcome of a trace may be kept."""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")


@jax.tree_util.register_static
class Epoch:
    """Stands for the time in which JAX would not trace a function again."""


@jax.jit
def _traced_once() -> tuple[Epoch, Any]:
    return Epoch(), 0.0


def epoch() -> Epoch | None:
    """Return an object that is new after `jax.clear_caches` and under other settings, or None under `jax.jit`."""
    now, number = _traced_once()
    return None if isinstance(number, jax.core.Tracer) else now


def debugging() -> bool:
    """Say whether the user has asked JAX to run code operation by operation, at once or after a NaN."""
    settings: Any = jax.config
    return bool(settings.jax_disable_jit or settings.jax_debug_nans or settings.jax_debug_infs)


def default_device() -> Any:
    return _traced_once()[1].device


def holds_tracers(leaves: Iterable[Any]) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the latest answers within an epoch. The first argument is a pytree, and the others are hashable."""

    @functools.lru_cache(maxsize=16)
    def place(*_: Hashable) -> list[T]:
        return []

    @functools.wraps(function)
    def answer(first: Any, *rest: Hashable) -> T:
        leaves, tree = jax.tree.flatten(first)
        if debugging() or (now := epoch()) is None or holds_tracers(leaves):
            return function(first, *rest)
        numbers = [x if type(x) is float and x else _content(np.asarray(x)) for x in leaves]  # 0.0 equals -0.0
        if not (known := place(now, tree, *numbers, *rest)):
            known.append(function(first, *rest))
        return known[0]

    return answer


def _content(array: np.ndarray) -> Hashable:
    return array.shape, array.dtype, array.tobytes()


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """A trace makes so many lasting objects that Python would search the whole heap for garbage, in vain."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
