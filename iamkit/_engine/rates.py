"""The interest rates and discount factors of one path.

They do not depend on the policy, so they are simulated before the economy.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly, drivers_of
from iamkit._basics.component import Location
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import ByStep, PyTree, Values
from iamkit._contract.plugin import Discounting
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step
from iamkit._engine.stages.guards import clock, first_state, same_layout


class Rates(NamedTuple):
    """The rates of one path, by step.

    Attributes:
        short_rate: The continuously compounded short rate, per year.
        relative_discount: The discount factor divided by its exact mean.
        bond_prices: The prices of zero bonds, unless the loop computes them from the short rate.
        rescaling: The factor on `relative_discount` that makes the sample's mean discount factor exact
            (moment matching).
        expected: The exact mean of the discount factor, if uncertain parameters can make that differ between paths.
    """

    short_rate: jax.Array
    relative_discount: jax.Array
    bond_prices: jax.Array | None = None
    rescaling: ByStep | None = None
    expected: jax.Array | None = None

    def sampled_and_exact(self) -> jax.Array:
        """Return the discount factor stacked on its exact mean, up to a factor that all paths share.

        Summed over paths, the second row divided by the first is `rescaling`.
        """
        expected = jnp.ones_like(self.relative_discount) if self.expected is None else self.expected
        return jnp.stack([self.relative_discount * expected, expected])


def records_bonds(assembly: Assembly) -> bool:
    """Say whether bond prices must be stored while the process is simulated, as the short rate does not give them."""
    process = assembly.plugin_for("discounting")
    return bool(process and not process.short_rate_model and assembly.setting().bond_horizon)


def expected_discount(assembly: Assembly, setting: Setting) -> jax.Array:
    """Return the exact mean of the discount factor at every boundary."""
    process = assembly.plugin_for("discounting")
    with blame(process, "expected_discount_factors"):
        if process:
            return process.expected_discount_factors(assembly.setting(process))
        return setting.discount_factors


def curve_rates(setting: Setting) -> Rates:
    """Return the rates that follow from a deterministic discount curve."""
    curve = setting.discount_factors
    return Rates(
        short_rate=setting.forward_rates,
        relative_discount=jnp.ones(len(setting.grid)),
        bond_prices=curve[setting.bond_dates] / curve[:-1, None],
    )


def random_rates(assembly: Assembly, noise: jax.Array, drawn: Mapping[Location, ArrayLike] | None = None) -> Rates:
    """Simulate the rate process on one path.

    Args:
        assembly: An assembly that has a rate process.
        noise: Standard normal draws by step and factor.
        drawn: This path's values of the uncertain parameters.
    """
    assembly = assembly.override(drawn or {})
    process = assembly.plugin_for("discounting")
    with_bonds = records_bonds(assembly)
    setting = assembly.setting(process)

    def step(state: PyTree, row: tuple[Values, PyTree, jax.Array]) -> tuple[PyTree, PyTree]:
        dates, drivers, normals = row
        now = Step(**dates, drivers=drivers)
        with blame(process, "rates"):
            short_rate, discount = (jnp.reshape(value, ()) for value in process.rates(state, now))
        now = attrs.evolve(now, short_rate=short_rate)
        bonds = bond_prices(process, state, now, setting) if with_bonds else None
        with blame(process, "advance"):
            next_state = same_layout(process, "advance", process.advance(state, normals, now), state)
        return next_state, (short_rate, discount, bonds)

    with blame(process, "start"):
        start = first_state(process, "start", process.start(setting))
    rows = (clock(setting.grid), drivers_of(process, setting, len(setting.grid)), noise)
    _, (short_rate, discount, bonds) = jax.lax.scan(step, start, rows)
    expected = expected_discount(assembly, setting)[:-1]
    return Rates(short_rate, discount / expected, bonds, expected=expected if drawn else None)


def bond_prices(process: Discounting, state: PyTree, step: Step, setting: Setting) -> jax.Array:
    """Return the process's prices of zero bonds in one step, after checking their shape."""
    with blame(process, "bond_prices"):
        prices = process.bond_prices(state, step)
    if jnp.shape(prices) != (setting.bond_horizon,):
        raise IamkitError(
            f"{type(process).__name__}.bond_prices returns the shape {jnp.shape(prices)}. "
            f"Return one price for each of the {setting.bond_horizon} dates in a row of `setting.bond_dates`."
        )
    return prices
