"""A surcharge on large costs (Fries and Quante 2025)."""

from iamkit_default_compensation._compensation import DefaultCompensation

__all__ = ["DefaultCompensation"]
