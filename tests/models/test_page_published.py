"""PAGE09 against Chris Hope's workbook, and against Mimi-PAGE for the social cost of carbon."""

import attrs
import numpy as np
import pytest

import iamkit
from iamkit_page import Page09, PageScc, PageTotals
from iamkit_page._inputs import BASE_EMISSIONS
from iamkit_page._valuation import consumption_discount, first_year_discount, present_values
from support import close

GASES, SECTORS = ("co2", "ch4", "n2o", "lin"), ("sea", "economic", "noneconomic")
TOTALS = ["total_impacts", "total_abatement_cost", "total_adaptation_cost", "total_effect"]
STAGES = ["unadjusted_temperature", "equilibrium_sea_level", *(f"{gas}_zero_cost_emissions" for gas in GASES)]
STAGES += [f"{sector}_{stage}" for sector in SECTORS for stage in ("excess", "reference_share", "unadapted_share")]


@attrs.frozen
class Verbose(Page09):
    """Also reports the stages that results leave out."""

    def variables(self):
        return super().variables() | dict.fromkeys(STAGES, iamkit.Variable("1", "A stage"))


@attrs.frozen
class Accounts(iamkit.Metric):
    def variables(self, setting):
        names = ("impacts", "abatement_cost", "adaptation_cost", "consumption", "utility")
        return {f"present_{name}": iamkit.Variable("1", "A present value") for name in names}

    def measure(self, run):
        values = present_values(run, "equity") | {"consumption": consumption_discount(run)}
        values["utility"] = first_year_discount(run) * run["discount_factor"]
        return {f"present_{name}": value for name, value in values.items()}


def in_workbook_terms(result):
    """Return every variable of the workbook by year (and region), in millions, Mt and per cent."""
    model, ours = result.scenario.model, {name: array.values for name, array in result.data.items()}
    drivers, people, spans = model.drivers(result.scenario.grid), ours["population"], result["step_length"].values
    consumed, discount = 1 - model.economy.savings_rate, ours["present_utility"]
    ours["co2_emissions"] = 1000 * ours["emissions"]
    same = ("population", "sulphate_forcing", "unadjusted_temperature", "regional_temperature", "land_temperature")
    table = {name: ours[name] for name in (*same, "equilibrium_sea_level", "sea_level")} | {
        "period_span": spans,
        "gdp": 1e6 * ours["gross_output"],
        "baseline_consumption_per_capita": 1e6 * ours["baseline_consumption"] / people,
        "total_forcing": ours["forcing_without_sulphates"],
        "global_temperature": ours["temperature"],
        "sea_level_persistence": drivers["sea_level"]["persistence"],
        "technical_change_factor": drivers["economy"]["unit_cost"],
        "utility_discount_factor": discount,
        "consumption_discount_factor": ours["present_consumption"],
        "discontinuity_loss_per_capita": 1e6 * ours["discontinuity_impact"] / people,
        "consumption_after_discontinuity": 1000 * ours["consumption_per_capita"],
    }
    steps = -np.diff(np.log(ours["present_consumption"]), axis=0, prepend=0)
    table["consumption_discount_rate"] = 100 * np.expm1(steps / np.diff(result["year"], prepend=2008)[:, None])
    for gas, base in zip(GASES, BASE_EMISSIONS, strict=True):
        table |= {f"{name}_{gas}": ours[f"{gas}_{name}"] for name in ("emissions", "concentration", "forcing")}
        table[f"world_emissions_{gas}"] = ours[f"{gas}_emissions"].sum(axis=1)
        table[f"zero_cost_share_{gas}"] = 100 * ours[f"{gas}_zero_cost_emissions"] / base
        table[f"abatement_cost_{gas}"] = 1e6 * ours[f"{gas}_abatement_cost"]
    for cost in ("abatement_cost", "adaptation_cost"):
        table |= {cost: 1e6 * ours[cost], f"{cost}_per_capita": 1e6 * ours[cost] / people}
        table[f"discounted_{cost}"] = 1e6 * ours[f"present_{cost}"] / spans[:, None]
    left = ours["baseline_consumption"] - ours["abatement_cost"] - ours["adaptation_cost"]
    table["consumption_after_costs"] = 1e6 * left / people
    for sector in SECTORS:
        plan, before, left = drivers["adaptation"][sector], left, left - ours[f"{sector}_impact"]
        table |= {
            f"tolerance_{sector}": plan["tolerance"],
            f"reduction_{sector}": 100 * plan["reduction"],
            f"adaptation_cost_{sector}": 1e6 * ours[f"{sector}_adaptation_cost"],
            f"excess_{sector}": ours[f"{sector}_excess"],
            f"reference_impact_{sector}": 100 * ours[f"{sector}_reference_share"],
            f"unadapted_impact_{sector}": 100 * ours[f"{sector}_unadapted_share"],
            f"impact_{sector}": 100 * ours[f"{sector}_impact"] * consumed / before,
            f"consumption_after_{sector}": 1e6 * left / people,
            f"income_after_{sector}": 1e6 * left / people / consumed,
        }
    for part, other in [("tolerance", "reduction"), ("reduction", "tolerance")]:
        alone = attrs.evolve(model.adaptation, economic=attrs.evolve(model.adaptation.economic, **{f"{other}_cost": 0}))
        costs = alone.flows(table["gdp"], table["technical_change_factor"][:, None], drivers["adaptation"])
        table[f"{part}_cost_economic"] = costs["economic_adaptation_cost"]
    return table | {
        "weighted_abatement_cost": table["discounted_abatement_cost"] / discount[:, None],
        "weighted_abatement_cost_per_capita": table["discounted_abatement_cost"] / discount[:, None] / people,
        "period_adaptation_cost": 1e6 * ours["present_adaptation_cost"],
        "period_impact": 1e6 * ours["present_impacts"],
        "weighted_impact": 1e6 * ours["present_impacts"] / (spans * discount)[:, None],
    }


@pytest.mark.slow
def test_every_variable_of_the_workbook(reference):
    published = reference("page09/policy_a").query("year > 2008")
    ours = in_workbook_terms(iamkit.Scenario(Verbose()).attach(Accounts()).simulate())
    assert len(ours) == 84
    for name, rows in published.groupby("variable"):
        theirs = rows.pivot(index="year", columns="region", values="value")
        theirs = theirs["World"].values if "World" in theirs else theirs[list(Page09.regions)].values
        assert np.abs(ours[name] - theirs).max() <= 1e-7 * np.abs(theirs).max(), name


def test_the_totals_of_policy_a():
    result = iamkit.Scenario(Page09()).attach(PageTotals()).simulate()
    close([result["total_impacts"], result["total_effect"]], [204.132238852429, 213.208136699036], rtol=1e-9)
    assert result["discontinuity"].values.tolist() == [0] * 9 + [1]


@pytest.mark.slow
def test_the_total_of_policy_b():
    result = iamkit.Scenario(Page09(policy="b")).attach(PageTotals()).simulate()
    close(result["total_effect"], 224.8120345, rtol=1e-9)
    assert not result["discontinuity"].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weighting", "elasticity", "time_preference", "published"),
    [
        ("equity", 0, 0.015, [209.64967, 238.95313, 269.64193]),
        ("equity", 0, 0.03, [45.910650, 58.328040, 72.863312]),
        ("equity", 1.5, 0.015, [42.771997, 53.720341, 67.194509]),
        ("equity", 1.5, 0.03, [19.513880, 25.823797, 33.853693]),
        ("eu", 1.5, 0.015, [19.138727, 25.517515, 33.776177]),
        ("eu", 1.5, 0.03, [7.6569724, 11.017249, 15.600409]),
    ],
)
def test_the_social_cost_of_mimi_page(weighting, elasticity, time_preference, published):
    scenario = iamkit.Scenario(Page09()).attach(PageScc([2020, 2030, 2040], weighting=weighting))
    changes = {"model.preferences.elasticity": elasticity, "model.preferences.time_preference": time_preference}
    close(scenario.with_parameters(changes).simulate()["page_scc"], published, rtol=5e-8)  # eight digits are printed


@pytest.fixture(scope="module")
def ensemble():
    scenario = iamkit.Scenario(Page09()).attach(PageTotals(), PageScc(2009)).with_parameters(Page09().distributions())
    climate = ["co2_concentration", "forcing_without_sulphates", "temperature", "sea_level"]
    return scenario.simulate(paths=32_768, keep=[*TOTALS, *climate], means=["page_scc", "discontinuity"])


@pytest.mark.slow
def test_the_mean_social_cost_sees_the_discontinuity(ensemble):
    # Hope (2013) has 106. With the timing of the discontinuity held fixed it would be 76.
    error = ensemble["page_scc_standard_error"].item()
    assert error < 3
    assert abs(ensemble["page_scc"].item() - 103) < 3 * error
    close(ensemble["discontinuity"].sel(year=2200), 0.54, rtol=0.03)
    assert not ensemble.failures


@pytest.mark.slow
def test_the_quantiles_of_the_workbook(ensemble, reference):
    names = {"concentration_co2": "co2_concentration", "total_forcing": "forcing_without_sulphates"}
    names["global_temperature"] = "temperature"
    published = reference("page09/policy_a_monte_carlo_quantiles")
    assert len(published) == 56
    for row in published.itertuples():
        draws = ensemble[names.get(row.variable, row.variable)]
        draws = draws.sel(year=2200) if "year" in draws.dims else draws
        below = (draws * {"million USD": 1e6, "ppm": 1e-3}.get(row.unit, 1) < row.value).mean().item()
        # The share of draws below a quantile is binomial, both here and in the workbook's 100,000 draws.
        error = np.sqrt(row.quantile * (1 - row.quantile) * (1 / draws.size + 1e-5))
        assert abs(below - row.quantile) < 3 * error, row
