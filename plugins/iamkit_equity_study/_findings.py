"""The numbers of a finished study, in the shapes that its figures and claims need."""

import attrs
import numpy as np
import xarray as xr

import iamkit
from iamkit_equity_study._cases import LOAN_TERM, RATES, VOLATILITIES, rate_case, volatility_case
from iamkit_ramps import Ramp, RateLinkedRamp

LABELS = {
    "deterministic": "Deterministic",
    "deterministic_funded": "Deterministic, funded",
    "deterministic_limited": "Deterministic, limited to 3 %",
    "stochastic": "Stochastic",
    "stochastic_funded": "Stochastic, funded",
    "stochastic_limited": "Stochastic, limited to 3 %",
    "free_form": "Free-form (classical)",
    "as_written": "10 % surcharge on damage",
    "low_volatility": "Stochastic, σ = 0.2 %",
    "high_volatility": "Stochastic, σ = 0.4 %",
}
FITS = {"curve": "θ fitted to the discount curve", "mean_rate": "Mean short rate held fixed"}


@attrs.frozen
class Findings:
    """World figures by scenario label, the fitted policies, and the ramp times."""

    world: xr.Dataset
    policies: dict[str, str]
    rate_sensitivity: float
    rate_percentiles: np.ndarray
    time_by_rate: xr.Dataset
    time_by_volatility: xr.Dataset

    @property
    def shown_years(self) -> slice:
        """At most 300 years, and never the last: there abatement stops paying and loans fall due together."""
        first, last = self.world["year"].values[[0, -1]].tolist()
        return slice(min(first + 300, max(last - LOAN_TERM, (first + last) / 2)))

    def of(self, *cases: str) -> xr.Dataset:
        return self.world.sel(scenario=[LABELS[case] for case in cases])

    def one(self, case: str) -> xr.Dataset:
        return self.world.sel(scenario=LABELS[case], drop=True)


def gather(results: iamkit.CaseResults) -> Findings:
    loaded = {label: results[case] for case, label in LABELS.items()}
    world = iamkit.compare(loaded, bands=())
    stochastic = loaded[LABELS["stochastic"]]
    rates = stochastic["short_rate"].sel(year=stochastic["year"][0] + 100, method="nearest")

    def ramp_time(case: str) -> float:
        return float(results[case].scenario.get(Ramp).full_abatement_time)

    meaning = {"units": "yr", "long_name": "Time to full abatement"}
    by_volatility = [[ramp_time(volatility_case(fit, volatility)) for volatility in VOLATILITIES] for fit in FITS]
    return Findings(
        world.sel(region="World", drop=True) if "region" in world.dims else world,
        {label: _describe_policy(result.scenario) for label, result in loaded.items()},
        stochastic.scenario.get(RateLinkedRamp).rate_sensitivity,
        rates.quantile([0.01, 0.99]).values,
        xr.Dataset(
            {"ramp.full_abatement_time": ("rate", [ramp_time(rate_case(rate)) for rate in RATES], meaning)},
            {"rate": list(RATES)},
        ),
        xr.Dataset(
            {"ramp.full_abatement_time": (("fit", "volatility"), by_volatility, meaning)},
            {"fit": list(FITS.values()), "volatility": list(VOLATILITIES)},
        ),
    )


def _describe_policy(scenario: iamkit.Scenario) -> str:
    for plugin in scenario.plugins:
        if isinstance(plugin, Ramp):
            return f"T = {plugin.full_abatement_time:.2f}"
        if isinstance(plugin, RateLinkedRamp):
            return f"a0 = {plugin.speed:.4f}, a1 = {plugin.rate_sensitivity:.3f}"
    return "free-form"
