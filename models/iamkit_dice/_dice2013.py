"""DICE-2013R."""

from typing import Any, ClassVar

import attrs
import jax.numpy as jnp

from iamkit import CarbonPrice, TimeGrid
from iamkit_climate import BoxClimate, Climate, Damage, InitialClimate, NordhausDamage
from iamkit_dice._abatement import Abatement
from iamkit_dice._dice import Dice, part
from iamkit_dice._economy import Economy
from iamkit_dice._emissions import Emissions
from iamkit_dice._other_gases import OtherGases


@attrs.frozen(kw_only=True)
class Dice2013(Dice):
    """DICE-2013R (Nordhaus 2013, the "vanilla" program): 60 steps of five years from 2010.

    The first carbon price is at most 1 USD/tCO2, and abatement may exceed 1 from 2155.
    Savings are fixed in the last 50 years.
    """

    currency: ClassVar[str] = "2005 USD"
    _years: ClassVar[tuple[int, int]] = (2010, 2310)
    _objective: ClassVar[tuple[float, float]] = (0.016408662, -3855.106895)
    _baseline: ClassVar[CarbonPrice] = CarbonPrice(1, growth=0.02, until=2230)

    economy: Economy = part(
        Economy(
            initial_capital=135,
            initial_population=6838,
            asymptotic_population=10500,
            initial_productivity=3.8,
            productivity_growth=0.079,
            productivity_growth_decline=0.006,
        )
    )
    emissions: Emissions = part(
        Emissions(
            initial_industrial_emissions=33.61,
            initial_output=63.69,
            initial_abatement_rate=0.039,
            intensity_growth=-0.01,
            initial_land_emissions=3.3,
            land_emissions_decline=0.2,
        )
    )
    abatement: Abatement = part(Abatement(exponent=2.8, backstop_price=344))
    other_gases: OtherGases = part(OtherGases(initial_forcing=0.25, final_forcing=0.7, transition_time=90))
    climate: Climate = part(
        BoxClimate(
            sensitivity=2.9,
            doubling_forcing=3.8,
            temperature_adjustment=0.098,
            initial_upper_carbon=1527,
            initial_deep_carbon=10010,
            equilibrium_upper_carbon=1350,
            equilibrium_deep_carbon=10000,
            flow_to_upper=0.088,
            flow_to_deep=0.0025,
        )
    )
    initial_climate: InitialClimate = part(InitialClimate(atmospheric_carbon=830.4, temperature=0.8))
    damage: Damage = part(NordhausDamage(coefficient=0.00267))

    def _abatement_bounds(self, grid: TimeGrid) -> tuple[Any, Any]:
        first = self.abatement.rate(self._baseline.price, self._backstop_prices(grid)[0])
        return 0.0, jnp.where(grid.times == 0, first, jnp.where(grid.years < 2155, 1, self.abatement_limit))
