"""Funding of abatement by loans (Fries and Quante 2025)."""

from iamkit_funding._funding import AbatementFunding

__all__ = ["AbatementFunding"]
