"""PAGE09, the eight-region model of Chris Hope, University of Cambridge."""

from iamkit_page._abatement import Abatement, GasCosts
from iamkit_page._adaptation import Adaptation, AdaptationPlan
from iamkit_page._atmosphere import Atmosphere
from iamkit_page._climate import Climate
from iamkit_page._economy import Economy
from iamkit_page._impacts import Discontinuity, Impacts, Sector
from iamkit_page._metrics import PageScc, PageTotals
from iamkit_page._page import Page09
from iamkit_page._preferences import Preferences
from iamkit_page._sea_level import SeaLevel

__all__ = [
    "Abatement",
    "Adaptation",
    "AdaptationPlan",
    "Atmosphere",
    "Climate",
    "Discontinuity",
    "Economy",
    "GasCosts",
    "Impacts",
    "Page09",
    "PageScc",
    "PageTotals",
    "Preferences",
    "SeaLevel",
    "Sector",
]
