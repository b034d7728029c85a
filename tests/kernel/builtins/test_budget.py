import numpy as np
import pytest
import scipy.stats
import xarray as xr

import iamkit
from iamkit import CarbonBudget, SocialCostOfCarbon
from iamkit_dice import Dice2016
from iamkit_page import Page09
from iamkit_rice import Rice2010
from support import DICE, SHORT, close, refused

TOTAL = "cumulative_world_emissions"
BUDGET = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2215, 5)).attach(
    CarbonBudget(2500, years=(None, 2150)), SocialCostOfCarbon()
)
EARLY = slice(2020, 2060)  # before abatement is full


def stated(value, unit):
    return xr.DataArray(value, attrs={"units": unit})


@pytest.fixture(scope="module")
def optimum():
    return BUDGET.optimize()


def test_a_step_at_an_end_counts_in_part():
    result = SHORT.attach(CarbonBudget(1e5), CarbonBudget(1e5, (2017, 2023.5))).simulate()
    close(result[TOTAL], result["emissions"] @ result["step_length"])
    close(result[f"{TOTAL}_2017_to_2023p5"], result["emissions"].values[1:4] @ [1.5, 3.5, 1.5])


@pytest.mark.slow
def test_the_carbon_price_equals_the_scc_with_the_shadow_price(optimum):
    assert 2499.999 < optimum[f"{TOTAL}_to_2150"] <= 2500 + 1e-6
    close(optimum["carbon_price"].sel(year=EARLY), optimum["scc"].sel(year=EARLY), 1e-4)
    assert optimum[f"{TOTAL}_to_2150_shadow_price"] > 0


@pytest.mark.slow
def test_the_shadow_price_is_the_gain_from_loosening(optimum):
    tight, loose = (BUDGET.with_parameters({"carbon_budget.total": x}).optimize().welfare for x in (2495, 2505))
    price = optimum[f"{TOTAL}_to_2150_shadow_price"]
    close(price, (loose - tight) / 10, 1e-4)
    assert price.attrs["units"] == "utils/(GtCO2)"


@pytest.mark.slow
def test_hotellings_rule_without_damages():
    result = BUDGET.with_parameters({"model.damage.coefficient": 0}).optimize().data.sel(year=EARLY)
    present = (result["carbon_price"] * result["discount_factor"] * result["consumption_per_capita"] ** -1.45).values
    close(present, present[0], 1e-4)


@pytest.mark.slow
def test_an_infeasible_budget_names_the_least_total(optimum):
    with pytest.raises(iamkit.InfeasibleError, match=f"{TOTAL}_to_2150 of .* GtCO2") as error:
        BUDGET.with_parameters({"carbon_budget.total": 100}).optimize()
    least = error.value.result.data.sel(year=slice(None, 2145))
    close(error.value.closest, 5 * least["emissions"].sum())
    close(least["industrial_emissions"][1:], 0, 0, 0.01)


@pytest.mark.full
def test_two_budgets_and_a_limit_hold_in_an_ensemble():
    early, cap = CarbonBudget(800, (2020, 2050), tail=0.25), iamkit.Limit("emissions", upper=20, years=(2060, None))
    uncertain = {"model.economy.productivity_growth": scipy.stats.uniform(0.06, 0.03)}
    result = BUDGET.attach(early, cap).with_parameters(uncertain | {"carbon_budget.total": 2000}).optimize(paths=8)
    close(result[f"{TOTAL}_to_2150"].mean(), 2000, 0, 1e-5)
    close(np.sort(result[f"{TOTAL}_2020_to_2050"])[-2:].mean(), 800, 0, 1e-5)
    assert result["emissions"].mean("path").sel(year=slice(2060, None)).max() < 20 + 1e-5


def test_paths_count_by_their_weights():
    values, weights = np.array([10.0, 20.0]), np.array([0.9, 0.1])
    close(CarbonBudget(5).excess(values, None, weights), [6])
    close(CarbonBudget(5, tail=0.2).excess(values, None, weights), [10])


def test_a_stated_unit_is_converted():
    total = iamkit.Scenario(Rice2010()).attach(CarbonBudget(stated(1100, "Gt CO2"))).get(CarbonBudget).total
    close(total, 300, 1e-3)
    with refused("CarbonBudget.total"):
        DICE.attach(CarbonBudget(stated(40, "Gt CO2/yr")))


@pytest.mark.slow
def test_regions_add_up_over_the_spans_of_dated_steps():
    with pytest.warns(iamkit.IamkitWarning, match="CarbonBudget.* is missed by"):
        result = iamkit.Scenario(Page09()).attach(CarbonBudget(100, (2008, 2020))).simulate()
    close(result[f"{TOTAL}_2008_to_2020"], result["world_emissions"].values[:3] @ [1.5, 5.5, 5])


def test_years_that_do_not_fit():
    for years in ((2100, 2050), (1900, 2000), (2050, 2050), (np.nan, 2100)):
        with refused("cover no time"):
            DICE.attach(CarbonBudget(1000, years))
    with refused("CarbonBudget.years is 2100"):
        CarbonBudget(1000, 2100)
    with pytest.warns(iamkit.IamkitWarning, match="only emissions between 2015 and 2515"):
        DICE.attach(CarbonBudget(1000, (1850, 2100)))
