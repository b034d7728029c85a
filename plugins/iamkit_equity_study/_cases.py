"""The scenarios of the study."""

import attrs
import numpy as np

import iamkit
from iamkit import Case, Scenario
from iamkit_default_compensation import DefaultCompensation
from iamkit_equity import CohortBurden, CostSensitivity, CostShares, DamageDensity, DiscountedCosts, SccRevenue
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp

PAPER_MODEL = "dice2016"
LIMIT = 0.03
LOAN_TERM = 60
RATES = (0.005, 0.01, 0.015, 0.02, 0.025, 0.03)
VOLATILITIES = (0.0, 0.001, 0.002, 0.003)
PANELS = ("emissions", "abatement_rate", "damage_cost_per_gdp", "base_cost_per_gdp")


def base_scenario(name: str) -> Scenario:
    """Return the paper's set-up for its own model. Any other keeps its grid, its curve and its optimal savings."""
    models = iamkit.installed("models")
    if name not in models:
        raise iamkit.IamkitError.unknown("model", name, models)
    model = models[name]()
    if name == PAPER_MODEL:
        annual = Scenario(model, iamkit.TimeGrid.regular(2015, 2515, step=1))
        return annual.attach(iamkit.ConstantRate(0.015), iamkit.Constant("savings_rate", 0.259029014481802))
    own = Scenario(model)
    own.attach(Ramp(), AbatementFunding(), DefaultCompensation(), CohortBurden())  # a misfit shows before any solve
    others = [control for control in model.controls(own.grid) if control != "abatement_rate"]
    optimum = own.optimize()
    return own.attach(*(iamkit.Prescribed(control, optimum[control].values) for control in others))


def date_after(scenario: Scenario, years: float) -> float:
    """Return the date of the grid nearest to so many years after its start."""
    return float(scenario.grid.years[np.abs(scenario.grid.times - years).argmin()])


def cases(base: Scenario, paths: int, seed: int) -> dict[str, Case]:
    measured = base.attach(CostShares(), CohortBurden(last_birth_year=2200))
    free_form, funding = iamkit.FreeForm("abatement_rate", upper=1.0), AbatementFunding(years=LOAN_TERM)
    limit = DefaultCompensation(threshold=LIMIT, factor=10, basis="total")
    sensitivity = CostSensitivity("ramp.full_abatement_time")
    ramp = measured.attach(Ramp(), sensitivity, DiscountedCosts(), iamkit.SocialCostOfCarbon(), SccRevenue())
    deterministic = {
        "deterministic": ramp,
        "deterministic_funded": measured.attach(Ramp(), funding),
        # No ramp can keep cost below the limit, so this variant needs the free form.
        "deterministic_limited": measured.attach(free_form, limit),
        "free_form": measured.attach(free_form, DamageDensity([date_after(base, years) for years in (10, 20, 50)])),
        "as_written": measured.attach(free_form, DefaultCompensation(threshold=LIMIT, factor=1.1, shape="step")),
    }
    random = measured.attach(HullWhite(mean_reversion=0.02, volatility=0.003), RateLinkedRamp())
    stochastic = {
        "stochastic": random,
        "stochastic_funded": random.attach(funding),
        # In other models than the paper's, the surcharge alone can ruin the hottest paths.
        "stochastic_limited": random.attach(attrs.evolve(limit, ceiling=None if _is_the_papers(base) else 0.3)),
        "low_volatility": random.with_parameters({"hull_white.volatility": 0.002}),
        "high_volatility": random.with_parameters({"hull_white.volatility": 0.004}),
    }
    prefix = "world_" if base.model.regions else ""
    means = [prefix + name for name in ("cost_per_gdp", "gross_output", "total_cost")]
    means += [name for name in ("temperature",) if name in base.model.variables()]
    found = {name: Case(scenario) for name, scenario in deterministic.items()}
    for name, scenario in stochastic.items():
        keep = [f"{prefix}cost_per_gdp"] * name.startswith("stochastic") + ["short_rate"] * (name == "stochastic")
        bands = [prefix + panel for panel in PANELS]
        found[name] = Case(scenario, paths=paths, seed=seed, keep=keep, bands=bands, means=means)

    at_rate = ramp if _is_the_papers(base) else ramp.attach(iamkit.ConstantRate(0.015))
    found |= {rate_case(rate): Case(at_rate.with_parameters({"constant_rate.rate": rate})) for rate in RATES}
    for fit in ("curve", "mean_rate"):
        for volatility in VOLATILITIES:
            # Sample means of the discount factor are exact, so a few paths do for a policy that ignores rates.
            scenario = base.attach(HullWhite(volatility=volatility, fit=fit), Ramp())
            found[volatility_case(fit, volatility)] = Case(scenario, paths=16, seed=seed, means=[])
    return found


def _is_the_papers(scenario: Scenario) -> bool:
    return any(isinstance(plugin, iamkit.ConstantRate) for plugin in scenario.plugins)


def rate_case(rate: float) -> str:
    return f"rate_{round(1e4 * rate)}bp"


def volatility_case(fit: str, volatility: float) -> str:
    return f"{fit}_volatility_{round(1e4 * volatility)}bp"
