"""The stochastic model without a framework: vectorised NumPy, and one JAX function."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from calibration import FIRST, SAVINGS, advance, calibrate

CHUNK = 250
WIDE = {"xla_cpu_prefer_vector_width": 512}  # as iamkit compiles
DICE = calibrate(1)


def antithetic_rates(paths, seed, a=0.02, sigma=0.003):
    """Return Hull-White short rates and rescaled discount factors by year and path, from the exact scheme."""
    decay, weight, double = np.exp(-a), -np.expm1(-a) / a, -np.expm1(-2 * a) / (2 * a)
    factor = sigma * np.linalg.cholesky([[double, weight**2 / 2], [weight**2 / 2, (1 - 2 * weight + double) / a**2]])
    noise = factor @ np.random.default_rng(seed).standard_normal((len(DICE.t), 2, paths // 2))
    x, integral = np.zeros((2, len(DICE.t), paths // 2))
    for k in range(len(DICE.t) - 1):
        x[k + 1], integral[k + 1] = decay * x[k] + noise[k, 0], integral[k] + weight * x[k] + noise[k, 1]
    discount = np.exp(np.hstack([-integral, integral]))
    discount *= (np.exp(-0.015 * DICE.t) / discount.mean(axis=1))[:, None]
    return np.hstack([x, -x]) + (0.015 + (sigma * np.expm1(-a * DICE.t) / a) ** 2 / 2)[:, None], discount


def numpy_welfare(policy, rates, discount):
    state, welfare = FIRST, 0.0
    for k, time in enumerate(DICE.t):
        abatement = np.clip(0.03 + (policy[0] + policy[1] * rates[k]) * time, 0, 1)
        row = {name: values[k] for name, values in DICE.rows.items()}
        utility, _, state = advance(DICE, row, state, abatement, SAVINGS, np.power, np.log)
        welfare += utility * discount[k]
    return welfare.mean()


def _chunk_welfare(policy, rates, discount):
    def step(carry, inputs):
        row, time, rate, factor = inputs
        abatement = jnp.clip(0.03 + (policy[0] + policy[1] * rate) * time, 1e-300, 1)
        utility, _, state = advance(
            DICE, row, carry[1], abatement, SAVINGS, lambda x, p: jnp.exp(p * jnp.log(x)), jnp.log
        )
        return (carry[0] + utility * factor, state), None

    ones = jnp.ones(rates.shape[1])
    first = 0 * ones, tuple(value * ones for value in FIRST)
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), first, (DICE.rows, DICE.t, rates, discount))[0][
        0
    ].mean()


class JaxDice:
    """Chunks that fit the cache, on two threads, with a rematerialised backward pass."""

    _value = staticmethod(jax.jit(_chunk_welfare, compiler_options=WIDE))
    _both = staticmethod(jax.jit(jax.value_and_grad(_chunk_welfare), compiler_options=WIDE))

    def __init__(self, rates, discount):
        cuts = range(0, rates.shape[1], CHUNK)
        self._chunks = [(jnp.asarray(rates[:, k : k + CHUNK]), jnp.asarray(discount[:, k : k + CHUNK])) for k in cuts]

    def _map(self, function, policy):
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda chunk: jax.device_get(function(policy, *chunk)), self._chunks))

    def welfare(self, policy):
        return np.mean(self._map(self._value, policy))

    def welfare_and_gradient(self, policy):
        return [np.mean(part, axis=0) for part in zip(*self._map(self._both, policy), strict=True)]

    def optimize(self):
        scale = np.array([0.001, 0.03])  # tuned by hand to about equal curvature

        def loss(z):
            welfare, gradient = self.welfare_and_gradient(z * scale)
            return (490_000 - welfare) / 20, -gradient * scale / 20

        # This tolerance on the gradient matches iamkit's.
        answer = minimize(loss, [10, 0], jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-4})
        return answer.x * scale, 490_000 - 20 * answer.fun
