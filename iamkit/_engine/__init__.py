"""Runs an assembly: the time loop of one path, its compiled form over many paths, and the dataset of results."""
