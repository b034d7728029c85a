"""The experiments of Fries and Quante (2025), on any model."""

from iamkit_equity_study import plots
from iamkit_equity_study._study import run

__all__ = ["plots", "run"]
