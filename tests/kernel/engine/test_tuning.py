import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iamkit._engine.compiled import compiled
from iamkit._engine.jax_0_10.elementary import exp, log


def test_the_logarithm_is_the_c_librarys_to_a_rounding():
    generator = np.random.default_rng(0)
    near = np.geomspace(1e-16, 0.5, 5000)
    edges = [1, 2, 0.5, 2**0.5, 0.5**0.5, np.finfo(float).tiny, np.finfo(float).max]
    x = np.concatenate([np.exp(generator.uniform(-708, 709, 50_000)), generator.uniform(0.5, 3, 50_000), edges])
    x = np.concatenate([x, 1 + near, 1 - near])
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(log)(x)), np.log(x), 1)
    special = np.array([0.0, -0.0, np.inf, -np.inf, np.nan, -1.0, -1e-300])
    np.testing.assert_array_equal(jax.jit(log)(special), [-np.inf, -np.inf, np.inf, *[np.nan] * 4])


def test_the_exponential_is_the_c_librarys_to_two_roundings():
    generator = np.random.default_rng(0)
    x = np.concatenate([generator.uniform(-707.5, 709.78, 50_000), generator.normal(size=50_000), [-707.5, 709.78]])
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(exp)(x)), np.exp(x), 2)
    special = np.array([0.0, 1e-300, 709.79, 1e300, np.inf, -746, -1e300, -np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(exp)(special), [1, 1, np.inf, np.inf, np.inf, 0, 0, 0, np.nan])


@pytest.mark.parametrize(
    ("operation", "plain"),
    [
        (lambda x: jax.lax.cond(x[0] > 2, jnp.log, jnp.sqrt, x), lambda x: np.log(x) if x[0] > 2 else np.sqrt(x)),
        # These need XLA's runtime, which a loop in one kernel cannot call.
        (jnp.sort, np.sort),
        (lambda x: jnp.linalg.solve(jnp.diag(x), x * x), lambda x: x),
        (lambda x: jax.pure_callback(np.sqrt, x, x), np.sqrt),
    ],
)
def test_a_tuned_loop_computes_the_same(operation, plain):
    def run(rows):
        return jax.lax.scan(lambda x, row: (operation(jnp.log(x + 1) + row),) * 2, jnp.ones(16), rows)[1]

    rows, expected = np.random.default_rng(0).uniform(0.5, 2, (6, 16)), [np.ones(16)]
    for row in rows:
        expected.append(plain(np.log(expected[-1] + 1) + row))
    np.testing.assert_allclose(compiled(run, batched=True)(rows), expected[1:], rtol=1e-14)


@pytest.mark.parametrize("length", [0, 1, 5])
def test_a_loop_whose_input_turns_out_unused_compiles(length):
    def run(x):
        return jax.lax.scan(lambda *_: (None, jnp.where(False, x, 1.0)), None, length=length)[1]

    np.testing.assert_array_equal(compiled(run, batched=True)(np.zeros(4096)), np.ones((length, 4096)))


def test_a_tuned_function_can_be_debugged():
    def run(x):
        return jax.lax.scan(lambda x, _: (jnp.log(x), None), x, length=2)[0]

    with jax.disable_jit():
        np.testing.assert_allclose(compiled(run, batched=True)(np.full(16, 9.0)), np.log(np.log(9)))
    with jax.debug_nans(), pytest.raises(FloatingPointError):
        compiled(run, batched=True)(np.full(16, 0.5))
