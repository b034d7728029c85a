"""The text that names a stored program tells programs apart, and nothing else."""

import jax
import jax.numpy as jnp

from iamkit._basics.program_text import spelled_out


def scaling(factor):
    inner = jax.jit(lambda x: factor * x)
    return jax.jit(lambda x: jnp.sin(inner(x)))


def lowered(first, second):
    return jax.jit(lambda x: first(second(x) + 1)).lower(jnp.ones(3))


def test_a_helper_that_is_written_twice_gives_the_same_text():
    shared = scaling(2.0)
    once, twice = lowered(shared, shared), lowered(scaling(2.0), scaling(2.0))
    assert once.as_text() != twice.as_text()
    assert spelled_out(once) == spelled_out(twice)


def test_a_change_deep_in_a_helper_or_in_the_order_of_calls_gives_another_text():
    pairs = [(2.0, 2.0), (2.0, 3.0), (3.0, 2.0), (2.0, 2.0 + 1e-15)]
    assert len({spelled_out(lowered(scaling(a), scaling(b))) for a, b in pairs}) == len(pairs)
