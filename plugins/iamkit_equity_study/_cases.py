"""The cases of the study, as far as a model can run them."""

from typing import Any

import attrs
import numpy as np

import iamkit
from iamkit import Case, IamkitError, Plugin, Scenario
from iamkit_default_compensation import DefaultCompensation
from iamkit_equity import CohortBurden, CostSensitivity, CostShares, DamageDensity, DiscountedCosts, SccRevenue
from iamkit_equity_study._basis import CONTROL, LOAN_TERM, Basis, is_free
from iamkit_equity_study._snapshots import Snapshots
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp

LIMIT = 0.03
RATES = (0.005, 0.01, 0.015, 0.02, 0.025, 0.03)
VOLATILITIES = (0.0, 0.001, 0.002, 0.003)
FITS = {"curve": "θ fitted to the discount curve", "mean_rate": "Mean short rate held fixed"}
PANELS = ("emissions", CONTROL, "damage_cost_per_gdp", "base_cost_per_gdp")
_SHORTEST_FOR_SCC = 150  # years
_TENFOLD = DefaultCompensation(threshold=LIMIT, factor=10, basis="total")


@attrs.frozen(kw_only=True)
class Options:
    """The arguments of `run` that shape the cases."""

    paths: int
    seed: int
    all_paths: bool = False
    adaptive: bool = False


@attrs.define
class Plan:
    """The cases of one model, and the reason for each case or variable that it cannot give."""

    basis: Basis
    options: Options
    cases: dict[str, Case] = attrs.field(factory=dict)
    missing: dict[str, str] = attrs.field(factory=dict)

    def attach(self, name: str, scenario: Scenario, *plugins: Plugin) -> Scenario | None:
        """Return the scenario with the plug-ins, or note under `name` why it refuses them."""
        try:
            return scenario.attach(*plugins)
        except IamkitError as error:
            self.missing[name] = str(error)
            return None

    def offer(self, name: str, scenario: Scenario, *plugins: Plugin, **outputs: Any) -> None:
        if whole := self.attach(name, scenario, *plugins):
            self.cases[name] = Case(whole, optimize=any(map(is_free, whole.policies)), **outputs)


def plan_cases(basis: Basis, options: Options) -> Plan:
    plan = Plan(basis, options)
    _deterministic(plan)
    _stochastic(plan)
    if basis.chooses:
        _ramp_times(plan)
    return plan


def _measured(scenario: Scenario) -> Scenario:
    return scenario.attach(CostShares(), CohortBurden(last_birth_year=2200))


def _classical(plan: Plan, base: Scenario) -> Scenario:
    """Return the ramp, or the fixed pathway, with every metric that makes sense on it."""
    scenario = _measured(base)
    if plan.basis.chooses:
        scenario = scenario.attach(Ramp(), CostSensitivity("ramp.full_abatement_time"))
    scenario = plan.attach("discounted_total_cost", scenario, DiscountedCosts()) or scenario
    if plan.basis.has_jumps:
        plan.missing["scc_coverage"] = "The model has jumps, which a social cost taken as a derivative misses."
    elif base.grid.lengths.sum() < _SHORTEST_FOR_SCC:
        plan.missing["scc_coverage"] = f"A horizon of under {_SHORTEST_FOR_SCC} years cuts off the social cost."
    else:
        scenario = plan.attach("scc_coverage", scenario, iamkit.SocialCostOfCarbon(), SccRevenue()) or scenario
    return scenario


def _deterministic(plan: Plan) -> None:
    basis, measured = plan.basis, _measured(plan.basis.scenario)
    plan.offer("deterministic", _classical(plan, basis.scenario))
    plan.offer("deterministic_funded", measured, *[Ramp()] * basis.chooses, AbatementFunding(years=LOAN_TERM))
    if not basis.chooses:
        return
    free, grid = measured.attach(iamkit.FreeForm(CONTROL, upper=1.0)), measured.grid
    # No ramp can keep cost below the limit, so this variant needs the free form.
    plan.offer("deterministic_limited", free, _TENFOLD)
    density = DamageDensity([grid.years[np.abs(grid.times - years).argmin()] for years in (10, 20, 50)])
    plan.offer("free_form", plan.attach("damage_density", free, density) or free)
    plan.offer("as_written", free, DefaultCompensation(threshold=LIMIT, factor=1.1, shape="step"))


def _stochastic(plan: Plan) -> None:
    basis, options, model = plan.basis, plan.options, plan.basis.scenario.model
    snapshots, setting = (
        Snapshots(basis.date_after(100), basis.date_after(200)),
        iamkit.Setting(model, basis.scenario.grid),
    )
    world = "world_" * bool(model.regions)
    bands = [f"{world}{name}" for name in ("emissions", "base_cost_per_gdp")]
    bands += [f"{world}damage_cost_per_gdp"] * ("damage_cost" in model.cost_streams)
    if CONTROL in setting.controls:
        bands.append(world * (np.ndim(setting.controls[CONTROL].start) > 1) + CONTROL)
    means = [world + name for name in ("cost_per_gdp", "gross_output", "total_cost")]
    means += ["temperature"] * ("temperature" in model.variables())

    def offer(name: str, volatility: float, *plugins: Plugin) -> None:
        keep = [*snapshots.variables(setting)]
        if options.all_paths:
            keep += [f"{world}cost_per_gdp", "short_rate"]
        outputs = {"keep": keep, "bands": bands, "means": [mean for mean in means if mean not in keep]}
        rates = HullWhite(mean_reversion=0.02, volatility=volatility)
        scenario = _measured(basis.scenario)
        plan.offer(name, scenario, rates, *plugins, snapshots, paths=options.paths, seed=options.seed, **outputs)

    policy = [RateLinkedRamp()] * basis.chooses
    offer("stochastic", 0.003, *policy)
    offer("stochastic_funded", 0.003, *policy, AbatementFunding(years=LOAN_TERM))
    if basis.chooses:
        offer("stochastic_limited", 0.003, *policy, _TENFOLD)
        offer("low_volatility", 0.002, *policy)
        offer("high_volatility", 0.004, *policy)
        if options.adaptive:
            offer("adaptive", 0.003, iamkit.Adaptive(CONTROL, on=["short_rate"], upper=1.0))


def _ramp_times(plan: Plan) -> None:
    base = plan.basis.scenario
    has_curve = any(isinstance(plugin, iamkit.DiscountCurve) for plugin in base.plugins)
    bare = base.without(iamkit.DiscountCurve) if has_curve else base
    for rate in RATES:
        if at_rate := plan.attach(rate_case(rate), bare, iamkit.ConstantRate(rate)):
            plan.offer(rate_case(rate), _classical(plan, at_rate))
    for fit in FITS:
        for volatility in VOLATILITIES:
            # Sample means of the discount factor are exact, so a few paths do for a policy that ignores rates.
            rates, name = HullWhite(volatility=volatility, fit=fit), volatility_case(fit, volatility)
            plan.offer(name, base, rates, Ramp(), paths=16, seed=plan.options.seed, means=[])


def rate_case(rate: float) -> str:
    return f"rate_{round(1e4 * rate)}bp"


def volatility_case(fit: str, volatility: float) -> str:
    return f"{fit}_volatility_{round(1e4 * volatility)}bp"
