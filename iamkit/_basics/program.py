"""A function compiled as by `jax.jit`, but in the background and through the cache on disk."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from weakref import WeakKeyDictionary

import jax
from jax.stages import Compiled, Lowered

from iamkit._basics.cache import load_or_compile
from iamkit._basics.tracing import Epoch, debugging, default_device, epoch, holds_tracers, without_collections

_unknown_options: set[str] = set()


class Program:
    """Takes its arguments by position. Under a JAX transform it is an ordinary jitted function."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any], **more: Any) -> None:
        # If unused arguments were dropped, the text of a program would not say which ones it takes.
        self._jitted, self._options = jax.jit(function, keep_unused=True, **more), options
        self.eval_shape, self.lower = self._jitted.eval_shape, self._jitted.lower
        self._compiled = WeakKeyDictionary[Epoch, dict[Hashable, Future[Compiled]]]()
        self._lock = threading.RLock()

    def __call__(self, *arguments: Any) -> Any:
        compiling = self.prepare(*arguments)
        return (compiling.result() if compiling else self._jitted)(*arguments)

    def prepare(self, *arguments: Any) -> Future[Compiled] | None:
        """Trace for arguments like these, which may be `jax.ShapeDtypeStruct`, and leave the rest to another core."""
        leaves, tree = jax.tree.flatten(arguments)
        if debugging() or (now := epoch()) is None or holds_tracers(leaves):
            return None
        signature = tree, *map(_kind, leaves)
        with self._lock:
            compiled = self._compiled.setdefault(now, {})
            if (known := compiled.get(signature)) is None or (known.done() and known.exception()):
                known = compiled[signature] = self._start(arguments)
        return known

    def _start(self, arguments: tuple[Any, ...]) -> Future[Compiled]:
        with without_collections():
            traced = self._jitted.trace(*arguments)
            lowered = traced.lower()
        facts = traced.jaxpr.in_avals, traced.jaxpr.out_avals, self._options
        build, background = functools.partial(_compile, lowered, self._options), ThreadPoolExecutor(1)
        compiling = background.submit(load_or_compile, lowered, build, default_device(), facts)
        background.shutdown(wait=False)
        return compiling


def _kind(leaf: Any) -> object:
    return (leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) if hasattr(leaf, "dtype") else type(leaf)


def _compile(lowered: Lowered, options: Mapping[str, Any]) -> Compiled:
    try:
        return lowered.compile({name: value for name, value in options.items() if name not in _unknown_options})
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go, and it names the one that it does not know.
        if not (unknown := {name for name in options if name in str(error)}):
            raise
        _unknown_options.update(unknown)
        return _compile(lowered, {name: value for name, value in options.items() if name not in unknown})
