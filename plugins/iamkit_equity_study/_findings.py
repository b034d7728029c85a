"""The numbers of one model's finished cases. A number that is missing or senseless is refused, with the reason."""

import attrs
import xarray as xr

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_equity_study._basis import CONTROL, Basis
from iamkit_equity_study._cases import Plan
from iamkit_equity_study._running import CEILING, Runner
from iamkit_equity_study._snapshots import SNAPSHOTS
from iamkit_ramps import Ramp, RateLinkedRamp

LABELS = {
    "deterministic": "Deterministic",
    "deterministic_funded": "Deterministic, funded",
    "deterministic_limited": "Deterministic, tenfold above 3 %",
    "stochastic": "Stochastic",
    "stochastic_funded": "Stochastic, funded",
    "stochastic_limited": "Stochastic, tenfold above 3 %",
    "free_form": "Free-form (classical)",
    "as_written": "10 % surcharge on damage",
    "low_volatility": "Stochastic, σ = 0.2 %",
    "high_volatility": "Stochastic, σ = 0.4 %",
    "adaptive": "Stochastic, best response",
}
FIXED = "The pathway is fixed, and this is about the choice of policy."
DENSITY_TOLERANCE = 0.1


class NotApplicable(Exception):
    """This model gives no sound number for a claim or a figure. The message says why."""


class Undecided(NotApplicable):
    """The number is within sampling error, so more paths may settle it."""


@attrs.frozen
class Findings:
    """What one model gave.

    Attributes:
        basis: The scenario that the cases started from.
        world: World figures by scenario label.
        cases: The cases as they were run.
        failures: The reason for each case that failed.
        missing: The reason for each case or variable that the model cannot give.
        policies: The fitted policy for abatement in each case, if any.
        samples: The snapshots of each stochastic case, by path.
        lost_paths: The number of failed paths in each case that has any.
    """

    basis: Basis
    world: xr.Dataset
    cases: dict[str, iamkit.Case]
    failures: dict[str, str]
    missing: dict[str, str]
    policies: dict[str, iamkit.Policy | None]
    samples: dict[str, xr.Dataset]
    lost_paths: dict[str, int]

    @property
    def shown_years(self) -> slice:
        return slice(self.basis.last_shown)

    def need(self, *cases: str) -> None:
        for case in cases:
            name = LABELS.get(case, case)
            if case in self.failures:
                raise NotApplicable(f"The case “{name}” failed: {self.failures[case]}")
            if case in self.lost_paths:
                raise NotApplicable(f"{self.lost_paths[case]:,} paths of “{name}” failed, so the rest are biased.")
            if case not in self.policies:
                raise NotApplicable(self.missing.get(case, FIXED))

    def need_choice(self) -> None:
        if not self.basis.chooses:
            raise NotApplicable(FIXED)

    def sound(self, *cases: str) -> list[str]:
        """Return those of the cases that finished on every path."""
        return [case for case in cases if case in self.policies and case not in self.lost_paths]

    def of(self, *cases: str) -> xr.Dataset:
        self.need(*cases)
        return self.world.sel(scenario=[LABELS[case] for case in cases])

    def one(self, case: str, *variables: str) -> xr.Dataset:
        self.need(case)
        data = self.world.sel(scenario=LABELS[case], drop=True)
        for name in variables:
            if name not in data or data[name].isnull().all():
                raise NotApplicable(self.missing.get(name, f"The model gives no {name}."))
        return data

    def date_after(self, years: float) -> float:
        if (date := self.basis.date_after(years)) is None:
            raise NotApplicable(
                f"The model has no date about {years:g} years on that is clear of its horizon; "
                f"it is read up to {self.basis.last_shown:g}."
            )
        return date

    def ramp_time(self, case: str) -> float:
        """Return the time to full abatement, if that is an optimum within the model's dates."""
        self.need(case)
        if not isinstance(ramp := self.policies[case], Ramp):
            raise NotApplicable(FIXED)
        time, times = float(ramp.full_abatement_time), self.basis.scenario.grid.times
        if time > times[-1]:
            raise NotApplicable(f"In “{LABELS.get(case, case)}” abatement is not full by the horizon.")
        if time <= times[1] * (1 + 1e-6):
            raise NotApplicable(f"In “{LABELS.get(case, case)}” abatement is full after one step, which is a bound.")
        return time

    def densities(self) -> xr.Dataset:
        """Return the free-form optimum, if its damage densities are such."""
        data = self.one("free_form", "damage_density")
        if not (abs(data["damage_density_integral"] - 1) <= DENSITY_TOLERANCE).all():
            integrals = ", ".join(f"{value:.3g}" for value in data["damage_density_integral"].values)
            raise NotApplicable(
                f"The integrals are {integrals}, so γ is no density here. It is one only where abatement is within "
                "its bounds, and acts on welfare through the two costs of each date alone."
            )
        return data

    def describe_policy(self, case: str) -> str:
        policy = self.policies[case]
        if isinstance(policy, Ramp):
            within = policy.full_abatement_time <= self.basis.scenario.grid.times[-1]
            return f"T = {policy.full_abatement_time:.2f}" if within else "T beyond the horizon"
        if isinstance(policy, RateLinkedRamp):
            return f"a0 = {policy.speed:.4f}, a1 = {policy.rate_sensitivity:.3f}"
        return "fixed" if not self.basis.chooses else "adaptive" if case == "adaptive" else "free-form"

    @property
    def ceiling_note(self) -> str:
        case = self.cases.get("stochastic_limited")
        if case is None or case.scenario.get(DefaultCompensation).ceiling is None:
            return ""
        return f" The stochastic surcharge stops at {100 * CEILING:g} % of GDP, since the case fails without that."


def gather(plan: Plan, results: Runner) -> Findings:
    if "deterministic" not in results:
        raise iamkit.IamkitError(
            f"The first case failed, and all others build on it: {results.errors['deterministic']}"
        )
    policies, samples, lost = {}, {}, {}
    for case in filter(results.__contains__, results.cases):
        result = results[case]
        policies[case] = next((one for one in result.scenario.policies if one.control == CONTROL), None)
        if kept := [name for name in SNAPSHOTS if name in result]:
            samples[case] = result.data[kept]
        if result.failures:
            lost[case] = len(result.failures)
    world = iamkit.compare({label: results[case] for case, label in LABELS.items() if case in results}, bands=())
    world = world.sel(region="World", drop=True) if "region" in world.dims else world
    return Findings(plan.basis, world, results.cases, results.errors, plan.missing, policies, samples, lost)
