"""A Hull-White short rate for any model."""

from iamkit_hull_white._hull_white import HullWhite

__all__ = ["HullWhite"]
