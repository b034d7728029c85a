"""RICE-2010, the twelve-region model of William Nordhaus, Yale University."""

from iamkit_climate import RiceClimate as Climate
from iamkit_rice._damage import Damage
from iamkit_rice._economy import Economy
from iamkit_rice._emissions import Emissions
from iamkit_rice._preferences import Preferences
from iamkit_rice._rice import Rice2010
from iamkit_rice._scarcity import ScarcityRent
from iamkit_rice._sea_level import SeaLevel
from iamkit_rice._slips import WorkbookSlips

__all__ = [
    "Climate",
    "Damage",
    "Economy",
    "Emissions",
    "Preferences",
    "Rice2010",
    "ScarcityRent",
    "SeaLevel",
    "WorkbookSlips",
]
