"""`jax.jit` with the compiler options that suit a long loop of tiny operations."""

from __future__ import annotations

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import jax

from iamkit._basics.compilation.tracing import is_traced
from iamkit._basics.types import PyTree

Use = Literal["paths", "path", "once"]
"""What a function is for: many paths at a time, one path again and again, or a single call."""

CompilerOptions = dict[str, bool | int]

# Splitting small kernels among threads takes up to twice the work of compiling them together.
_QUICK_TO_COMPILE: CompilerOptions = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_OPTIONS: dict[Use, CompilerOptions] = {
    "paths": {"xla_cpu_prefer_vector_width": 512},
    "path": _QUICK_TO_COMPILE | {"xla_backend_optimization_level": 1},
    "once": _QUICK_TO_COMPILE | {"xla_backend_optimization_level": 0},
}


class Jitted:
    """A compiled function of positional arguments. It runs in wide vectors over paths, or else is quick to compile.

    JAX takes compiler options only on the outermost `jax.jit`, so under any transform this function goes without.
    """

    def __init__(self, function: Callable[..., PyTree], use: Use, donate_argnums: int | None = None) -> None:
        # An argument that is only there to be donated must not be dropped as unused.
        self._jit = functools.partial(jax.jit, function, keep_unused=True, donate_argnums=donate_argnums)
        self._options = _OPTIONS[use]
        self._nested = self._jit()
        self._was_compiled_ahead = False

    @functools.cached_property
    def _outermost(self) -> jax.stages.Wrapped:
        known = _known_options()
        return self._jit(compiler_options={name: value for name, value in self._options.items() if name in known})

    def __call__(self, *arguments: PyTree) -> PyTree:
        function = self._nested if is_traced(arguments) else self._outermost
        return function(*arguments)

    def eval_shape(self, *arguments: PyTree) -> PyTree:
        """Return the shapes of the outputs, without compiling."""
        return self._nested.eval_shape(*arguments)

    def lower(self, *arguments: PyTree) -> jax.stages.Lowered:
        return self._outermost.lower(*arguments)

    def compile_in_background(self, *arguments: PyTree) -> None:
        """Trace now and compile on another core, so that the first call with such arguments finds the code ready."""
        if self._was_compiled_ahead or jax.config.values["jax_disable_jit"]:
            return
        self._was_compiled_ahead = True
        lowered = self.lower(*arguments)
        background = ThreadPoolExecutor(1)
        background.submit(lowered.compile)  # if this fails, the first call fails alike and raises the error
        background.shutdown(wait=False)


def jit(function: Callable[..., PyTree], use: Use, donate_argnums: int | None = None) -> Jitted:
    return Jitted(function, use, donate_argnums)


@functools.cache
def _known_options() -> set[str]:
    """Return those of our options that the installed XLA has. They come and go between its versions."""
    options = _OPTIONS["paths"] | _OPTIONS["path"] | _OPTIONS["once"]
    if _compiles_with(options):
        return set(options)
    return {name for name, value in options.items() if _compiles_with({name: value})}


def _compiles_with(options: CompilerOptions) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
