from typing import ClassVar

import attrs
import numpy as np
import pytest

import iamkit
from iamkit.testing._fixtures import SmallModel
from iamkit_equity import (
    CohortBurden,
    CostSensitivity,
    CostShares,
    CostToValueWeight,
    DamageDensity,
    DiscountedCosts,
    SccRevenue,
)
from iamkit_hull_white import HullWhite
from iamkit_page import Page09
from iamkit_ramps import Ramp
from support import ANNUAL, RAMP, RANDOM, close, present_value, refused

METRICS = (
    CohortBurden(),
    CostSensitivity("ramp.full_abatement_time"),
    CostShares(),
    CostToValueWeight(),
    DiscountedCosts(),
    iamkit.SocialCostOfCarbon(),
    SccRevenue(),
)


@pytest.fixture(scope="module")
def ramp():
    return ANNUAL.attach(Ramp(), *METRICS).optimize()


def test_cohort_burdens(ramp):
    close(100 * ramp["cohort_burden"].sel(birth_year=[2015, 2050, 2100, 2200]), [1.320, 2.708, 3.942, 3.969], 0, 5e-4)
    assert ramp["birth_year"][-1] == 2433  # the last to die by 2515


def test_the_built_in_lifetimes_are_the_uns(reference):
    un, table = (
        reference("wpp2024_world_life_expectancy").set_index("year").life_expectancy,
        CohortBurden().life_expectancy,
    )
    close(table.values, un[list(table.years)])


def test_spread_follows_the_textbook_definitions(ramp):
    burden = ramp["cohort_burden"].values
    close(ramp["cohort_gini"], abs(burden[:, None] - burden).mean() / (2 * burden.mean()), 1e-10)
    close(ramp["cohort_atkinson"], 1 - np.sqrt(burden).mean() ** 2 / burden.mean(), 1e-10)
    assert ramp["worst_cohort"] == 2015 + burden.argmax()
    assert ramp["worst_cohort_burden"] == burden.max()


def test_a_users_own_lifetimes_on_an_uneven_grid():
    data = RAMP.attach(CohortBurden(iamkit.Table([2015, 2050], [10.5, 60], extend="hold"))).simulate().data
    lived = np.clip(2025.5 - data.year, 0, data.step_length) * data.discount_factor
    close(data.cohort_burden[0], (lived * data.total_cost).sum() / (lived * data.gross_output).sum())
    with refused('extend="hold"'):
        RAMP.attach(CohortBurden({2015: 70, 2050: 80}))
    with refused("no cohort lives"):
        RAMP.attach(CohortBurden(400))


def test_the_weight_is_discounted_marginal_utility(ramp):
    marginal = 1000 * ramp["consumption_per_capita"] ** -1.45 * (1 - ramp["savings_rate"])
    close(ramp["cost_to_value_weight"], marginal * ramp["discount_factor"], 1e-10)


def test_sensitivities_match_differences_and_cancel_at_the_optimum(ramp):
    time = ramp.scenario.get(Ramp).full_abatement_time
    up, down = (ANNUAL.attach(Ramp(time + h)).simulate() for h in (1e-3, -1e-3))
    for stream in ("abatement_cost", "damage_cost"):
        expected = ramp["cost_to_value_weight"] * (up[stream] - down[stream]) / 2e-3
        close(ramp[f"{stream}_sensitivity"][:, 0], expected, 1e-5, 1e-12)
    close(ramp["abatement_cost_sensitivity"].sum(), -ramp["damage_cost_sensitivity"].sum(), 0.003)


def test_the_density_at_the_free_form_optimum():
    result = ANNUAL.attach(iamkit.FreeForm("abatement_rate", upper=1), DamageDensity([2025, 2035, 2065])).optimize()
    close(result["damage_density_integral"], [1.002, 1.002, 0.998], 0, 5e-4)
    close(result["damage_delay"], [77.2, 75.6, 72.8], 0, 0.05)


def test_present_values_and_shares(ramp):
    close(ramp["discounted_total_cost"], ramp["total_cost"] * ramp["discount_factor"])
    close(ramp["discounted_scc"], ramp["scc"] * ramp["discount_factor"])
    close(ramp["scc_revenue"], ramp["scc"] * ramp["emissions"] / 1000)
    close(ramp["scc_coverage"], present_value(ramp, "scc_revenue") / present_value(ramp, "total_cost"))
    close(ramp["damage_cost_per_gdp"], 0.00236 * ramp["temperature"] ** 2)


@pytest.mark.slow
def test_under_random_rates_a_deterministic_policy_keeps_its_expected_metrics():
    scenario = RAMP.attach(*METRICS, DamageDensity(2025))
    plain, random = scenario.simulate(), scenario.attach(HullWhite()).simulate(paths=16, keep=[])
    for name in (
        "damage_density",
        "certainty_equivalent_scc",
        "cost_to_value_weight",
        "damage_cost_sensitivity",
        "total_cost_value",
    ):
        close(random[name], plain[name], 1e-9, 1e-15)


@pytest.mark.slow
def test_a_limit_can_hold_for_a_metric():
    free = RAMP.without(Ramp).attach(iamkit.FreeForm("abatement_rate", upper=1), CohortBurden())
    result = free.attach(iamkit.Limit("cohort_burden", upper=0.032)).optimize()
    close(result["worst_cohort_burden"], 0.032, 0, 1e-6)
    assert result["cohort_burden_shadow_price"].dims == ("birth_year",)


def test_misuse_is_explained():
    with refused("Did you mean 'rate_linked_ramp.speed'"):
        RANDOM.attach(CostSensitivity("rate_linked_ramp.sped")).simulate()
    with refused("Attach iamkit.SocialCostOfCarbon"):
        RAMP.attach(SccRevenue()).simulate()
    with refused("no step starts in 10"):
        RAMP.attach(DamageDensity([10]))


@attrs.frozen
class Cleanup(iamkit.Feedback):
    added_streams: ClassVar = ("cleanup_cost",)

    def update(self, costs, state, step):
        return costs | {"cleanup_cost": costs["damage_cost"]}, state


@attrs.frozen
class Costless(SmallModel):
    cost_streams: ClassVar = ()


def test_streams_that_feedbacks_add_are_real_costs():
    result = RAMP.attach(Cleanup(), CostShares(), CohortBurden()).simulate()
    close(result["base_cost_per_gdp"], result["cost_per_gdp"])
    assert "base_cohort_burden" not in result


@pytest.mark.slow
def test_streams_that_feedbacks_add_count_as_damage():
    both, own = (RAMP.attach(Cleanup(), DamageDensity(2030, damages=names)).simulate() for names in ((), "damage_cost"))
    close(both["damage_density"], 2 * own["damage_density"])


def test_a_model_without_the_usual_names():
    scenario = iamkit.Scenario(Costless())
    result = scenario.attach(CostToValueWeight(), CostShares()).simulate()
    close(result["cost_to_value_weight"], result["discount_factor"] / result["consumption"])
    close(result["base_cost_per_gdp"], 0)
    with refused("needs the control abatement_rate and the cost stream abatement_cost"):
        scenario.attach(DamageDensity(2030))
    with refused("no cost stream harm.*from abatement_cost, damage_cost"):
        RAMP.attach(DamageDensity(2030, damages="harm"))


@pytest.mark.slow
def test_dated_steps_and_negative_costs():
    scenario = iamkit.Scenario(Page09())
    with pytest.warns(iamkit.IamkitWarning, match="More abatement saves money in 2020"):
        result = scenario.attach(CohortBurden(30), CostShares(), DamageDensity(2020)).simulate()
    lived = np.diff(np.clip(scenario.grid.boundaries, 2020, 2050)) * result["discount_factor"].values
    expected = (lived @ result["world_total_cost"].values) / (lived @ result["world_gross_output"].values)
    close(result["world_cohort_burden"].sel(birth_year=2020), expected)

    with pytest.warns(iamkit.IamkitWarning, match="price years"):
        comparison = iamkit.compare({"page": result, "dice": RAMP.simulate()}, equivalents=False)
    for year, date in ((2016, 2020), (2100, 2100), (2124, 2100), (2126, 2150), (2200, 2200)):
        cost = iamkit.tabulate(comparison, year)[f"Cost in {year} (% of GDP)"]
        close(cost[0], 100 * result["world_cost_per_gdp"].sel(year=date))
        close(cost[1], 100 * RAMP.simulate()["cost_per_gdp"].sel(year=year, method="ffill"))
