"""The figures of the paper. Each takes a dataset of world figures and draws on `ax`, or on new axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

import iamkit
from iamkit.plot import COLORS, axes, series

__all__ = [
    "cohort_burden",
    "cost_per_gdp",
    "cost_sensitivities",
    "damage_densities",
    "discounted_costs",
    "pathways",
    "ramp_time",
]

_STREAMS = {"abatement_cost": ("Abatement", "#332288"), "damage_cost": ("Damage", "#AA4499")}


def _variable(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return the world's mean of a variable."""
    if name not in data:
        raise iamkit.IamkitError(f"This figure needs {name}. Attach the metric from iamkit_equity that adds it.")
    array = data.get(f"world_{name}", data[name])
    array = array.sel(region="World") if "region" in array.dims else array
    return array.mean("path", keep_attrs=True) if "path" in array.dims else array


def _streams(data: xr.Dataset, pattern: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for stream, (label, color) in _STREAMS.items():
        values = _variable(data, pattern.format(stream))
        values = values.isel(policy_parameter=0, missing_dims="ignore").dropna("year")
        ax.plot(values["year"], values, color=color, linewidth=1.8, label=label)
        ax.fill_between(values["year"], values, color=color, alpha=0.15, linewidth=0)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set_xlabel("Year")
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax


def cost_sensitivities(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the weighted sensitivities from `CostSensitivity`, for its first parameter."""
    ax = _streams(data, "{}_sensitivity", ax)
    name = str(data["policy_parameter"].values.flat[0]).rpartition(".")[2].replace("_", " ")
    ax.set_ylabel("Weighted change in cost (utils/yr)")
    ax.set_title(f"For one more unit of {name}", loc="left")
    return ax


def discounted_costs(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw abatement and damage cost from `DiscountedCosts`."""
    ax = _streams(data, "discounted_{}", ax)
    ax.set_ylabel(f"Discounted cost ({data['discounted_damage_cost'].attrs['units']})")
    return ax


def damage_densities(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the densities from `DamageDensity`, with a dotted line at the mean of each."""
    ax, density = axes(ax), _variable(data, "damage_density")
    for shade, year in zip(
        np.linspace(0, 0.62, density.sizes["abatement_year"]), density["abatement_year"].values, strict=True
    ):
        delay, color = data["damage_delay"].sel(abatement_year=year).item(), (shade, shade, 0.25 + 0.8 * shade)
        label = f"Abatement in {year:g}: mean delay {delay:.0f} years"
        ax.plot(density["year"], density.sel(abatement_year=year), color=color, linewidth=1.8, label=label)
        ax.axvline(year + delay, color=color, linestyle=":", linewidth=1.2)
    ax.set(xlabel="Year of damage", ylabel="Density γ(s; t) (1/yr)")
    ax.margins(x=0)
    ax.legend(edgecolor="none", framealpha=0.9)  # it may lie on a dotted line
    return ax


def pathways(
    data: xr.Dataset, *, ax: Sequence[Axes] | None = None, colors: Mapping[str, str] | None = None
) -> list[Axes]:
    """Draw emissions, abatement, damage and total cost on four axes. The runs need `CostShares`."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = list(plt.subplots(2, 2, figsize=(10, 6.6), layout="constrained")[1].flat)
    panels = list(np.ravel(np.array(ax, dtype=object)))
    names = {"emissions": "a  Emissions", "abatement_rate": "b  Abatement", "damage_cost_per_gdp": "c  Damage"}
    for panel, (name, title) in zip(panels, names.items(), strict=False):
        series(data, name, ax=panel, colors=colors, legend=name == "damage_cost_per_gdp")
        panel.set_title(title, loc="left")
    panels[2].set_ylabel("Damage (% of GDP)")
    panels[2].set_ylim(top=1.15 * panels[2].get_ylim()[1])  # room for the legend
    cost_per_gdp(data, ax=panels[3], colors=colors, legend=False).set_title("d  Total cost", loc="left")
    return panels


def cost_per_gdp(
    data: xr.Dataset, *, ax: Axes | None = None, colors: Mapping[str, str] | None = None, legend: bool = True
) -> Axes:
    """Draw cost before any surcharge, and dashed the mean as paid where that differs. Needs `CostShares`."""
    ax = axes(ax)
    before = len(ax.get_lines())
    series(data, "base_cost_per_gdp", ax=ax, colors=colors, legend=False)
    lines = list(ax.get_lines())[before:]
    paid, base = _variable(data, "cost_per_gdp"), _variable(data, "base_cost_per_gdp")
    dashed = []
    for number, line in enumerate(lines):
        own, plain = (array.isel(scenario=number, missing_dims="ignore").dropna("year") for array in (paid, base))
        if abs(own - plain).max() > 1e-9:
            dashed += ax.plot(
                own["year"], 100 * own, "--", color=line.get_color(), linewidth=1.1, label="Including the surcharge"
            )
    ax.axhline(3, color="0.3", linewidth=0.8, linestyle=":")
    ax.set_ylabel("Cost (% of GDP)")
    if shown := [line for line in (lines * legend) + dashed[:1] if not str(line.get_label()).startswith("_")]:
        # Costs differ too much between models for any corner to be free, so a full legend goes below.
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2} if legend else {}
        ax.legend(handles=shown, frameon=False, **below)
    return ax


def cohort_burden(data: xr.Dataset, *, ax: Axes | None = None, centre: float = 0.03, reach: float = 0.02) -> Axes:
    """Draw the burden from `CohortBurden` by year of birth, on a diverging scale from `centre` ± `reach`."""
    rows: dict[str, xr.DataArray] = {}
    for number, name in enumerate(data["scenario"].values if "scenario" in data.dims else [""]):
        own = data.isel(scenario=number, missing_dims="ignore")
        if "base_cohort_burden" in own and own["base_cohort_burden"].notnull().any():
            rows[f"{name}\nbefore surcharge".strip()] = _variable(own, "base_cohort_burden")
            name = f"{name}\nwith surcharge".strip()
        rows[str(name)] = _variable(own, "cohort_burden")
    ax, births = axes(ax), data["birth_year"].values
    values = 100 * np.array([row.values for row in rows.values()])
    norm = TwoSlopeNorm(100 * centre, 100 * (centre - reach), 100 * (centre + reach))
    ax.grid(False)
    mesh = ax.pcolormesh(
        births, np.arange(len(rows)), values, norm=norm, cmap="RdBu_r", shading="nearest", rasterized=True
    )
    for row, burden in enumerate(values):
        ax.axhline(row + 0.5, color="white", linewidth=4)
        for at in np.unique(np.round(np.linspace(0.06, 0.94, 5) * (len(births) - 1)).astype(int)):
            dark = abs(burden[at] / 100 - centre) > 0.6 * reach
            ax.text(births[at], row, f"{burden[at]:.1f}", ha="center", va="center", color="white" if dark else "black")
    ax.set_yticks(np.arange(len(rows)), list(rows))
    ax.set(xlabel="Year of birth", ylim=(len(rows) - 0.5, -0.5))
    ax.spines["left"].set_visible(False)
    ax.figure.colorbar(mesh, ax=ax, extend="both", label="Lifetime cost (% of GDP)")
    return ax


def ramp_time(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a ramp's time to full abatement against a rate or a volatility.

    The dataset has `ramp.full_abatement_time`, as from `iamkit.sweep`. A dimension `fit` gives one line each.
    """
    ax, times = axes(ax), data["ramp.full_abatement_time"]
    dim = next(str(dim) for dim in times.dims if not str(dim).endswith("fit"))
    lines: Any = times.transpose(..., dim) if times.ndim > 1 else [times]
    for line, color, marker in zip(lines, (COLORS[0], "#AA4499"), "os", strict=False):
        label = next((str(value.item()) for name, value in line.coords.items() if str(name).endswith("fit")), None)
        ax.plot(100 * line[dim], line, marker=marker, color=color, linewidth=1.8, label=label)
    ax.set_xlabel(
        "Volatility σ of the short rate (%)" if dim.endswith("volatility") else "Rate of time preference (%/yr)"
    )
    ax.set_ylabel("Time to full abatement (years)")
    if times.ndim > 1:
        ax.legend(frameon=False)
    return ax
