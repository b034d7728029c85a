"""JAX settings: 64-bit numbers, and compiler options that suit a long loop of tiny operations."""

import os
from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.program import Program
from iamkit._basics.tracing import epoch, holds_tracers

jax.config.update("jax_enable_x64", True)

# Older JAX runs each operation of a loop as its own task unless the loop is tiny, which makes a
# deterministic run five times slower. The threshold can only be set for the whole process.
if jax.__version_info__ < (0, 11) and "xla_backend_extra_options" not in (_flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = (
        f"{_flags} --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=16384".strip()
    )

# Splitting small kernels among threads takes up to twice the work of compiling them together.
_QUICKLY = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_OPTIONS: dict[str, dict[str, Any]] = {
    "paths": {"xla_cpu_prefer_vector_width": 512},
    "path": _QUICKLY | {"xla_backend_optimization_level": 1},
    "once": _QUICKLY | {"xla_backend_optimization_level": 0},
}


def jit(function: Callable[..., Any], use: Literal["paths", "path", "once"], **more: Any) -> Any:
    """Compile for wide vectors if the function runs over paths, and otherwise for a short wait."""
    return Program(function, _OPTIONS[use], **more)


def check_jax(given: Any = None) -> None:
    """Refuse to work in 32 bits, or under a JAX transform, where numbers can be neither checked nor labelled."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise IamkitError(
            "Other code has turned JAX's 64-bit mode off, and 32 bits cannot resolve welfare. "
            'Call jax.config.update("jax_enable_x64", True) before you use iamkit.'
        )
    # Under `jit` even a constant is traced; under `grad` and `vmap` only what was passed in.
    if epoch() is None or holds_tracers(jax.tree.leaves(given)):
        raise IamkitError(
            "A scenario cannot be built, changed, simulated or optimised under jax.grad, jax.jit or jax.vmap. Call "
            "`run = scenario.as_function()` outside the transform, and `run({path: value})` inside it."
        )
