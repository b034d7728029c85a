"""The random inputs of a Monte Carlo run."""
