"""Statistics over paths, with their Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError
from iamkit._builtins.risk import tail_weights
from iamkit._engine.draws import REPLICATES
from iamkit._engine.standard_error import jackknife, leave_one_out
from iamkit._scenario.result import Result, check_result


def summarize(
    result: Result, variable: str, *, quantiles: Iterable[float] = (0.1, 0.5, 0.9), tail: float = 0.1
) -> xr.Dataset:
    """Return the mean, quantiles and expected shortfalls of a variable over paths.

    The dataset has `value` and `standard_error` along `statistic`, whose labels are `mean`,
    `quantile_0.1` and so on, `lower_shortfall` and `upper_shortfall` (the means of the lowest and the
    highest `tail`). Paths are quasi-random, so the errors come from the spread between the eight
    independent replicates and not from the spread of single paths. Failed paths are left out.
    """
    levels: list[Any]
    array, levels = (
        check_result(result, "The result")[variable],
        list(quantiles) if np.iterable(quantiles) else [quantiles],
    )
    if "path" not in array.dims:
        raise IamkitError(f"{variable} has no paths in this result. Use a stochastic scenario, and name it in `keep`.")
    if not (all(is_number(share) and 0 <= share <= 1 for share in (*levels, tail)) and tail > 0):
        raise IamkitError("Quantiles and the tail are shares between 0 and 1. Write 10 % as 0.1.")
    array = array.drop_sel(path=list(result.failures)).transpose(..., "path")
    replicate = array["path"].values % REPLICATES
    if len(set(replicate)) < 2:
        raise IamkitError("A standard error needs at least two paths. Run more.")

    def statistics(values: np.ndarray) -> np.ndarray:
        ordered, weights = np.sort(values, axis=-1), np.asarray(tail_weights(values.shape[-1], tail))
        return np.stack(
            [values.mean(axis=-1), *np.quantile(ordered, levels, axis=-1), ordered @ weights, ordered @ weights[::-1]]
        )

    groups = [array.values[..., replicate == number] for number in np.unique(replicate)]
    errors = np.std([statistics(group) for group in groups], axis=0, ddof=1) / np.sqrt(len(groups))
    if array.attrs.get("discounted") and "replicate_rescaling" in result:
        sums, counts = np.stack([group.sum(axis=-1) for group in groups], axis=-1), np.unique_counts(replicate).counts
        errors[0] = jackknife(leave_one_out(sums, counts, result["replicate_rescaling"].values))
    if variable == "welfare":
        errors[0] = result["welfare_standard_error"]
    dims, template = ("statistic", *array.dims[:-1]), array.isel(path=0, drop=True)
    labels = ["mean", *(f"quantile_{level:g}" for level in levels), "lower_shortfall", "upper_shortfall"]
    meaning = {"units": array.attrs["units"], "long_name": f"{array.attrs['long_name']}: standard error"}
    return xr.Dataset(
        {"value": (dims, statistics(array.values), array.attrs), "standard_error": (dims, errors, meaning)},
        {"statistic": labels, **template.coords},
        {"tail": tail, "paths": len(replicate), "failed_paths": len(result.failures)},
    )
