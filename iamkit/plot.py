"""Plots of results, comparisons and sensitivities. Each takes a dataset and draws on `ax`, or on new axes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from iamkit._analysis.stacking import WORLD
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError
from iamkit._builtins.adaptive import Adaptive
from iamkit._contract.model import Variable
from iamkit._engine.dataset import BAND
from iamkit._engine.statistics import across_paths
from iamkit._scenario.result import Result
from iamkit._scenario.scenario import assembly_of

__all__ = ["COLORS", "axes", "rule", "series", "tornado"]

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness."""

_SHARES = ("_rate", "_per_gdp", "_burden")


def axes(ax: Axes | None = None) -> Axes:
    """Return `ax`, or new axes, in the house style."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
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
        ax: Where to draw.
        region: The region, in regional data.
        colors: A colour for each scenario.
        legend: Whether to name the scenarios.
    """
    if not isinstance(data, xr.Dataset):
        raise IamkitError("Plots take a dataset: `result.data`, or what `iamkit.compare` returns.")
    if variable not in data:
        raise IamkitError.unknown("variable", variable, map(str, data.data_vars))
    name = f"world_{variable}" if region == WORLD and f"world_{variable}" in data else variable
    data = data[[key for key in (name, f"{name}_band", "path_weight") if key in data]]
    if "region" in data.dims:
        if region not in data["region"]:
            raise IamkitError.unknown("region", region, data["region"].values)
        data = data.sel(region=region)
    dims = [dim for dim in data[name].dims if dim not in ("scenario", "path")]
    if len(dims) != 1:
        raise IamkitError(
            f"{variable} has the dimensions {data[name].dims}. Select with `sel` until one series is left."
        )
    ax, dim = axes(ax), dims[0]
    factor, title = _scale(variable, data[name].attrs["units"], data[name].attrs["long_name"])
    names = data["scenario"].values.tolist() if "scenario" in data.dims else [None]
    styles = itertools.cycle(itertools.product(("-", "--", ":", "-."), COLORS))
    lines = []
    for scenario, (style, color) in zip(names, styles, strict=False):
        own = data if scenario is None else data.sel(scenario=scenario)
        mean, band = own[name], own.get(f"{name}_band")
        if "path" in mean.dims:
            mean, band = across_paths(own, name), across_paths(own, name, BAND)
        style, color = ("-", colors[scenario]) if colors and scenario and scenario in colors else (style, color)
        mean = mean.dropna(dim)  # other scenarios may have other dates
        lines += ax.plot(mean[dim], factor * mean, style, color=color, linewidth=1.8, label=_plain(scenario))
        if band is not None and (band := band.dropna(dim)).size:
            ax.fill_between(
                band[dim], *(factor * band.transpose("quantile", dim)), color=color, alpha=0.16, linewidth=0
            )
    ax.set(xlabel=str(dim).replace("_", " ").capitalize(), ylabel=title)
    ax.margins(x=0)
    if legend and names != [None]:
        ax.legend(lines, [_plain(scenario) for scenario in names], frameon=False)
    return ax


def rule(
    result: Result,
    control: str,
    *,
    years: Sequence[float],
    against: str | None = None,
    region: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted `Adaptive` rule against what it answers to, with one line for each year and a dot at each knot.

    Args:
        result: What `optimize` returned.
        control: The control.
        years: Dates of the grid.
        against: Which of its variables, by default the first. Any others are held at their middle knot.
        region: The region, for a regional control.
        ax: Where to draw.
    """
    if not isinstance(result, Result):
        raise IamkitError("The plot of a rule takes the result that `optimize` returns.")
    policy, assembly = result.scenario.get(Adaptive, control=control), assembly_of(result.scenario)
    against = against or policy.on[0]
    regions = assembly.model.regions if np.ndim(policy.rule) > 2 else ()
    if region not in (regions or (None,)):
        raise IamkitError.unknown("region", region, regions, control)
    meanings = scenario_variables(assembly, assembly.setting())
    meanings |= {path: Variable(kind.metadata.get("unit", "1"), path) for path, _, kind, _ in assembly.fields()}
    (across, x_label), (up, y_label) = (
        _scale(name, meaning.units, meaning.long_name)
        for name in (against if against in policy.on else policy.on[0], control)
        for meaning in [meanings.get(name) or meanings[name.removeprefix("world_")]]
    )
    ax, dates = axes(ax), assembly.grid.years.tolist()
    for year, color in zip(np.ravel(years).tolist(), itertools.cycle(COLORS)):
        if year not in dates:
            raise IamkitError.unknown("year", year, (f"{date:g}" for date in dates))
        knots, values = policy.section(
            against, (dates.index(year), regions.index(region)) if region else (dates.index(year),)
        )
        ax.plot(across * knots, up * values, "o-", color=color, linewidth=1.8, markersize=4, label=f"{year:g}")
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.legend(frameon=False)
    return ax


def _scale(variable: str, units: str, long_name: str) -> tuple[float, str]:
    """Return the factor that shows a share as a percentage, and the label of the axis."""
    factor, units = in_usual_unit(variable, units)
    return factor, _plain(long_name + f" ({units})" * bool(units))


def in_usual_unit(variable: str, units: str) -> tuple[float, str]:
    if variable.endswith(_SHARES) and units in ("1", "1/yr"):
        return 100, units.replace("1", "%")
    return 1, "" if units == "1" else units.replace("degC", "°C").replace("CO2", "CO₂")


def tornado(derivatives: xr.Dataset, *, ax: Axes | None = None, top: int = 15) -> Axes:
    """Draw the `top` largest elasticities from `iamkit.derivatives`. Select a year first if it has years."""
    if not isinstance(derivatives, xr.Dataset) or "elasticity" not in derivatives:
        raise IamkitError("A tornado plot takes the dataset that `iamkit.derivatives` returns.")
    elasticity = derivatives["elasticity"]
    if elasticity.dims != ("parameter",) or elasticity.isnull().any():
        raise IamkitError("A tornado plot needs one value that is not 0. Select it, as in derivatives.sel(year=2100).")
    ax, shown = axes(ax), elasticity[np.argsort(abs(elasticity.values))[-top:]]
    ax.barh(
        [_plain(name) for name in shown["parameter"].values], shown, color=np.where(shown > 0, COLORS[1], COLORS[0])
    )
    ax.axvline(0, color="0.3", linewidth=0.8)
    where = "".join(f", {label.item()}" for label in shown.coords.values() if label.ndim == 0)
    ax.set_title(_plain(derivatives["value"].attrs["long_name"] + where), loc="left")
    ax.set_xlabel("Elasticity (% for a 1 % rise)")
    return ax


def _plain(text: Any) -> str:
    """Stop Matplotlib from reading a name as a formula."""
    return "" if text is None else str(text).replace("$", r"\$")
