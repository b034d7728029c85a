"""Arithmetic for model authors."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


def power(base: ArrayLike, exponent: ArrayLike) -> jax.Array:
    """Return `base ** exponent`: faster than the operator, and zero with a zero gradient at a base of zero.

    A negative base gives NaN, which the kernel reports as a failed path.

    Args:
        base: Numbers of 0 or more.
        exponent: The exponents, which broadcast against them.
    """
    zero = jnp.equal(base, 0)
    return jnp.where(zero, 0.0, jnp.exp(exponent * jnp.log(jnp.where(zero, 1.0, base))))
