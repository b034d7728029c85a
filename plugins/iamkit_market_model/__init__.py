"""A discrete forward-rate (LIBOR market) model for any model."""

from iamkit_market_model._market_model import MarketModel

__all__ = ["MarketModel"]
