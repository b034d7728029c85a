"""Plug-ins that change what happens in any model: feedbacks, new controls, a tipping point and shocks."""

from iamkit_feedbacks._air_capture import AirCapture
from iamkit_feedbacks._geoengineering import Geoengineering
from iamkit_feedbacks._growth_damage import GrowthDamage
from iamkit_feedbacks._permafrost import Permafrost
from iamkit_feedbacks._productivity_shock import ProductivityShock
from iamkit_feedbacks._tipping_point import TippingPoint

__all__ = ["AirCapture", "Geoengineering", "GrowthDamage", "Permafrost", "ProductivityShock", "TippingPoint"]
