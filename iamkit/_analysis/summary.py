"""Statistics over paths, with their Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import cast

import numpy as np
import xarray as xr

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError
from iamkit._engine import statistics
from iamkit._engine.sampling.random import replicate_indicators
from iamkit._scenario.result import Result, check_result


def summarize(
    result: Result, variable: str, *, quantiles: Iterable[float] = (0.1, 0.5, 0.9), tail: float = 0.1
) -> xr.Dataset:
    """Return the mean, quantiles and expected shortfalls of a variable over paths.

    Paths are quasi-random, so the standard errors come from the spread between the eight independent replicates
    (randomised quasi-Monte Carlo), and not from the spread of single paths. Failed paths are left out, and
    the paths of a tree count by `path_weight`.

    Args:
        result: The result of a stochastic scenario.
        variable: A variable that the result has kept for every path.
        quantiles: The levels of the quantiles, between 0 and 1. By default 0.1, 0.5 and 0.9.
        tail: The probability of each tail over which an expected shortfall is taken, above 0 and at most 1.
            By default 0.1.

    Returns:
        `value` and `standard_error` along `statistic`, in the variable's unit. The labels are `mean`,
            `quantile_0.1` and so on, `lower_shortfall` and `upper_shortfall` (the means of the lowest and the
            highest `tail`).

    Raises:
        IamkitError: The variable is unknown or has no paths, a level or the tail is out of range, or there is
            only one path.
    """
    array = check_result(result, "The result")[variable]
    levels = list(quantiles) if np.iterable(quantiles) else [cast(float, quantiles)]
    if "path" not in array.dims:
        raise IamkitError(f"{variable} has no paths in this result. Use a stochastic scenario, and name it in `keep`.")
    are_probabilities = all(is_number(level) and 0 <= level <= 1 for level in (*levels, tail))
    if not are_probabilities or tail == 0:
        raise IamkitError("Quantiles and the tail are shares between 0 and 1. Write 10 % as 0.1.")

    array = array.drop_sel(path=list(result.failures)).transpose(..., "path")
    branches = result.data.attrs.get("branches", 1)
    weights = result["path_weight"].sel(path=array["path"]).values if branches > 1 else None
    replicates = [mask for mask in replicate_indicators(array["path"].values, branches).T if mask.any()]
    if len(replicates) < 2 and weights is None:
        raise IamkitError("A standard error needs at least two paths. Run more.")

    def statistics_of(paths: np.ndarray | slice) -> np.ndarray:
        probabilities = None if weights is None else weights[paths] / weights[paths].sum()
        return _statistics(array.values[..., paths], probabilities, levels, tail)

    by_replicate = [statistics_of(mask) for mask in replicates]
    ddof = 1 if len(replicates) > 1 else 0  # a single tree is exact, so its error is 0
    errors = np.std(by_replicate, axis=0, ddof=ddof) / np.sqrt(len(replicates))
    # The mean comes first among the statistics.
    if array.attrs.get("discounted") and "replicate_rescaling" in result:
        errors[0] = _error_of_discounted_mean(array.values, replicates, weights, result["replicate_rescaling"].values)
    if variable == "welfare":
        errors[0] = result["welfare_standard_error"]

    dims = ("statistic", *array.dims[:-1])
    labels = ["mean", *(f"quantile_{level:g}" for level in levels), "lower_shortfall", "upper_shortfall"]
    error_attributes = {"units": array.attrs["units"], "long_name": f"{array.attrs['long_name']}: standard error"}
    return xr.Dataset(
        {"value": (dims, statistics_of(slice(None)), array.attrs), "standard_error": (dims, errors, error_attributes)},
        coords={"statistic": labels, **array.isel(path=0, drop=True).coords},
        attrs={"tail": tail, "paths": array.sizes["path"], "failed_paths": len(result.failures)},
    )


def _statistics(values: np.ndarray, probabilities: np.ndarray | None, levels: list[float], tail: float) -> np.ndarray:
    """Stack the mean, the quantiles, and the lower and upper expected shortfall over the last axis of `values`."""
    paths_first = np.moveaxis(values, -1, 0)
    lower_shortfall = statistics.expected_shortfall(paths_first, tail, probabilities)
    upper_shortfall = -statistics.expected_shortfall(-paths_first, tail, probabilities)
    mean = np.average(values, axis=-1, weights=probabilities)
    quantiles = statistics.quantiles(values, levels, probabilities)
    return np.stack([mean, *quantiles, lower_shortfall, upper_shortfall])


def _error_of_discounted_mean(
    values: np.ndarray, replicates: list[np.ndarray], weights: np.ndarray | None, rescaling: np.ndarray
) -> np.ndarray:
    """Return the jackknife standard error of the mean of a discounted variable.

    Discount factors are rescaled to their exact mean over all paths, so the replicates are not independent.
    The jackknife leaves out one replicate at a time, and corrects the rescaling for that.
    """
    weight_in_replicate = np.transpose(replicates) * (1.0 if weights is None else weights[:, None])
    sums = values @ weight_in_replicate
    return statistics.jackknife(statistics.leave_one_out(sums, weight_in_replicate.sum(axis=0), rescaling))
