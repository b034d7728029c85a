"""JAX settings: 64-bit numbers, and compiler options that suit a long loop of tiny operations."""

import functools
import os
from collections.abc import Callable
from typing import Any, Literal

import jax

jax.config.update("jax_enable_x64", True)

# Older JAX runs each operation of a loop as its own task unless the loop is tiny, which makes a
# deterministic run five times slower. The threshold can only be set for the whole process.
if jax.__version_info__ < (0, 11) and "xla_backend_extra_options" not in (_flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = (
        f"{_flags} --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=16384".strip()
    )

_OPTIONS: dict[str, dict[str, Any]] = {
    "paths": {"xla_cpu_prefer_vector_width": 512},
    "path": {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1},
    "once": {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0},
}


@functools.cache
def _understood(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def jit(function: Callable[..., Any], use: Literal["paths", "path", "once"], **more: Any) -> Any:
    """Compile for wide vectors if the function runs over paths, and otherwise for a short wait."""
    options = {option: value for option, value in _OPTIONS[use].items() if _understood(option, value)}
    return jax.jit(function, compiler_options=options or None, **more)
