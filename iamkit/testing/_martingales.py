"""The martingale test of a rate process: its discount factors must match the curve on average."""

from __future__ import annotations

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.errors import IamkitError
from iamkit._engine.rates import random_rates
from iamkit._engine.sampling.random import BrownianIncrements

_PATHS = 2048


def check_martingales(assembly: Assembly, name: str) -> None:
    """Check that the mean discount factor, before the kernel rescales it, is within five standard errors of exact."""
    noise_size = assembly.plugin_for("discounting").noise_size()
    noise = BrownianIncrements(assembly.grid.from_date_to_date, noise_size, _PATHS, 0)(np.arange(_PATHS))

    def relative_discount(draws: jax.Array) -> jax.Array:
        return random_rates(assembly, draws).relative_discount

    ratios = np.asarray(jax.jit(jax.vmap(relative_discount, in_axes=-1))(noise))  # by path and step, with the mean 1
    deviation = ratios.std(axis=0)
    is_biased = abs(ratios.mean(axis=0) - 1) > 5 * deviation / np.sqrt(_PATHS) + 1e-9
    # The mean at far dates depends on rare paths, so a sample can test it only while the deviation is modest.
    is_testable = np.logical_and.accumulate(deviation < 1)
    failed = is_biased & is_testable
    if failed.any():
        step = failed.argmax()
        raise IamkitError(
            f"The mean discount factor of {name} in {assembly.grid.years[step]:g} is {ratios[:, step].mean():.4g} "
            "times the curve. Fit its drift to `setting.discount_factors`, or state the true mean in "
            "`expected_discount_factors`."
        )
