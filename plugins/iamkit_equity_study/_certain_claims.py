"""The tests of what the paper says under deterministic rates."""

import numpy as np
import xarray as xr

from iamkit_equity_study._cases import LIMIT, RATES, VOLATILITIES, rate_case, volatility_case
from iamkit_equity_study._evidence import Evidence, percent
from iamkit_equity_study._findings import Findings, NotApplicable

SLACK = 0.0005  # the surcharge has a rounded corner, so cost may pass the limit by this much
_TWO_GENERATIONS = 50  # years
_SAME_TIME = 0.01  # years


def balance(findings: Findings) -> Evidence:
    findings.ramp_time("deterministic")
    names = "abatement_cost_sensitivity", "damage_cost_sensitivity"
    ramp = findings.one("deterministic", *names)
    areas = [float((ramp[name] * ramp["step_length"]).sum()) for name in names]
    return Evidence(f"{areas[0]:.4g} and {areas[1]:.4g}", 0.05 * abs(areas[0]) - abs(sum(areas)))


def density(findings: Findings) -> Evidence:
    integrals = findings.densities()["damage_density_integral"].values
    return Evidence(", ".join(f"{value:.3f}" for value in integrals), 0.02 - abs(integrals - 1).max())


def delay(findings: Findings) -> Evidence:
    delays = findings.densities()["damage_delay"].values
    return Evidence(", ".join(f"{value:.1f}" for value in delays) + " years", 10 - abs(delays - 70).max())


def ramp_is_close(findings: Findings) -> Evidence:
    costs = findings.of("deterministic", "free_form")["cost_per_gdp"].sel(year=findings.shown_years)
    gap = abs(costs[0] - costs[1]).max()
    return Evidence(f"at most {percent(gap)}", 0.005 - gap)


def need_whole_cost(findings: Findings) -> None:
    data = findings.one("deterministic")
    abates = "reference_emissions" in data and not np.allclose(data["emissions"], data["reference_emissions"])
    if abates and "raw_abatement_cost" in data and not data["raw_abatement_cost"].any():
        raise NotApplicable("Emissions are cut at a cost of 0, so the cost of abatement is not among the numbers.")


def later_bear_more(findings: Findings, case: str = "deterministic") -> Evidence:
    need_whole_cost(findings)
    data = findings.one(case)
    burden, errors = data["cohort_burden"], data.get("cohort_burden_standard_error", 0 * data["cohort_burden"])
    if (span := np.ptp(burden["birth_year"].values)) < _TWO_GENERATIONS:
        raise NotApplicable(f"The cohorts that die within the horizon are born within {span:g} years of each other.")
    if not burden[0] > 0:
        raise NotApplicable(f"The first cohort's burden is {percent(burden[0])}, so a multiple of it means nothing.")
    worst = int(burden.values.argmax())
    born = burden["birth_year"].values[worst]
    extended = f" (runs extended after {last:g})" if np.isfinite(last := findings.basis.last_published) else ""
    return Evidence(
        f"{percent(burden[0])} for the first, {percent(burden[worst])} if born in {born:g}{extended}",
        burden.values[worst] - 1.5 * burden.values[0],
        float(np.nansum([errors[worst], 1.5 * errors[0]])),
    )


def revenue_falls_short(findings: Findings) -> Evidence:
    need_whole_cost(findings)
    data = findings.one("deterministic", "scc_coverage")
    if not data["total_cost_value"] > 0:
        raise NotApplicable("Total cost is not positive, so there is nothing to cover.")
    return Evidence(percent(data["scc_coverage"]), 1 - data["scc_coverage"])


def rates_delay(findings: Findings) -> Evidence:
    times = [findings.ramp_time(rate_case(rate)) for rate in RATES]
    rises = np.diff(times)
    if (rises > _SAME_TIME).all():
        return Evidence(f"from {times[0]:.1f} to {times[-1]:.1f} years", rises.min())
    measured = ", ".join(f"{time:.1f}" for time in times) + " years"
    if (rises > -_SAME_TIME).all() and rises.max() > _SAME_TIME:
        raise NotApplicable(f"The times are {measured}: two rest on the same date, so the grid is too coarse to tell.")
    return Evidence(measured, rises.min() - _SAME_TIME)


def volatility_hastens(findings: Findings, fit: str) -> Evidence:
    times = [findings.ramp_time(volatility_case(fit, volatility)) for volatility in VOLATILITIES]
    return Evidence(", ".join(f"{time:.1f}" for time in times) + " years", -0.1 - np.diff(times).max())


def need_cost_to_fund(findings: Findings) -> None:
    if not (findings.one("deterministic", "raw_abatement_cost")["raw_abatement_cost"] > 0).any():
        raise NotApplicable("Abatement costs nothing here, so there is nothing to fund.")


def _with_and_without_funding(findings: Findings) -> xr.DataArray:
    costs = findings.of("deterministic_funded", "deterministic")["cost_per_gdp"]
    need_cost_to_fund(findings)
    return costs


def funding_lowers_late_cost(findings: Findings) -> Evidence:
    funded, plain = _with_and_without_funding(findings).sel(year=(date := findings.date_after(200))).values
    measured = percent(funded, plain, joint=" against ")
    if date > (last := findings.basis.last_published):
        raise NotApplicable(
            f"The runs end in {last:g}. The cost of {date:g}, {measured}, follows from the growth assumed after that."
        )
    return Evidence(measured, plain - funded)


def funding_spares_the_near_future(findings: Findings) -> Evidence:
    funded, plain = _with_and_without_funding(findings).sel(year=slice(findings.date_after(100))).values
    rise = (funded - plain).max()
    return Evidence(f"at most {percent(rise)}", 0.005 - rise)


def compensation_limits(findings: Findings, case: str) -> Evidence:
    peak, without = findings.of(case, "free_form")["base_cost_per_gdp"].sel(year=findings.shown_years).max("year")
    if without < LIMIT + SLACK:
        raise NotApplicable(f"Cost peaks at {percent(without)} without compensation, so there is nothing to limit.")
    return Evidence(f"peak {percent(peak)}", LIMIT + SLACK - peak)
