"""Probability distributions of parameters, alone and jointly."""
