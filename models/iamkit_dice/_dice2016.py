"""DICE-2016R."""

from typing import Any, ClassVar

import attrs
import jax.numpy as jnp

from iamkit import CarbonPrice, TimeGrid
from iamkit_dice._dice import Dice


@attrs.frozen(kw_only=True)
class Dice2016(Dice):
    """DICE-2016R (Nordhaus 2017, doi:10.1073/pnas.1609244114): 100 steps of five years from 2015.

    Abatement is fixed in the first step and may exceed 1 from 2160. Savings are fixed in the last 50 years.
    """

    currency: ClassVar[str] = "2010 USD"
    _years: ClassVar[tuple[int, int]] = (2015, 2515)
    _objective: ClassVar[tuple[float, float]] = (0.0302455265681763, -10993.704)
    _baseline: ClassVar[CarbonPrice] = CarbonPrice(2, growth=0.02, until=2235)

    def _abatement_bounds(self, grid: TimeGrid) -> tuple[Any, Any]:
        first, observed = grid.times == 0, self.emissions.initial_abatement_rate
        return jnp.where(first, observed, 0), jnp.where(
            first, observed, jnp.where(grid.years < 2160, 1, self.abatement_limit)
        )
