"""Minimisation under limits on variables."""
