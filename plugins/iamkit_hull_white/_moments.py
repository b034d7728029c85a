"""Exact moments of dx = −a x dt + σ dW and of its integral, with a and σ constant within each step."""

import math
from typing import Any

import jax
import jax.numpy as jnp


def _series(y: Any, coefficients: list[float], closed_form: Any) -> jax.Array:
    """Use the closed form where it does not cancel, and its Taylor series near zero."""
    small = y < 0.1
    return jnp.where(small, jnp.polyval(jnp.array(coefficients[::-1]), -y), closed_form(jnp.where(small, 1.0, y)))


def mean_decay(y: Any) -> jax.Array:
    """Return (1 − e^(−y))/y."""
    return _series(y, [1 / math.factorial(n + 1) for n in range(10)], lambda y: -jnp.expm1(-y) / y)


def _mean_squared_weight(y: Any) -> jax.Array:
    """Return the mean over u in [0, 1] of ((1 − e^(−yu))/y)²."""
    coefficients = [(2**n - 2) / math.factorial(n + 1) for n in range(2, 13)]
    return _series(y, coefficients, lambda y: (y + 2 * jnp.expm1(-y) - jnp.expm1(-2 * y) / 2) / y**3)


def step_transition(reversion: Any, volatility: Any, lengths: Any) -> dict[str, jax.Array]:
    """Return how x and its integral over each step follow from x and two standard normal draws."""
    y = reversion * lengths
    weight = lengths * mean_decay(y)
    # The Cholesky factor for σ = 1, so that σ = 0 has a finite gradient.
    rate_noise = jnp.sqrt(lengths * mean_decay(2 * y))
    shared_noise = weight**2 / 2 / rate_noise
    own_noise = jnp.sqrt(lengths**3 * _mean_squared_weight(y) - shared_noise**2)
    return {
        "decay": jnp.exp(-y),
        "weight": weight,
        "rate_noise": volatility * rate_noise,
        "shared_noise": volatility * shared_noise,
        "own_noise": volatility * own_noise,
    }


def moments(transition: dict[str, jax.Array]) -> tuple[jax.Array, ...]:
    """Return Var x, Cov(x, ∫x) and Var ∫x at every boundary."""

    def step(before: Any, row: Any) -> Any:
        variance, covariance, total = before
        decay, weight = row["decay"], row["weight"]
        after = (
            decay**2 * variance + row["rate_noise"] ** 2,
            decay * (covariance + weight * variance) + row["rate_noise"] * row["shared_noise"],
            total + weight * (2 * covariance + weight * variance) + row["shared_noise"] ** 2 + row["own_noise"] ** 2,
        )
        return after, after

    return tuple(
        jnp.concatenate([jnp.zeros(1), moment]) for moment in jax.lax.scan(step, (0.0, 0.0, 0.0), transition)[1]
    )
