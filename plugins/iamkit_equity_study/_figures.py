"""Which figure shows what."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import iamkit
from iamkit.plot import COLORS
from iamkit_equity_study import plots
from iamkit_equity_study._cases import PANELS
from iamkit_equity_study._findings import LABELS, Findings

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _GREY = COLORS
_COLORS = {
    "free_form": _GREY,
    "deterministic": _BLUE,
    "stochastic": _RED,
    "deterministic_funded": _ORANGE,
    "stochastic_funded": _ORANGE,
    "deterministic_limited": _GREEN,
    "stochastic_limited": _GREEN,
    "low_volatility": _SKY,
    "high_volatility": _PINK,
}
_BANDS = "Lines are means over paths, and bands span the 10th to 90th percentile."
_LIMITED = "Cost is before any surcharge; the dashed line includes it, and the dotted line marks 3 %."


def add_figures(report: iamkit.Report, findings: Findings) -> None:
    colors = {LABELS[case]: color for case, color in _COLORS.items()}
    middle = "Stochastic, σ = 0.3 %"
    colors[middle] = _COLORS["stochastic"]
    last = findings.shown_years.stop
    pathways = partial(plots.pathways, colors=colors)

    def pick(data: xr.Dataset, *names: str, until: float | None = last) -> xr.Dataset:
        chosen = data[[key for name in names for key in (name, f"{name}_band") if key in data]]
        return chosen.sel(year=slice(until)) if "year" in chosen.dims else chosen

    def add(name: str, title: str, draw: Callable[..., Any], data: xr.Dataset, caption: str) -> None:
        size = (10, 6.6) if draw is pathways else (10, 3.4) if draw is plots.cohort_burden else (7.5, 4.2)
        figure = Figure(figsize=size, layout="constrained")
        draw(data, ax=figure.subplots(2, 2) if draw is pathways else figure.subplots())
        report.add_figure(name, title, figure, [data], caption)

    def panels(*cases: str) -> xr.Dataset:
        return pick(findings.of(*cases), *PANELS, "cost_per_gdp")

    ramp = findings.one("deterministic")
    groups = {kind: [kind, f"{kind}_funded", f"{kind}_limited"] for kind in ("deterministic", "stochastic")}
    add(
        "cost_sensitivities",
        "Cost sensitivities",
        plots.cost_sensitivities,
        pick(ramp, "abatement_cost_sensitivity", "damage_cost_sensitivity"),
        "How weighted costs change if the optimal ramp takes one year longer. The optimum balances the two areas.",
    )
    add(
        "damage_densities",
        "When abatement pays off",
        plots.damage_densities,
        pick(findings.one("free_form"), "damage_density", "damage_delay"),
        "Damage avoided for each unit of abatement cost, both weighted, at the free-form optimum.",
    )
    add(
        "pathways",
        "Classical, ramp and stochastic policy",
        pathways,
        panels("free_form", "deterministic", "stochastic"),
        f"The deterministic policy is the ramp, and the stochastic one is the rate-linked ramp. {_BANDS}",
    )

    figure = Figure(figsize=(10, 4.8), layout="constrained")
    costs = [pick(findings.of(*cases), "base_cost_per_gdp", "cost_per_gdp") for cases in groups.values()]
    for ax, data, title in zip(
        figure.subplots(1, 2, sharey=True), costs, ("a  Deterministic", "b  Stochastic"), strict=True
    ):
        plots.cost_per_gdp(data, ax=ax, colors=colors).set_title(f"{title} rates", loc="left")
    caption = f"{_LIMITED} {_BANDS} The limited variant is free-form in a, and a rate-linked ramp in b."
    report.add_figure("cost_per_gdp", "Cost per GDP under the extensions", figure, costs, caption)

    for kind, cases in groups.items():
        add(
            f"cohort_burden_{kind}",
            f"Burden by year of birth, {kind} rates",
            plots.cohort_burden,
            pick(findings.of(*cases), "cohort_burden", "base_cohort_burden"),
            "Discounted cost over discounted GDP across a lifetime. Blue is below 3 % and red is above."
            + " Means over paths." * (kind == "stochastic"),
        )
    add(
        "discounted_costs",
        "Discounted costs",
        plots.discounted_costs,
        pick(ramp, "discounted_abatement_cost", "discounted_damage_cost", until=None),
        "Costs relative to the numéraire, under the optimal ramp.",
    )
    for kind, cases in groups.items():
        caption = _LIMITED + f" {_BANDS}" * (kind == "stochastic")
        add(f"extensions_{kind}", f"The extensions, {kind} rates", pathways, panels(*cases), caption)
    volatilities = panels("low_volatility", "stochastic", "high_volatility")
    add(
        "volatility",
        "The effect of volatility",
        pathways,
        volatilities.assign_coords(scenario=[LABELS["low_volatility"], middle, LABELS["high_volatility"]]),
        f"In each case θ is fitted to the discount curve. {_BANDS}",
    )
    add(
        "ramp_time_by_rate",
        "Ramp time against the rate level",
        plots.ramp_time,
        findings.time_by_rate,
        "The optimal deterministic ramp under a constant rate of time preference.",
    )
    add(
        "ramp_time_by_volatility",
        "Ramp time against volatility",
        plots.ramp_time,
        findings.time_by_volatility,
        "With θ fitted to the discount curve, as in the paper's methods, a deterministic ramp cannot depend on σ. "
        "The effect that the supplement describes appears when the mean short rate is held fixed instead.",
    )
