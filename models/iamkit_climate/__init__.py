"""Climate and damage parts that any model can hold."""

from iamkit_climate._box_climate import BoxClimate
from iamkit_climate._calibrated import Calibrated
from iamkit_climate._climate import Climate, Coupling, InitialClimate
from iamkit_climate._damage import Damage, HowardSternerDamage, NordhausDamage, WeitzmanDamage
from iamkit_climate._dfair import Dfair
from iamkit_climate._fair.part import Fair
from iamkit_climate._rice_climate import RiceClimate

__all__ = [
    "BoxClimate",
    "Calibrated",
    "Climate",
    "Coupling",
    "Damage",
    "Dfair",
    "Fair",
    "HowardSternerDamage",
    "InitialClimate",
    "NordhausDamage",
    "RiceClimate",
    "WeitzmanDamage",
]
