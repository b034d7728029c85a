"""Lets one formula serve global and regional models."""

from typing import Any


def world(values: Any) -> Any:
    """Sum values by step over regions, if there are any."""
    return values.reshape(len(values), -1).sum(axis=1)


def times_by_step(values: Any, factors: Any) -> Any:
    """Multiply values by step (and region) by a factor for each step."""
    return (values.T * factors).T
