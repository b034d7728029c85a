"""Comparison of results in one dataset, and a table of its headline figures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from iamkit._analysis.consumption_equivalent import ConsumptionEquivalents, Equivalent
from iamkit._analysis.stacking import check_results, path_means, stack, with_world
from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.units.labels import WORLD
from iamkit._engine.dataset import BAND_LEVELS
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
        equivalents: Whether to add `consumption_equivalent`, as by default: the share (0.01 for 1 %) by which all
            of the baseline's consumption must change to give a result's welfare. Where model, grid, discount curve
            or preferences differ it is NaN, and `not_comparable` says why.

    Returns:
        Every variable along `scenario`, with the coordinates `model` and `currency`.

    Raises:
        IamkitError: `results` is not a dict of results by name, the baseline or a variable in `bands` is unknown,
            or a variable has different dimensions in two results.
    """
    check_results(results, "compare")
    if baseline is None:
        baseline = next(iter(results))
    if baseline not in results:
        raise IamkitError.unknown("baseline", baseline, results)
    band_names = ("cost_per_gdp",) if bands is None else as_names(bands, "bands")

    datasets = []
    gains = []
    against_baseline = None
    for name in results:  # one at a time, since the mapping may load each from a file
        result = check_result(results[name], repr(name))
        if equivalents:
            if against_baseline is None:
                baseline_result = result if name == baseline else check_result(results[baseline], repr(baseline))
                against_baseline = ConsumptionEquivalents(baseline_result)
            gains.append(Equivalent(0.0) if name == baseline else against_baseline.of(result))
        added = _bands(result.data, band_names) | _failed_paths(result) | _step_starts(result)
        datasets.append(with_world(path_means(result.data).assign(added)))

    if bands is not None:
        for name in band_names:
            if not any(name in data for data in datasets):
                raise IamkitError.unknown("variable", name, map(str, datasets[0].data_vars), "bands")
    comparison = _stack_scenarios(list(results), datasets)
    if equivalents:
        attributes = {"units": "1", "long_name": f"Welfare gain over {baseline}, as a share of consumption"}
        comparison["consumption_equivalent"] = ("scenario", [gain.share for gain in gains], attributes)
        comparison.coords["not_comparable"] = ("scenario", [gain.not_comparable for gain in gains])
    return comparison


def _stack_scenarios(names: list[str], datasets: list[xr.Dataset]) -> xr.Dataset:
    """Join the datasets along `scenario`, and warn if their price years differ."""
    currencies = [data.attrs["currency"] for data in datasets]
    if len(set(currencies)) > 1:
        warn(
            f"These results count money in different price years ({', '.join(sorted(set(currencies)))}), and it is "
            "not converted. Compare shares such as cost_per_gdp, or deflate by the `currency` coordinate."
        )
    return stack(datasets, "scenario").assign_coords(
        scenario=names,
        model=("scenario", [data.attrs["model"] for data in datasets]),
        currency=("scenario", currencies),
    )


def _failed_paths(result: Result) -> dict[str, object]:
    """Return the variable `failed_paths`, if any path failed."""
    if not result.failures:
        return {}
    attributes = {"units": "1", "long_name": "Paths that failed and are left out"}
    return {"failed_paths": ((), len(result.failures), attributes)}


def _step_starts(result: Result) -> dict[str, object]:
    """Return the variable `step_start`, if the steps do not start at their dates."""
    description = as_saved(result).scenario  # so that a scenario from a file need not be rebuilt
    if "dates" not in description:
        return {}
    attributes = {"units": "year", "long_name": "Start of the step"}
    return {"step_start": ("year", description["grid"][:-1], attributes)}


def _bands(data: xr.Dataset, names: tuple[str, ...]) -> dict[str, object]:
    """Return `<name>_band` for each of the variables, and for its world total, that has values by path."""
    world_names = [f"world_{name}" for name in names]
    return {
        f"{name}_band": across_paths(data, name, BAND_LEVELS)
        for name in (*names, *world_names)
        if name in data and "path" in data[name].dims
    }


def tabulate(comparison: xr.Dataset, year: float = 2100) -> pd.DataFrame:
    """Return one row of headline world figures for each scenario of a comparison.

    Values "in" a year are those of the step that has this date, or else contains it.
    Peaks are those of the mean over paths.

    Args:
        comparison: The dataset that `compare` returns.
        year: The calendar year for which cost and abatement are shown, 2100 by default.

    Returns:
        The scenario's name and model, welfare and its standard error (utils), the consumption equivalent (%),
            cost at its peak and in `year` (% of GDP), abatement in `year` (%), peak warming (°C) and the number
            of failed paths. A column is left out if no result has its variable.

    Raises:
        IamkitError: `comparison` has no `scenario` dimension, or `year` is not a number.
    """
    if not isinstance(comparison, xr.Dataset) or "scenario" not in comparison.dims:
        raise IamkitError("tabulate takes the dataset that `iamkit.compare` returns.")
    if not is_number(year):
        raise IamkitError(f"year is {year!r}. Give a calendar year as a number.")
    data = comparison.sel(region=WORLD, drop=True) if "region" in comparison.dims else comparison
    is_step_of_year = _is_step_of_year(data, year)

    def in_year(array: xr.DataArray) -> xr.DataArray:
        return array.where(is_step_of_year).sum("year", min_count=1)

    columns = {"Scenario": data["scenario"]}
    if "model" in data:
        columns["Model"] = data["model"]
    if "welfare" in data:
        columns["Welfare"] = data["welfare"]
    if "welfare_standard_error" in data:
        columns["Standard error"] = data["welfare_standard_error"]
    if "consumption_equivalent" in data:
        columns["Consumption equivalent (%)"] = 100 * data["consumption_equivalent"]
    if "cost_per_gdp" in data:
        columns["Peak cost (% of GDP)"] = 100 * _peak(data["cost_per_gdp"])
        columns[f"Cost in {year:g} (% of GDP)"] = 100 * in_year(data["cost_per_gdp"])
    if "abatement_rate" in data:
        columns[f"Abatement in {year:g} (%)"] = 100 * in_year(data["abatement_rate"])
    if "temperature" in data:
        columns["Peak warming (degC)"] = _peak(data["temperature"])
    if "failed_paths" in data:
        columns["Failed paths"] = data["failed_paths"].fillna(0)
    return pd.DataFrame({title: column.values for title, column in columns.items()})


def _is_step_of_year(data: xr.Dataset, year: float) -> xr.DataArray:
    """Mark, for each scenario, the step whose date is `year` or, if it has none, the step that contains `year`."""
    start = data["step_start"].fillna(data["year"]) if "step_start" in data else data["year"]
    has_date = (data["year"] == year) & data["step_length"].notnull()
    contains_year = (start <= year) & (year < start + data["step_length"])
    return has_date.where(has_date.any("year"), contains_year)


def _peak(array: xr.DataArray) -> xr.DataArray:
    """Return the maximum over the years, and NaN for a scenario that has no values."""
    return array.fillna(-np.inf).max("year").where(array.notnull().any("year"))
