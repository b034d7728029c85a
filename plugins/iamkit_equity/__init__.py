"""The equity metrics of Fries and Quante (2025), for any model."""

from iamkit_equity._cohorts import CohortBurden
from iamkit_equity._present_values import DiscountedCosts, SccRevenue
from iamkit_equity._sensitivities import CostSensitivity, CostToValueWeight, DamageDensity
from iamkit_equity._shares import CostShares

__all__ = [
    "CohortBurden",
    "CostSensitivity",
    "CostShares",
    "CostToValueWeight",
    "DamageDensity",
    "DiscountedCosts",
    "SccRevenue",
]
