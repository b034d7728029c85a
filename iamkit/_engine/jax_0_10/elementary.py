"""The logarithm and the exponential of 64-bit numbers, from arithmetic that XLA can vectorise.

Both reduce the argument by a multiple of ln 2 (Cody and Waite 1980), and approximate the function on what remains.
Each ends in a division, since XLA would recompute anything cheaper in every operation that uses the result.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

# ln 2 in two parts, of which the first has so few bits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


def log(x: jax.Array) -> jax.Array:
    """Return ln x to within a rounding.

    With x = 2ᵏ (1 + f) and s = f/(2 + f), ln x = k ln 2 + 2 artanh s. As |s| < 0.172, ten terms of the series of
    artanh leave a relative error of 2e-17.
    """
    bits = jax.lax.bitcast_convert_type(abs(x), jnp.int64)
    k = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    f = jax.lax.bitcast_convert_type(bits - (k << 52), jnp.float64) - 1
    s = f / (2 + f)
    tail: jax.Array | float = 0.0
    for power in range(19, 1, -2):
        tail = (tail + 2 / power) * (s * s)
    value = k * _LN2_HIGH + (f - (s * (f - tail) - k * _LN2_LOW))
    # The divisor also gives the special cases: ±inf at inf and 0, and NaN below 0.
    return value / jnp.where((x > 0) & (x < np.inf), 1.0, jnp.where(x >= 0, 0.0, np.nan))


def exp(x: jax.Array) -> jax.Array:
    """Return eˣ to within two roundings, or 0 below 4e-308.

    With x = k ln 2 + r, eˣ = 2ᵏ eʳ. As |r| < 0.347, the Padé approximant of eʳ of degree 6 leaves a relative error
    of 2e-19.
    """
    x = jax.lax.clamp(-708.5, x, 710.0)
    k = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    z = r * r
    odd, even = r * (1 / 2 + z * (1 / 66 + z * (1 / 15840))), 1 + z * (5 / 44 + z * (1 / 792 + z * (1 / 665280)))
    # Adding 2⁵² puts a whole number into the last bits. `half` is 2ᵏ⁻¹, since 2ᵏ may overflow where eˣ does not.
    half = jax.lax.bitcast_convert_type(jax.lax.bitcast_convert_type(k + (2.0**52 + 1022), jnp.int64) << 52, x.dtype)
    return 2 * (even + odd) * half / (even - odd)
