"""Analyses across paths, parameters or scenarios: statistics, sensitivity, sweeps, comparison and export."""
