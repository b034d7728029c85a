"""Turns a scenario into compiled functions and runs them over paths."""
