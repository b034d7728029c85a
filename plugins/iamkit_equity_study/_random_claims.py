"""The tests of what the paper says under random rates, each with its sampling error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iamkit_equity_study._cases import LIMIT
from iamkit_equity_study._certain_claims import need_cost_to_fund
from iamkit_equity_study._evidence import STANDARD_ERRORS, Evidence, percent, sample, sampled
from iamkit_equity_study._findings import Findings, NotApplicable, Undecided

_RATE_OF_THE_CLAIM = 0.015
_NO_RISK = 1e-6  # of GDP


def rate_range(findings: Findings) -> Evidence:
    date, factors = findings.date_after(100), findings.one("deterministic")["discount_factor"]
    level = -np.log(float(factors.sel(year=date) / factors[0])) / (date - float(factors["year"][0]))
    if abs(level - _RATE_OF_THE_CLAIM) > 0.0005:
        raise NotApplicable(f"The figures are for a rate of 1.5 %, and this model's is {percent(level)}.")
    rates = sample(findings, "stochastic", "snapshot_rate")
    measured = percent(*np.quantile(rates, [0.01, 0.99]), joint=" and ")
    return sampled(measured, lambda x: 0.005 - abs(np.quantile(x, [0.01, 0.99]) - [-0.01, 0.05]).max(), rates)


def need_response(findings: Findings) -> None:
    """A ramp that answers to rates is fitted to a sample, so its answer is noise unless it gains clearly."""
    findings.need_choice()
    sample(findings, "stochastic", "snapshot_emissions")
    random, plain = findings.one("stochastic"), findings.one("deterministic")
    gain, error = float(random["welfare"] - plain["welfare"]), float(random["welfare_standard_error"])
    if not gain > max(STANDARD_ERRORS * error, 1e-10 * abs(float(plain["welfare"]))):
        raise Undecided(
            f"Answering to rates gains {gain:.3g} in welfare with a standard error of {error:.2g}, "
            "so the fitted answer is within sampling error."
        )


def rates_slow_abatement(findings: Findings) -> Evidence:
    need_response(findings)
    policy: Any = findings.policies["stochastic"]
    return Evidence(f"a₁ = {policy.rate_sensitivity:.3f}", -policy.rate_sensitivity)


def _more_emissions(findings: Findings, case: str, against: str) -> Evidence:
    totals, plain = sample(findings, case, "snapshot_emissions"), findings.one(against)
    total = float((plain["emissions"] * plain["step_length"]).sum())
    measured = f"{totals.mean():,.0f} against {total:,.0f} {findings.basis.scenario.model.emissions_unit}"
    return sampled(measured, lambda x: x.mean() - total, totals)


def adapting_raises_emissions(findings: Findings) -> Evidence:
    need_response(findings)
    return _more_emissions(findings, "stochastic", "deterministic")


def _late_cost_rises(findings: Findings, first: str, *cases: str) -> Evidence:
    plain = float(findings.one(first)["cost_per_gdp"].sel(year=findings.date_after(200)))
    costs = [sample(findings, case, "snapshot_cost") for case in cases]
    measured = percent(plain, *map(np.mean, costs))
    return sampled(measured, lambda *each: np.diff([plain, *map(np.mean, each)]).min(), *costs)


def volatility_raises_late_cost(findings: Findings) -> Evidence:
    need_response(findings)
    return _late_cost_rises(findings, "deterministic", "low_volatility", "stochastic", "high_volatility")


def high(costs: np.ndarray) -> Any:
    return np.quantile(costs, 0.9)


def gap(costs: np.ndarray) -> Any:
    return np.ptp(np.quantile(costs, [0.1, 0.9]))


def _less_risk(findings: Findings, case: str, risk: Callable[[np.ndarray], Any]) -> Evidence:
    findings.date_after(200)
    eased, plain = (sample(findings, name, "snapshot_cost") for name in (case, "stochastic"))
    if gap(plain) < _NO_RISK:
        raise NotApplicable("Without it cost does not depend on rates, so there is no risk to reduce.")
    if not high(plain) > 0:
        raise NotApplicable(f"The 90th percentile of cost is {percent(high(plain))}, which is no cost.")
    measured = percent(risk(eased), risk(plain), joint=" against ")
    return sampled(measured, lambda new, old: 0.9 * risk(old) - risk(new), eased, plain)


def funding_reduces_risk(findings: Findings, risk: Callable[[np.ndarray], Any]) -> Evidence:
    need_cost_to_fund(findings)
    return _less_risk(findings, "stochastic_funded", risk)


def _need_surcharge(findings: Findings) -> None:
    findings.need("stochastic_limited")
    peak = findings.one("stochastic")["base_cost_per_gdp_band"].sel(year=findings.shown_years).max()
    if peak < LIMIT:
        raise NotApplicable(f"The 90th percentile of cost peaks at {percent(peak)}, so there is nothing to limit.")


def compensation_reduces_risk(findings: Findings, risk: Callable[[np.ndarray], Any]) -> Evidence:
    _need_surcharge(findings)
    return _less_risk(findings, "stochastic_limited", risk)


def limit_is_exceeded(findings: Findings) -> Evidence:
    _need_surcharge(findings)
    sample(findings, "stochastic_limited", "snapshot_emissions")
    data = findings.one("stochastic_limited")
    worst = data.isel(birth_year=int(data["base_cohort_burden"].values.argmax()))
    burden, error = worst["base_cohort_burden"], float(worst["base_cohort_burden_standard_error"])
    measured = f"{percent(burden)}, or {percent(data['cohort_burden'].max())} with the surcharge"
    return Evidence(measured, burden - LIMIT, error)


def best_response_gains(findings: Findings) -> Evidence:
    data = findings.one("adaptive")
    gain, error = float(data["gain_over_open_loop"]), float(data["gain_over_open_loop_standard_error"])
    return Evidence(f"{gain:.4g} ± {error:.2g}", gain, error)


def _need_best_response(findings: Findings) -> None:
    measured, gain, error = best_response_gains(findings)
    if not gain > STANDARD_ERRORS * error:
        raise Undecided(f"The best response gains {measured} in welfare, so its answer to rates is noise.")


def best_response_raises_emissions(findings: Findings) -> Evidence:
    _need_best_response(findings)
    return _more_emissions(findings, "adaptive", "free_form")


def best_response_raises_late_cost(findings: Findings) -> Evidence:
    _need_best_response(findings)
    return _late_cost_rises(findings, "free_form", "adaptive")
