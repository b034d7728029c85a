"""A page in the browser that solves a scenario again as its parameters move."""

from iamkit_explorer._explore import explore

__all__ = ["explore"]
