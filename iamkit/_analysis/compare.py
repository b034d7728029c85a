"""Results side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from iamkit._analysis.consumption_equivalent import Equivalents
from iamkit._analysis.stacking import check_results, path_means, stack, with_world
from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.units.labels import WORLD
from iamkit._engine.dataset import BAND
from iamkit._engine.statistics import across_paths
from iamkit._scenario.result import Result, as_saved, check_result


def compare(
    results: Mapping[str, Result],
    *,
    baseline: str | None = None,
    bands: Iterable[str] | None = None,
    equivalents: bool = True,
) -> xr.Dataset:
    """Align results along a `scenario` dimension. Pass the answer to `tabulate` or `iamkit.plot.series`.

    Nothing is interpolated: a year, region or variable that a result lacks is NaN. Stochastic results
    enter as means over paths. World totals, and the values of global models, are the region "World".
    Where results differ in a unit, carbon is converted to CO2 and the rest to the first result's unit.
    Price years are never converted, and different ones give a warning.

    Args:
        results: The results by name.
        baseline: The result against which welfare is measured; by default, the first.
        bands: Variables for which to add `<name>_band`, the 10th and 90th percentile, where paths were kept.
            By default, `cost_per_gdp`. Bands that a result already has are always included.
        equivalents: Whether to add `consumption_equivalent`: the share by which all of the baseline's
            consumption must change to give a result's welfare. Where model, grid, discount curve or
            preferences differ it is NaN, and `not_comparable` says why.
    """
    check_results(results, "compare")
    if (baseline := next(iter(results)) if baseline is None else baseline) not in results:
        raise IamkitError.unknown("baseline", baseline, results)
    asked = () if bands is None else as_names(bands, "bands")
    bands = ("cost_per_gdp",) if bands is None else asked
    datasets, shares, scale = [], [], None
    for name in results:  # one at a time, since the mapping may load each from a file
        result = check_result(results[name], repr(name))
        if equivalents:
            scale = scale or Equivalents(
                result if name == baseline else check_result(results[baseline], repr(baseline))
            )
            shares.append((0.0, "") if name == baseline else scale.of(result))
        added = _bands(result.data, bands) | _status(result) | _starts(result)
        datasets.append(with_world(path_means(result.data).assign(added)))
    for name in asked:
        if not any(name in data for data in datasets):
            raise IamkitError.unknown("variable", name, map(str, datasets[0].data_vars), "bands")
    currencies = [data.attrs["currency"] for data in datasets]
    if len(set(currencies)) > 1:
        warn(
            f"These results count money in different price years ({', '.join(sorted(set(currencies)))}), and it is "
            "not converted. Compare shares such as cost_per_gdp, or deflate by the `currency` coordinate."
        )
    comparison = stack(datasets, "scenario").assign_coords(
        scenario=list(results),
        model=("scenario", [data.attrs["model"] for data in datasets]),
        currency=("scenario", currencies),
    )
    if equivalents:
        meaning = {"units": "1", "long_name": f"Welfare gain over {baseline}, as a share of consumption"}
        comparison["consumption_equivalent"] = "scenario", [share for share, _ in shares], meaning
        comparison.coords["not_comparable"] = "scenario", [reason for _, reason in shares]
    return comparison


def _status(result: Result) -> dict[str, Any]:
    meaning = {"units": "1", "long_name": "Paths that failed and are left out"}
    return {"failed_paths": ((), len(result.failures), meaning)} if result.failures else {}


def _starts(result: Result) -> dict[str, Any]:
    """Say where steps start, if that is not at their dates. A saved scenario need not be rebuilt for this."""
    scenario = as_saved(result).scenario
    meaning = {"units": "year", "long_name": "Start of the step"}
    return {"step_start": ("year", scenario["grid"][:-1], meaning)} if "dates" in scenario else {}


def _bands(data: xr.Dataset, names: tuple[str, ...]) -> dict[str, Any]:
    return {
        f"{name}_band": across_paths(data, name, BAND)
        for name in (*names, *(f"world_{name}" for name in names))
        if name in data and "path" in data[name].dims
    }


def tabulate(comparison: xr.Dataset, year: float = 2100) -> pd.DataFrame:
    """Return one row of headline world figures for each scenario of a comparison.

    Values "in" a year are those of the step that has this date, or else contains it.
    Peaks are those of the mean over paths.
    """
    if not isinstance(comparison, xr.Dataset) or "scenario" not in comparison.dims:
        raise IamkitError("tabulate takes the dataset that `iamkit.compare` returns.")
    if not is_number(year):
        raise IamkitError(f"year is {year!r}. Give a calendar year as a number.")
    data = comparison.sel(region=WORLD, drop=True) if "region" in comparison.dims else comparison
    start = data["step_start"].fillna(data["year"]) if "step_start" in data else data["year"]
    dated = (data["year"] == year) & data["step_length"].notnull()
    within = dated.where(dated.any("year"), (start <= year) & (year < start + data["step_length"]))

    def at(name: str) -> Any:
        return data[name].where(within).sum("year", min_count=1)

    def peak(name: str) -> Any:
        return data[name].fillna(-np.inf).max("year").where(data[name].notnull().any("year"))

    columns = {
        "Model": ("model", data.get),
        "Welfare": ("welfare", data.get),
        "Standard error": ("welfare_standard_error", data.get),
        "Consumption equivalent (%)": ("consumption_equivalent", lambda name: 100 * data[name]),
        "Peak cost (% of GDP)": ("cost_per_gdp", lambda name: 100 * peak(name)),
        f"Cost in {year:g} (% of GDP)": ("cost_per_gdp", lambda name: 100 * at(name)),
        f"Abatement in {year:g} (%)": ("abatement_rate", lambda name: 100 * at(name)),
        "Peak warming (degC)": ("temperature", peak),
        "Failed paths": ("failed_paths", lambda name: data[name].fillna(0)),
    }
    table = {title: np.asarray(pick(name)) for title, (name, pick) in columns.items() if name in data}  # type: ignore[operator]
    return pd.DataFrame({"Scenario": data["scenario"].values, **table})
