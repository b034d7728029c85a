"""A rate process must agree with its curve."""

from __future__ import annotations

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.errors import IamkitError
from iamkit._engine.rates import random_rates
from iamkit._engine.sampling.random import Noise


def check_martingales(assembly: Assembly, name: str) -> None:
    """Discount factors must match the curve on average, before the kernel rescales them."""
    paths = 2048
    noise = Noise(assembly.grid.from_date_to_date, assembly.one("discounting").noise_size(), paths, 0)(np.arange(paths))
    surprise = np.asarray(
        jax.jit(jax.vmap(lambda draws: random_rates(assembly, draws).relative_discount, in_axes=-1))(noise)
    )
    # Far dates hang on rare paths, so a sample can judge only those where the spread is modest.
    spread = surprise.std(axis=0)
    off = (abs(surprise.mean(axis=0) - 1) > 5 * spread / np.sqrt(paths) + 1e-9) & np.logical_and.accumulate(spread < 1)
    if off.any():
        at = off.argmax()
        raise IamkitError(
            f"The mean discount factor of {name} in {assembly.grid.years[at]:g} is {surprise[:, at].mean():.4g} times "
            "the curve. Fit its drift to `setting.discount_factors`, or state the true mean in "
            "`expected_discount_factors`."
        )
