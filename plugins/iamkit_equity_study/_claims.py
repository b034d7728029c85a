"""What the paper says, beside what this run measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from iamkit_equity_study._cases import LIMIT
from iamkit_equity_study._findings import FITS, Findings

Claim = tuple[str, str, str, Any]  # the claim, the test, the measurement, whether it holds


def claims(findings: Findings) -> pd.DataFrame:
    rows = [claim for group in (_classical, _stochastic, _extensions) for claim in group(findings)]
    table = pd.DataFrame(rows, columns=["Claim of the paper", "Test", "Measured", "Verdict"])
    return table.assign(Verdict=[bool(verdict) for *_, verdict in rows])


def _percent(*values: Any, joint: str = ", ") -> str:
    return joint.join(f"{100 * float(value):z.2f}" for value in values) + " %"


def _after(data: xr.DataArray, years: float) -> xr.DataArray:
    return data.sel(year=data["year"][0].item() + years, method="nearest")


def _classical(findings: Findings) -> Iterator[Claim]:
    ramp, free = findings.one("deterministic"), findings.one("free_form")
    areas = [float((ramp[f"{name}_cost_sensitivity"] * ramp["step_length"]).sum()) for name in ("abatement", "damage")]
    yield (
        "The optimum balances the weighted sensitivities of abatement and damage cost.",
        "The two areas cancel to 5 %.",
        f"{areas[0]:.4g} and {areas[1]:.4g}",
        abs(sum(areas)) < 0.05 * abs(areas[0]),
    )
    integrals, delays = free["damage_density_integral"].values, free["damage_delay"].values
    yield (
        "At the optimum, γ(s; t) is a probability density.",
        "Each integral is within 0.02 of 1.",
        ", ".join(f"{value:.3f}" for value in integrals),
        (abs(integrals - 1) < 0.02).all(),
    )
    yield (
        "Avoided damage follows abatement by about 70 years.",
        "Each mean delay is between 60 and 80 years.",
        ", ".join(f"{value:.1f}" for value in delays) + " years",
        (abs(delays - 70) <= 10).all(),
    )
    gap = float(abs(ramp["cost_per_gdp"] - free["cost_per_gdp"]).sel(year=findings.shown_years).max())
    yield (
        "The one-parameter ramp is close to the free-form optimum.",
        "Cost never differs by 0.5 % of GDP.",
        f"at most {_percent(gap)}",
        gap < 0.005,
    )
    first, worst = ramp["cohort_burden"][0], ramp["worst_cohort_burden"]
    yield (
        "Later generations bear higher costs relative to GDP.",
        "A later cohort bears 1.5 times the burden of the first.",
        f"{_percent(first)} for the first, {_percent(worst)} if born in {float(ramp['worst_cohort']):g}",
        worst > 1.5 * first,
    )
    yield (
        "Pricing emissions at the social cost of carbon does not cover total cost.",
        "Revenue over cost, relative to the numéraire, is below 1.",
        _percent(ramp["scc_coverage"]),
        ramp["scc_coverage"] < 1,
    )
    times = findings.time_by_rate["ramp.full_abatement_time"].values
    yield (
        "A higher interest rate delays full abatement.",
        "The ramp time rises with each rate.",
        f"from {times[0]:.1f} to {times[-1]:.1f} years",
        (np.diff(times) > 0).all(),
    )


def _stochastic(findings: Findings) -> Iterator[Claim]:
    plain, random = findings.one("deterministic"), findings.one("stochastic")
    yield (
        "After 100 years, the 1st and 99th percentile of the rate are −1 % and 5 %.",
        "Both round to those figures.",
        _percent(*findings.rate_percentiles, joint=" and "),
        (abs(findings.rate_percentiles - [-0.01, 0.05]) <= 0.005).all(),
    )
    sensitivity = findings.rate_sensitivity
    yield "Higher rates slow the optimal abatement.", "a₁ is negative.", f"a₁ = {sensitivity:.3f}", sensitivity < 0
    totals = [float((data["emissions"] * data["step_length"]).sum()) for data in (random, plain)]
    yield (
        "A policy that adapts to rates raises expected emissions.",
        "Mean cumulative emissions exceed those of the ramp.",
        f"{totals[0]:,.0f} against {totals[1]:,.0f} {plain['emissions'].attrs['units'].removesuffix('/yr')}",
        totals[0] > totals[1],
    )
    late = _after(
        findings.of("deterministic", "low_volatility", "stochastic", "high_volatility")["cost_per_gdp"], 200
    ).values
    yield (
        "It raises expected cost in later years, the more so the higher the volatility.",
        "Mean cost after 200 years rises from σ = 0 through 0.2, 0.3 and 0.4 %.",
        _percent(*late),
        (np.diff(late) > 0).all(),
    )
    for fit in FITS.values():
        times = findings.time_by_volatility["ramp.full_abatement_time"].sel(fit=fit).values
        yield (
            "Higher volatility brings full abatement forward.",
            f"{fit}: the ramp time falls by 0.1 year or more with each volatility.",
            ", ".join(f"{time:.1f}" for time in times) + " years",
            (np.diff(times) < -0.1).all(),
        )


def _extensions(findings: Findings) -> Iterator[Claim]:
    funded, plain = (findings.one(case)["cost_per_gdp"] for case in ("deterministic_funded", "deterministic"))
    yield (
        "Funding lowers cost in the far future.",
        "Cost after 200 years is lower.",
        _percent(_after(funded, 200), _after(plain, 200), joint=" against "),
        _after(funded, 200) < _after(plain, 200),
    )
    rise = (funded - plain).where(plain["year"] <= plain["year"][0] + 100).max()
    yield (
        "It does so without a substantial rise in the near future.",
        "In the first 100 years cost never rises by 0.5 % of GDP.",
        f"at most {_percent(rise)}",
        rise < 0.005,
    )
    for case, claim in [
        ("stochastic_funded", "Funding significantly reduces the cost risk under stochastic rates."),
        ("stochastic_limited", "Default compensation reduces it too."),
    ]:
        bands = _after(findings.of(case, "stochastic")["base_cost_per_gdp_band"], 200)
        highs, widths = bands.isel(quantile=1).values, (bands.isel(quantile=1) - bands.isel(quantile=0)).values
        for measure, values in [("90th percentile", highs), ("gap between the 10th and 90th percentile", widths)]:
            test = f"After 200 years, the {measure} of cost before surcharge is a tenth smaller."
            yield claim, test, _percent(*values, joint=" against "), values[0] < 0.9 * values[1]
    for case, reading in [
        ("as_written", "As written, 10 % on damage above the threshold"),
        ("deterministic_limited", "With a factor of 10 on total cost above the threshold"),
    ]:
        peak = findings.one(case)["base_cost_per_gdp"].sel(year=findings.shown_years).max()
        yield (
            "Default compensation limits cost to 3 % of GDP.",
            f"{reading}: cost before surcharge stays below 3.05 %.",
            f"peak {_percent(peak)}",
            peak < LIMIT + 0.0005,
        )
    limited = findings.one("stochastic_limited")
    worst, paid = limited["base_cohort_burden"].max(), limited["cohort_burden"].max()
    yield (
        "Under stochastic rates the burden does not stay below 3 % on average.",
        "Some cohort's mean burden before surcharge exceeds 3 %.",
        f"{_percent(worst)}, or {_percent(paid)} with the surcharge",
        worst > LIMIT,
    )
