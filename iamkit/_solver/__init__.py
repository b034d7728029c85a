"""Fits the free parameters of the policies."""
