"""DICE-2023."""

from typing import Any, ClassVar

import attrs
import jax.numpy as jnp
import numpy as np

from iamkit import CarbonPrice, TimeGrid
from iamkit_climate import Climate, Damage, Dfair, InitialClimate, NordhausDamage
from iamkit_dice._abatement import Abatement, TwoPhaseAbatement
from iamkit_dice._dice import Dice, part
from iamkit_dice._economy import Economy
from iamkit_dice._emissions import Emissions
from iamkit_dice._other_gases import AbatableGases, OtherGases
from iamkit_dice._preferences import Preferences, RiskAdjustedPreferences


@attrs.frozen(kw_only=True)
class Dice2023(Dice):
    """DICE-2023, version b-4-3-10 (Barrage and Nordhaus 2024, doi:10.1073/pnas.2312030121): 81 steps from 2020.

    Abatement covers land and other gases too, and its upper bound rises to 1 by 2070. Savings are
    0.28 from 2205. The published floor of 0.5 degC is not built in; add it with `Limit`.
    """

    currency: ClassVar[str] = "2019 USD"
    _years: ClassVar[tuple[int, int]] = (2020, 2425)
    _objective: ClassVar[tuple[float, float]] = (0.00891061, -6275.91)
    _baseline: ClassVar[CarbonPrice] = CarbonPrice(6, growth=0.025)

    economy: Economy = part(
        Economy(
            initial_capital=295,
            initial_population=7752.9,
            asymptotic_population=10825,
            population_convergence=0.145,
            initial_productivity=5.84,
            productivity_growth=0.066,
            productivity_growth_decline=0.0015,
        )
    )
    preferences: Preferences = part(RiskAdjustedPreferences())
    emissions: Emissions = part(
        Emissions(
            initial_industrial_emissions=37.56,
            initial_output=135.7,
            initial_abatement_rate=0.05,
            intensity_growth=-0.015,
            intensity_persistence=0.96 ** (1 / 5),
            intensity_growth_ceiling=-0.005,
            initial_land_emissions=5.9,
            land_emissions_decline=0.1,
            abate_land=True,
        )
    )
    abatement: Abatement = part(TwoPhaseAbatement())
    other_gases: OtherGases = part(AbatableGases())
    climate: Climate = part(Dfair())
    initial_climate: InitialClimate = part(InitialClimate(atmospheric_carbon=886.5128014, temperature=1.24715))
    damage: Damage = part(NordhausDamage(coefficient=0.003467))

    def _abatement_bounds(self, grid: TimeGrid) -> tuple[Any, Any]:
        years = grid.years
        rising = np.interp(years, [2020, 2025, 2030, 2055, 2060, 2070], [0.05, 0.1, 0.24, 0.84, 0.9, 1.0])
        upper = np.select([years < 2120, years < 2205, years < 2305], [rising, 1.1, 1.05], 1.0)
        return 0.0, jnp.minimum(upper, self.abatement_limit)

    def _final_savings(self, grid: TimeGrid) -> tuple[np.ndarray, Any]:
        return grid.years >= min(2205, grid.boundaries[-1] - 50), 0.28
