"""Minimisation within bounds, without limits on variables."""
