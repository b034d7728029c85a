"""William Nordhaus's DICE model in three versions, built from parts that can be swapped."""

from iamkit_climate import (
    BoxClimate,
    Climate,
    Damage,
    Dfair,
    HowardSternerDamage,
    InitialClimate,
    NordhausDamage,
    WeitzmanDamage,
)
from iamkit_dice._abatement import Abatement, TwoPhaseAbatement
from iamkit_dice._dice2013 import Dice2013
from iamkit_dice._dice2016 import Dice2016
from iamkit_dice._dice2023 import Dice2023
from iamkit_dice._economy import Economy
from iamkit_dice._emissions import Emissions
from iamkit_dice._other_gases import AbatableGases, OtherGases
from iamkit_dice._preferences import Preferences, RiskAdjustedPreferences

__all__ = [
    "AbatableGases",
    "Abatement",
    "BoxClimate",
    "Climate",
    "Damage",
    "Dfair",
    "Dice2013",
    "Dice2016",
    "Dice2023",
    "Economy",
    "Emissions",
    "HowardSternerDamage",
    "InitialClimate",
    "NordhausDamage",
    "OtherGases",
    "Preferences",
    "RiskAdjustedPreferences",
    "TwoPhaseAbatement",
    "WeitzmanDamage",
]
