"""Which figure of one model shows what."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from iamkit.plot import COLORS
from iamkit_equity_study import plots
from iamkit_equity_study._cases import FITS, PANELS, RATES, VOLATILITIES, rate_case, volatility_case
from iamkit_equity_study._findings import LABELS, Findings, NotApplicable

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _GREY = COLORS
_MIDDLE = "Stochastic, σ = 0.3 %"
_BY_CASE = {
    "free_form": _GREY,
    "deterministic": _BLUE,
    "stochastic": _RED,
    "deterministic_funded": _ORANGE,
    "stochastic_funded": _ORANGE,
    "deterministic_limited": _GREEN,
    "stochastic_limited": _GREEN,
    "low_volatility": _SKY,
    "high_volatility": _PINK,
    "adaptive": _SKY,
}
CASE_COLORS = {LABELS[case]: color for case, color in _BY_CASE.items()} | {_MIDDLE: _RED}
_GROUPS = {kind: [kind, f"{kind}_funded", f"{kind}_limited"] for kind in ("deterministic", "stochastic")}
_BANDS = "Lines are means over paths, and bands span the 10th to 90th percentile."
_LIMITED = "Cost is before any surcharge; the dashed line includes it, and the dotted line marks 3 %."
_NO_TIME = "A ramp time beyond the horizon or on its bound is left out."

Drawn = tuple[Figure, list[xr.Dataset]]


class Exhibit(NamedTuple):
    """A figure before it is drawn."""

    name: str
    title: str
    draw: Callable[[Findings], Drawn]
    caption: str
    needs_choice: bool = True


Shown = tuple[Exhibit, Figure, list[xr.Dataset]]


def figures(findings: Findings) -> Iterator[Shown]:
    """Yield each figure with its numbers, the main one first. One that has no sound numbers shows the reason."""
    for exhibit in _exhibits("adaptive" in findings.cases):
        if findings.basis.chooses or not exhibit.needs_choice:
            try:
                figure, data = exhibit.draw(findings)
            except NotApplicable as reason:
                figure, data = Figure(figsize=(7.5, 1)), [xr.Dataset({exhibit.name: np.nan})]
                text = textwrap.fill(f"Not drawn. {reason}", 100, max_lines=4)
                figure.text(0.01, 0.5, text, va="center", parse_math=False)
            yield exhibit, figure, data


def _exhibits(adaptive: bool) -> Iterator[Exhibit]:
    caption = f"{_LIMITED} {_BANDS} A variant with a surcharge is free-form in a, and a rate-linked ramp in b."
    yield Exhibit("cost_per_gdp", "Cost per GDP under the extensions", _costs, caption, needs_choice=False)
    caption = "How weighted costs change if the optimal ramp takes one year longer. An optimum balances the two areas."
    yield Exhibit("cost_sensitivities", "Cost sensitivities", _sensitivities, caption)
    caption = "Damage avoided for each unit of abatement cost, both weighted, at the free-form optimum."
    yield Exhibit("damage_densities", "When abatement pays off", _densities, caption)
    caption = f"The deterministic policy is the ramp, and the stochastic one is the rate-linked ramp. {_BANDS}"
    draw = partial(_panels, cases=["free_form", "deterministic", "stochastic"])
    yield Exhibit("pathways", "Classical, ramp and stochastic policy", draw, caption)
    if adaptive:
        caption = f"The best response sets abatement freely by date and short rate, and is run on fresh paths. {_BANDS}"
        draw = partial(_panels, cases=["free_form", "stochastic", "adaptive"])
        yield Exhibit("best_response", "The rate-linked ramp and the best response", draw, caption)
    for kind, cases in _GROUPS.items():
        caption = "Discounted cost over discounted GDP across a lifetime. Blue is below 3 % and red is above."
        caption += " Means over paths." * (kind == "stochastic")
        title = f"Burden by year of birth, {kind} rates"
        yield Exhibit(f"cohort_burden_{kind}", title, partial(_cohorts, cases=cases), caption, needs_choice=False)
    caption = "Costs relative to the numéraire, in the first variant."
    yield Exhibit("discounted_costs", "Discounted costs", _discounted, caption, needs_choice=False)
    for kind, cases in _GROUPS.items():
        caption = _LIMITED + f" {_BANDS}" * (kind == "stochastic")
        yield Exhibit(f"extensions_{kind}", f"The extensions, {kind} rates", partial(_panels, cases=cases), caption)
    draw = partial(_panels, cases=["low_volatility", "stochastic", "high_volatility"], stochastic=_MIDDLE)
    caption = f"In each case θ is fitted to the discount curve. {_BANDS}"
    yield Exhibit("volatility", "The effect of volatility", draw, caption)
    caption = f"The optimal deterministic ramp under a constant rate of time preference. {_NO_TIME}"
    yield Exhibit("ramp_time_by_rate", "Ramp time against the rate level", _time_by_rate, caption)
    caption = (
        "With θ fitted to the discount curve, as in the paper's methods, a deterministic ramp cannot depend on σ. "
        f"The effect that the supplement describes appears when the mean short rate is held fixed instead. {_NO_TIME}"
    )
    yield Exhibit("ramp_time_by_volatility", "Ramp time against volatility", _time_by_volatility, caption)


def _pick(findings: Findings, data: xr.Dataset, *names: str) -> xr.Dataset:
    chosen = data[[key for name in names for key in (name, f"{name}_band") if key in data]]
    return chosen.sel(year=findings.shown_years) if "year" in chosen.dims else chosen


def _those_sound(findings: Findings, cases: list[str]) -> xr.Dataset:
    return findings.of(*(findings.sound(*cases) or cases))  # with none, `of` says why


def _single(draw: Callable[..., Any], data: xr.Dataset, size: tuple[float, float] = (7.5, 4.2)) -> Drawn:
    figure = Figure(figsize=size, layout="constrained")
    draw(data, ax=figure.subplots())
    return figure, [data]


def _sensitivities(findings: Findings) -> Drawn:
    findings.ramp_time("deterministic")
    names = "abatement_cost_sensitivity", "damage_cost_sensitivity"
    return _single(plots.cost_sensitivities, _pick(findings, findings.one("deterministic", *names), *names))


def _densities(findings: Findings) -> Drawn:
    return _single(plots.damage_densities, _pick(findings, findings.densities(), "damage_density", "damage_delay"))


def _discounted(findings: Findings) -> Drawn:
    names = ["discounted_abatement_cost", "discounted_damage_cost"]
    return _single(plots.discounted_costs, findings.one("deterministic", *names)[names])


def _cohorts(findings: Findings, cases: list[str]) -> Drawn:
    data = _pick(findings, _those_sound(findings, cases), "cohort_burden", "base_cohort_burden")
    return _single(plots.cohort_burden, data, (10, 3.4))


def _panels(findings: Findings, cases: list[str], stochastic: str = LABELS["stochastic"]) -> Drawn:
    findings.one("deterministic", *PANELS)
    data = _pick(findings, _those_sound(findings, cases), *PANELS, "cost_per_gdp")
    data["scenario"] = [stochastic if label == LABELS["stochastic"] else label for label in data["scenario"].values]
    figure = Figure(figsize=(10, 6.6), layout="constrained")
    plots.pathways(data, ax=figure.subplots(2, 2), colors=CASE_COLORS)
    return figure, [data]


def _costs(findings: Findings) -> Drawn:
    groups = {kind: sound for kind, cases in _GROUPS.items() if (sound := findings.sound(*cases))}
    costs = [_pick(findings, findings.of(*cases), "base_cost_per_gdp", "cost_per_gdp") for cases in groups.values()]
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    axes = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
    for letter, kind, data, ax in zip("ab", groups, costs, axes, strict=False):
        plots.cost_per_gdp(data, ax=ax, colors=CASE_COLORS)
        ax.set_title(f"{letter}  {kind.capitalize()} rates", loc="left")
    return figure, costs


def _times_of(findings: Findings, cases: list[str]) -> np.ndarray:
    times = np.full(len(cases), np.nan)
    for number, case in enumerate(cases):
        with contextlib.suppress(NotApplicable):
            times[number] = findings.ramp_time(case)
    return times


def _ramp_times(times: Any, coordinates: dict[str, Any]) -> Drawn:
    if np.isnan(times).all():
        raise NotApplicable("No case has a ramp time within the horizon and off its bound.")
    meaning = {"units": "yr", "long_name": "Time to full abatement"}
    data = xr.Dataset({"ramp.full_abatement_time": (tuple(coordinates), times, meaning)}, coordinates)
    return _single(plots.ramp_time, data)


def _time_by_rate(findings: Findings) -> Drawn:
    return _ramp_times(_times_of(findings, [rate_case(rate) for rate in RATES]), {"rate": list(RATES)})


def _time_by_volatility(findings: Findings) -> Drawn:
    times = [_times_of(findings, [volatility_case(fit, volatility) for volatility in VOLATILITIES]) for fit in FITS]
    return _ramp_times(times, {"fit": list(FITS.values()), "volatility": list(VOLATILITIES)})
