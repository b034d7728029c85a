"""Plots of results, comparisons and sensitivities. Each takes a dataset and draws on `ax`, or on new axes."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError
from iamkit._basics.units.labels import WORLD
from iamkit._builtins.adaptive import Adaptive
from iamkit._contract.model import Variable
from iamkit._engine.dataset import BAND_LEVELS
from iamkit._engine.statistics import across_paths
from iamkit._scenario.result import Result
from iamkit._scenario.scenario import assembly_of

__all__ = ["COLORS", "axes", "in_usual_unit", "rule", "series", "tornado"]

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness."""

_PERCENTAGE_SUFFIXES = ("_rate", "_per_gdp", "_burden")
_LINE_STYLES = ("-", "--", ":", "-.")


def axes(ax: Axes | None = None) -> Axes:
    """Give axes the style of iamkit's plots: a light grid, and no frame at the top or on the right.

    Args:
        ax: The axes to style; by default, those of a new figure.

    Returns:
        The axes.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def series(
    data: xr.Dataset,
    variable: str,
    *,
    ax: Axes | None = None,
    region: str = WORLD,
    colors: Mapping[str, str] | None = None,
    legend: bool = True,
) -> Axes:
    """Draw a variable over the years: the mean, and the 10th to 90th percentile where there are paths.

    Args:
        data: `result.data`, or a dataset from `iamkit.compare`, which gives one line for each scenario.
        variable: The variable. Shares are shown as percentages.
        ax: The axes to draw on; by default, those of a new figure.
        region: The region, in regional data.
        colors: A colour for each scenario.
        legend: Whether to name the scenarios.

    Returns:
        The axes.
    """
    if not isinstance(data, xr.Dataset):
        raise IamkitError("Plots take a dataset: `result.data`, or what `iamkit.compare` returns.")
    if variable not in data:
        raise IamkitError.unknown("variable", variable, map(str, data.data_vars))
    name = variable
    if region == WORLD and f"world_{variable}" in data:
        name = f"world_{variable}"
    data = _select(data, name, region)
    dims = [dim for dim in data[name].dims if dim not in ("scenario", "path")]
    if len(dims) != 1:
        raise IamkitError(
            f"{variable} has the dimensions {data[name].dims}. Select with `sel` until one series is left."
        )
    dim = dims[0]

    ax = axes(ax)
    factor, y_label = _factor_and_label(variable, data[name].attrs["units"], data[name].attrs["long_name"])
    scenarios = data["scenario"].values.tolist() if "scenario" in data.dims else [None]
    styles = itertools.cycle(itertools.product(_LINE_STYLES, COLORS))
    lines = []
    for scenario, (style, color) in zip(scenarios, styles, strict=False):
        if colors and scenario and scenario in colors:
            style, color = "-", colors[scenario]
        mean, band = _mean_and_band(data if scenario is None else data.sel(scenario=scenario), name)
        mean = mean.dropna(dim)  # other scenarios may have other dates
        lines += ax.plot(mean[dim], factor * mean, style, color=color, linewidth=1.8, label=_escaped(scenario))
        if band is not None:
            _draw_band(ax, factor * band, dim, color)
    ax.set(xlabel=str(dim).replace("_", " ").capitalize(), ylabel=y_label)
    ax.margins(x=0)
    if legend and scenarios != [None]:
        ax.legend(lines, [_escaped(scenario) for scenario in scenarios], frameon=False)
    return ax


def _select(data: xr.Dataset, name: str, region: str) -> xr.Dataset:
    """Return one variable in one region, with its band and the weights of the paths if there are any."""
    data = data[[key for key in (name, f"{name}_band", "path_weight") if key in data]]
    if "region" not in data.dims:
        return data
    if region not in data["region"]:
        raise IamkitError.unknown("region", region, data["region"].values)
    return data.sel(region=region)


def _mean_and_band(data: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Return a variable's mean over paths, and its lower and upper percentile if the data hold or imply them."""
    if "path" in data[name].dims:
        return across_paths(data, name), across_paths(data, name, BAND_LEVELS)
    return data[name], data.get(f"{name}_band")


def _draw_band(ax: Axes, band: xr.DataArray, dim: Hashable, color: str) -> None:
    band = band.dropna(dim)
    if band.size:
        lower, upper = band.transpose("quantile", dim)
        ax.fill_between(band[dim], lower, upper, color=color, alpha=0.16, linewidth=0)


def rule(
    result: Result,
    control: str,
    *,
    years: Sequence[float],
    against: str | None = None,
    region: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted `Adaptive` rule against a variable, with one line for each year and a dot at each knot.

    Args:
        result: What `optimize` returned.
        control: The control.
        years: The calendar years to draw, each of which is a date of the grid.
        against: One of the variables in the policy's `on`, by default the first. Others are held at their middle knot.
        region: The region, for a regional control.
        ax: The axes to draw on; by default, those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(result, Result):
        raise IamkitError("The plot of a rule takes the result that `optimize` returns.")
    policy = result.scenario.get(Adaptive, control=control)
    assembly = assembly_of(result.scenario)
    against = against or policy.on[0]
    is_regional = np.ndim(policy.rule) > 2
    regions = assembly.model.regions if is_regional else ()
    valid_regions = regions or (None,)
    if region not in valid_regions:
        raise IamkitError.unknown("region", region, regions, control)

    variables = scenario_variables(assembly, assembly.setting())
    for path, _, attribute, _ in assembly.fields():  # a rule may also depend on a parameter
        variables[path] = Variable(attribute.metadata.get("unit", "1"), path)

    def factor_and_label(name: str) -> tuple[float, str]:
        variable = variables.get(name) or variables[name.removeprefix("world_")]
        return _factor_and_label(name, variable.units, variable.long_name)

    # If `against` is unknown, `section` says so below.
    x_factor, x_label = factor_and_label(against if against in policy.on else policy.on[0])
    y_factor, y_label = factor_and_label(control)

    ax = axes(ax)
    dates = assembly.grid.years.tolist()
    for year, color in zip(np.ravel(years).tolist(), itertools.cycle(COLORS)):
        if year not in dates:
            raise IamkitError.unknown("year", year, (f"{date:g}" for date in dates))
        step = dates.index(year)
        knots, values = policy.section(against, (step, regions.index(region)) if region else (step,))
        ax.plot(x_factor * knots, y_factor * values, "o-", color=color, linewidth=1.8, markersize=4, label=f"{year:g}")
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(frameon=False)
    return ax


def _factor_and_label(variable: str, units: str, long_name: str) -> tuple[float, str]:
    """Return the factor by which to multiply a variable for a plot, and the label of its axis."""
    factor, shown_unit = in_usual_unit(variable, units)
    label = f"{long_name} ({shown_unit})" if shown_unit else long_name
    return factor, _escaped(label)


def in_usual_unit(variable: str, units: str) -> tuple[float, str]:
    """Return how to show a variable to a reader: rates and shares as percentages, and units with their usual symbols.

    Args:
        variable: The name of the variable. If it ends in `_rate`, `_per_gdp` or `_burden`, and its unit is `"1"` or
            `"1/yr"`, it is shown as a percentage.
        units: Its unit in the result.

    Returns:
        The factor by which to multiply its values, which is 100 for a percentage and otherwise 1.
        The unit to show, such as `"%/yr"`, `"°C"` or `"GtCO₂/yr"`. It is empty for any other pure number.
    """
    if variable.endswith(_PERCENTAGE_SUFFIXES) and units in ("1", "1/yr"):
        return 100, units.replace("1", "%")
    if units == "1":
        return 1, ""
    return 1, units.replace("degC", "°C").replace("CO2", "CO₂")


def tornado(derivatives: xr.Dataset, *, ax: Axes | None = None, top: int = 15) -> Axes:
    """Draw a tornado chart: the elasticities of one value as horizontal bars, with the largest at the top.

    Args:
        derivatives: What `iamkit.derivatives` returned. If it has years, select one first.
        ax: The axes to draw on; by default, those of a new figure.
        top: How many parameters to show, chosen by the absolute size of their elasticity.

    Returns:
        The axes.
    """
    if not isinstance(derivatives, xr.Dataset) or "elasticity" not in derivatives:
        raise IamkitError("A tornado plot takes the dataset that `iamkit.derivatives` returns.")
    elasticity = derivatives["elasticity"]
    if elasticity.dims != ("parameter",) or elasticity.isnull().any():
        raise IamkitError("A tornado plot needs one value that is not 0. Select it, as in derivatives.sel(year=2100).")
    ax = axes(ax)
    largest = elasticity[np.argsort(abs(elasticity.values))[-top:]]
    names = [_escaped(name) for name in largest["parameter"].values]
    ax.barh(names, largest, color=np.where(largest > 0, COLORS[1], COLORS[0]))
    ax.axvline(0, color="0.3", linewidth=0.8)
    selection = "".join(f", {label.item()}" for label in largest.coords.values() if label.ndim == 0)
    ax.set_title(_escaped(derivatives["value"].attrs["long_name"] + selection), loc="left")
    ax.set_xlabel("Elasticity (% for a 1 % rise)")
    return ax


def _escaped(text: object) -> str:
    """Escape dollar signs, between which Matplotlib would read a name as a formula."""
    return "" if text is None else str(text).replace("$", r"\$")
