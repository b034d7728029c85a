"""Memoisation of what comes from tracing an author's code. All such caches are emptied when that code is edited."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import ParamSpec, TypeVar

import attrs
import jax

P = ParamSpec("P")
T = TypeVar("T")

_ENTRIES = 64  # in each cache
_clear_functions: list[Callable[[], None]] = []


def cached(function: Callable[..., T]) -> Callable[..., T]:
    """Memoise a function of hashable arguments, until `clear_caches`."""
    memoised = functools.lru_cache(maxsize=_ENTRIES)(function)
    _clear_functions.append(memoised.cache_clear)
    return memoised


@attrs.frozen
class _Call:
    """A pending call, which equals any other that has the same key."""

    key: Hashable
    run: Callable[[], object] = attrs.field(eq=False)


def cached_by(key: Callable[P, Hashable]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Memoise a function under a key that is computed from its arguments, until `clear_caches`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        run_once = cached(lambda call: call.run())

        @functools.wraps(function)
        def memoised(*arguments: P.args, **options: P.kwargs) -> T:
            return run_once(_Call(key(*arguments, **options), lambda: function(*arguments, **options)))

        return memoised

    return decorate


def clear_caches() -> None:
    """Forget every trace. JAX's caches go too, since they hold the functions that an author hands to `jit` or `scan`.

    The persistent cache stays: its key is the traced program itself, so it never returns outdated code.
    """
    for clear in _clear_functions:
        clear()
    jax.clear_caches()
