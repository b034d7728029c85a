"""Lets one formula serve global and regional models."""

from typing import Any

from iamkit import Run


def world(values: Any) -> Any:
    """Sum values by step over regions, if there are any."""
    return values.reshape(len(values), -1).sum(axis=1)


def times_by_step(values: Any, factors: Any) -> Any:
    """Multiply values by step (and region) by a factor for each step."""
    return (values.T * factors).T


def base_cost(run: Run) -> Any:
    """Return what is paid for the streams of the model and the feedbacks, without surcharges."""
    return sum((run[stream] for stream in run.setting.incurred_streams), 0 * run["total_cost"])


def shares(costs: dict[str, Any], output: Any) -> dict[str, Any]:
    """Divide each cost by output; with regions, add the world's share as `world_<name>`."""
    own = {name: cost / output for name, cost in costs.items()}
    return own | {f"world_{name}": world(cost) / world(output) for name, cost in costs.items() if output.ndim > 1}
