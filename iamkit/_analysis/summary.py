"""Statistics over paths, with their Monte Carlo errors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError
from iamkit._engine import statistics as weighted
from iamkit._engine.sampling.random import replicate_members
from iamkit._engine.statistics import jackknife, leave_one_out
from iamkit._scenario.result import Result, check_result


def summarize(
    result: Result, variable: str, *, quantiles: Iterable[float] = (0.1, 0.5, 0.9), tail: float = 0.1
) -> xr.Dataset:
    """Return the mean, quantiles and expected shortfalls of a variable over paths.

    The dataset has `value` and `standard_error` along `statistic`, whose labels are `mean`,
    `quantile_0.1` and so on, `lower_shortfall` and `upper_shortfall` (the means of the lowest and the
    highest `tail`). Paths are quasi-random, so the errors come from the spread between the eight
    independent replicates and not from the spread of single paths. Failed paths are left out, and
    the paths of a tree count by `path_weight`.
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
    branches = result.data.attrs.get("branches", 1)
    weights = result["path_weight"].sel(path=array["path"]).values if branches > 1 else None
    groups = [group for group in replicate_members(array["path"].values, branches).T if group.any()]
    if len(groups) < 2 and weights is None:
        raise IamkitError("A standard error needs at least two paths. Run more.")

    def statistics(chosen: Any) -> np.ndarray:
        values, own = array.values[..., chosen], None if weights is None else weights[chosen] / weights[chosen].sum()
        tails = [sign * weighted.lower_tail(sign * np.moveaxis(values, -1, 0), tail, own) for sign in (1, -1)]
        return np.stack([np.average(values, axis=-1, weights=own), *weighted.quantiles(values, levels, own), *tails])

    # A single tree is exact, and has no error.
    errors = np.std([statistics(group) for group in groups], axis=0, ddof=len(groups) > 1) / np.sqrt(len(groups))
    if array.attrs.get("discounted") and "replicate_rescaling" in result:
        members = np.transpose(groups) * (1.0 if weights is None else weights[:, None])
        errors[0] = jackknife(
            leave_one_out(array.values @ members, members.sum(axis=0), result["replicate_rescaling"].values)
        )
    if variable == "welfare":
        errors[0] = result["welfare_standard_error"]
    dims, template = ("statistic", *array.dims[:-1]), array.isel(path=0, drop=True)
    labels = ["mean", *(f"quantile_{level:g}" for level in levels), "lower_shortfall", "upper_shortfall"]
    meaning = {"units": array.attrs["units"], "long_name": f"{array.attrs['long_name']}: standard error"}
    return xr.Dataset(
        {"value": (dims, statistics(slice(None)), array.attrs), "standard_error": (dims, errors, meaning)},
        {"statistic": labels, **template.coords},
        {"tail": tail, "paths": array.sizes["path"], "failed_paths": len(result.failures)},
    )
