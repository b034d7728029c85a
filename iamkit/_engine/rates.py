"""The rates of one path. They do not depend on the policy, so they are simulated before the economy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Assembly, drivers_of
from iamkit._basics.component import Location
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import ByStep
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step
from iamkit._engine.stages.guards import clock, first_state, same_layout


class Rates(NamedTuple):
    """The rates of one path.

    Attributes:
        short_rate: The short rate.
        relative_discount: The discount factor divided by its exact mean.
        bond_prices: The prices of zero bonds, unless the loop computes them from the short rate.
        rescaling: The factor on `relative_discount` that makes the sample's mean discount factor exact.
        expected: The exact mean of the discount factor, if uncertain parameters can make that differ between paths.
    """

    short_rate: jax.Array
    relative_discount: jax.Array
    bond_prices: jax.Array | None = None
    rescaling: ByStep | None = None
    expected: jax.Array | None = None

    def sampled_and_exact(self) -> jax.Array:
        """Return the discount factor and its exact mean, up to a common factor. `rescaling` evens their sums."""
        expected = jnp.ones_like(self.relative_discount) if self.expected is None else self.expected
        return jnp.stack([self.relative_discount * expected, expected])


def records_bonds(assembly: Assembly) -> bool:
    """Say whether bond prices must be taken while the process is simulated."""
    process = assembly.one("discounting")
    return bool(process and not process.short_rate_model and assembly.setting().bond_horizon)


def expected_discount(assembly: Assembly, setting: Setting) -> jax.Array:
    """Return the exact mean of the discount factor at every boundary."""
    process = assembly.one("discounting")
    with blame(process, "expected_discount_factors"):
        return process.expected_discount_factors(assembly.setting(process)) if process else setting.discount_factors


def curve_rates(setting: Setting) -> Rates:
    curve = setting.discount_factors
    return Rates(setting.forward_rates, jnp.ones(len(setting.grid)), curve[setting.bond_dates] / curve[:-1, None])


def random_rates(assembly: Assembly, noise: jax.Array, drawn: Mapping[Location, Any] | None = None) -> Rates:
    assembly = assembly.override(drawn or {})
    process, with_bonds = assembly.one("discounting"), records_bonds(assembly)
    setting = assembly.setting(process)

    def step(state: Any, row: Any) -> tuple[Any, Any]:
        dates, drivers, draws = row
        now = Step(**dates, drivers=drivers)
        with blame(process, "rates"):
            short_rate, discount = (jnp.reshape(value, ()) for value in process.rates(state, now))
        now = attrs.evolve(now, short_rate=short_rate)
        bonds = bond_prices(process, state, now, setting) if with_bonds else None
        with blame(process, "advance"):
            return same_layout(process, "advance", process.advance(state, draws, now), state), (
                short_rate,
                discount,
                bonds,
            )

    with blame(process, "start"):
        start = first_state(process, "start", process.start(setting))
    rows = (clock(setting.grid), drivers_of(process, setting, len(setting.grid)), noise)
    short_rate, discount, bonds = jax.lax.scan(step, start, rows)[1]
    expected = expected_discount(assembly, setting)[:-1]
    return Rates(short_rate, discount / expected, bonds, None, expected if drawn else None)


def bond_prices(process: Any, state: Any, step: Step, setting: Setting) -> jax.Array:
    with blame(process, "bond_prices"):
        prices = process.bond_prices(state, step)
    if jnp.shape(prices) != (setting.bond_horizon,):
        raise IamkitError(
            f"{type(process).__name__}.bond_prices returns the shape {jnp.shape(prices)}. "
            f"Return one price for each of the {setting.bond_horizon} dates in a row of `setting.bond_dates`."
        )
    return prices
