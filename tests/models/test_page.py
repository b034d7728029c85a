"""PAGE09 with the rest of iamkit."""

import attrs
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import iamkit
import iamkit_equity as equity
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_page import Page09, PageScc, PageTotals
from iamkit_page._abatement import Abatement
from iamkit_page._climate import Climate
from iamkit_page._economy import Economy
from iamkit_page._impacts import Impacts
from iamkit_page._preferences import Preferences
from iamkit_ramps import Ramp, RateLinkedRamp
from support import close, present_value, refused

PAGE = iamkit.Scenario(Page09()).attach(PageTotals())
CONTROLS = ["abatement_rate", "ch4_abatement_rate", "n2o_abatement_rate", "lin_abatement_rate"]


def changed(scenario=PAGE, **parameters):
    return scenario.with_parameters(
        {f"model.{path.replace('__', '.')}": x for path, x in parameters.items()}
    ).simulate()


def test_steps_have_dates_and_spans_of_their_own():
    assert PAGE.grid.years.tolist() == [2009, 2010, 2020, 2030, 2040, 2050, 2075, 2100, 2150, 2200]
    assert PAGE.grid.lengths.tolist() == [1.5, 5.5, 10, 10, 10, 17.5, 25, 37.5, 50, 25]


@pytest.mark.slow
def test_without_inequality_aversion_welfare_is_the_present_value_of_cost():
    result = changed(preferences__elasticity=0, preferences__time_preference=0.02)
    close(
        [-result.welfare, result["total_effect"]], present_value(result, "world_total_cost").item() / 1.02, rtol=1e-11
    )


def test_the_valuation_is_smooth_around_log_utility():
    low, log, high = (changed(preferences__elasticity=x) for x in (1 - 1.001e-3, 1, 1 + 1.001e-3))
    close(np.sqrt(low.welfare * high.welfare), -log.welfare, rtol=1e-6)
    loss = log["baseline_consumption"] * np.log(log["baseline_consumption"] / log["consumption"])
    close(log["utility"], -log["equity_weight"] * loss / (1 + 0.031 / 3), rtol=1e-10)


def test_totals_are_capped_and_welfare_is_not():
    result = changed(preferences__civilisation_value=100)
    assert result["total_impacts"] == result["total_effect"] == 100
    assert result.welfare == PAGE.simulate().welfare


def test_impacts_saturate():
    result = changed(impacts__sea__impact=0.9, adaptation__sea__reduction=np.zeros(8))
    left = result["baseline_consumption"] - result["abatement_cost"] - result["adaptation_cost"]
    eu = {"year": 2100, "region": "EU"}
    income = (left / 0.85).sel(eu).item()
    relative = 1e6 * income / result["population"].sel(eu).item() / 27934.24
    share = 0.9 * ((result["sea_level"].sel(year=2100).item() - 0.25) / 0.5) ** (2.2 / 3) * relative**-0.3
    over, room = share - 0.85 / 3, 0.85 * 2 / 3
    assert over > 0.1
    close(result["sea_impact"].sel(eu), income * (0.85 / 3 + room * over / (room + over)), rtol=1e-6)


def test_an_uncertain_baseline_changes_costs_and_never_emissions():
    plain, shifted = PAGE.simulate(), changed(abatement__co2__baseline_shift=-0.5, abatement__baseline_factor=[3] * 8)
    close(shifted["emissions"], plain["emissions"])
    assert (plain["co2_abatement_cost"].sel(year=2100) < 0).all()
    assert not shifted["co2_abatement_cost"].sel(year=slice(2100, None)).any()


def test_the_published_uncertainty_spares_what_the_user_states():
    published = Page09().distributions()
    values, draws = PAGE.parameters(), 0
    for path, law in published.items():
        entries = law.laws if isinstance(law, iamkit.Independent) else [law]
        draws += sum(hasattr(entry, "ppf") for entry in entries)
        close([entry.mean() if hasattr(entry, "ppf") else entry for entry in entries], values[path], atol=1e-15)
    assert draws == 112
    own = Page09(preferences=Preferences(elasticity=1.5)).distributions()
    assert published.keys() - own.keys() == {"model.preferences.elasticity"}
    assert Climate().distributions("model.climate").keys() == {x for x in published if x.startswith("model.climate")}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Page09(policy="c"), "policy"),
        (lambda: iamkit.Scenario(Page09(), iamkit.TimeGrid.regular(2010, 2200, 10)), "Leave out the `grid`"),
        (lambda: iamkit.Scenario(Page09(), iamkit.TimeGrid(PAGE.grid.boundaries)), "Leave out the `grid`"),
        (lambda: iamkit.Scenario(Page09(other_forcing=[0.5, 0.6])), "other_forcing"),
        (lambda: iamkit.Scenario(Page09(impacts=Impacts(factor=np.ones(3)))), "model.impacts.factor.*US"),
        (lambda: iamkit.Scenario(Page09(economy=Economy(output_growth=0.02))), "a row for each date"),
        (lambda: Abatement(curvature_above=1), "below 1"),
        (lambda: Economy(savings_rate=15), "below 1"),
        (lambda: PAGE.attach(iamkit.Constant("abatement_rate", 1.2)), "from -1 to 1"),
        (lambda: PageScc(2015), "2009, 2010, 2020"),
        (lambda: PageScc(pulse=0), "above 0"),
        (lambda: iamkit.Scenario(Dice2016()).attach(PageTotals()), "Attach it to iamkit_page.Page09"),
        (lambda: iamkit.Scenario(Page09()).attach(PageTotals(weighting="eu", weighted_share=0)), "applies only"),
    ],
)
def test_bad_input_is_refused(make, message):
    with refused(message):
        make()


def test_regional_factors_go_by_label():
    factors = dict(zip(Page09.regions, np.linspace(0.3, 0.9, 8), strict=True))
    close(
        changed(impacts__factor=dict(sorted(factors.items()))).welfare,
        changed(impacts__factor=[*factors.values()]).welfare,
    )


@pytest.mark.slow
def test_cost_is_the_area_under_the_carbon_price():
    part, rates = Abatement(), np.linspace(0, 1, 401)
    drivers = jax.tree.map(lambda x: x[7], Page09().drivers(PAGE.grid)["abatement"])
    flows = jax.jit(jax.vmap(lambda rate: part.flows(rate * np.ones((4, 8)), np.full((4, 8), 1e3), drivers)))(rates)
    area = integrate.simpson(flows["carbon_price"], x=rates, axis=0) * drivers["baseline"][0] / 1e6
    close(flows["co2_abatement_cost"][-1] - flows["co2_abatement_cost"][0], area, rtol=1e-5)
    assert flows["carbon_price"].min() < 0 < flows["carbon_price"].max()
    inverse = jax.jit(jax.vmap(lambda price: part.rate_at_price(price, np.full((4, 8), 1e3), drivers)))
    close(inverse(flows["carbon_price"]), np.tile(rates[:, None], 8), atol=1e-12)


@pytest.mark.slow
def test_a_carbon_price_is_met_until_nothing_is_left():
    result = PAGE.attach(iamkit.CarbonPrice(50, 0.02)).simulate()
    inside, price = result["abatement_rate"].values < 1, np.tile(50 * 1.02 ** PAGE.grid.times[:, None], 8)
    close(result["carbon_price"].values[inside], price[inside], rtol=1e-10)
    assert not result["emissions"].values[~inside].any()
    assert 0 < inside.mean() < 1


@pytest.mark.full
def test_the_model_passes_its_checks():
    assert iamkit.testing.check_model(Page09()) is None


@pytest.mark.slow
def test_the_optimum_is_one_from_all_starts_and_beats_both_policies():
    starts = [np.full((10, 8), rate) for rate in (-0.1, 0.5, 1)] + [np.random.default_rng(0).random((10, 8))]
    scenario = PAGE.attach(*(iamkit.FreeForm(control, values=starts[0]) for control in CONTROLS))
    results = [
        scenario.with_parameters({f"free_form.{control}.values": start for control in CONTROLS}).optimize()
        for start in starts
    ]
    close([result.welfare for result in results], results[0].welfare, rtol=1e-9)
    assert results[0]["total_effect"] < 0.25 * min(213.2, 224.8)


@pytest.mark.full
def test_loans_keep_present_value_also_of_negative_costs():
    scenario = PAGE.attach(AbatementFunding(60), RateLinkedRamp(0.005, -0.05))
    plain = scenario.simulate()
    assert plain["raw_abatement_cost"].min() < 0 < plain["raw_abatement_cost"].max()
    close(present_value(plain, "abatement_cost"), present_value(plain, "raw_abatement_cost"))
    random = scenario.attach(HullWhite(volatility=0.001)).simulate(paths=2048)
    close(random["discount_factor"].mean("path"), plain["discount_factor"])
    paid, raw = (present_value(random, f"world_{name}").mean() for name in ("abatement_cost", "raw_abatement_cost"))
    close(paid, raw, rtol=2e-3)


@pytest.mark.full
def test_compensation_can_leave_out_noneconomic_impacts():
    compensation = DefaultCompensation(threshold=0.02, factor=2)
    whole = PAGE.attach(compensation).simulate()
    split = iamkit.Scenario(Page09(split_noneconomic=True)).attach(PageTotals(), compensation).simulate()
    close(split["damage_cost"] + split["noneconomic_cost"], whole["damage_cost"], atol=1e-14)
    assert 0 < split["total_added_cost"] < whole["total_added_cost"]
    close(whole["total_effect"], -whole.welfare, rtol=5e-3)
    gains = whole["damage_cost"].values < 0
    assert gains.any()
    close(whole["compensation_cost"].values[gains], 0, atol=1e-12)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*misses the jumps")
def test_the_equity_metrics_attach():
    metrics = [iamkit.SocialCostOfCarbon(), equity.SccRevenue(), equity.DiscountedCosts(), equity.CostShares()]
    metrics += [equity.CohortBurden(spread=False), equity.CostToValueWeight(), equity.DamageDensity(2050)]
    result = PAGE.attach(Ramp(), equity.CostSensitivity("ramp.full_abatement_time"), *metrics).simulate()
    assert all(np.isfinite(array).all() for array in result.data.values())
    marginal = result["equity_weight"] * (result["consumption"] / result["baseline_consumption"]) ** -(3.5 / 3)
    close(result["cost_to_value_weight"], marginal * result["discount_factor"] / (1 + 0.031 / 3))
    assert (result["scc"] > 0).all()


@pytest.mark.slow
def test_the_options_without_equity_weights():
    scenario = iamkit.Scenario(Page09(preferences=Preferences(elasticity=1.5, time_preference=0.015)))
    result = scenario.attach(PageTotals(weighting="regional"), PageScc(2020, weighting="regional")).simulate()
    economy, gaps = scenario.model.economy, np.diff(scenario.grid.years, prepend=2008)[:, None]
    factors = np.cumprod((1.015 + 1.5 * (economy.output_growth - economy.population_growth)) ** -gaps, axis=0)
    close(result["total_effect"], (result["total_cost"] * factors * result["step_length"]).sum())
    close(result["page_scc"], 10.0224, rtol=1e-5)
    mixed = scenario.attach(PageTotals(weighted_share=0)).simulate()
    close(mixed["total_adaptation_cost"], present_value(mixed, "world_adaptation_cost") / 1.015)


@pytest.mark.slow
def test_a_curve_takes_the_place_of_time_preference():
    own, curve = changed(preferences__time_preference=0.02), PAGE.attach(iamkit.ConstantRate(np.log(1.02))).simulate()
    close([curve.welfare, curve["total_effect"]], [own.welfare, own["total_effect"]])


@pytest.mark.slow
def test_own_series_take_the_place_of_the_policys():
    plain = PAGE.simulate()
    result = changed(sulphur=0, other_forcing={2000: 0.0, 2200: 0.0})
    assert not result["sulphate_forcing"].any()
    close(result["forcing"], sum(result[f"{gas}_forcing"] for gas in ("co2", "ch4", "n2o", "lin")))
    close(result["emissions"], plain["emissions"])


def test_results_are_saved_and_exported(tmp_path):
    result = changed(impacts__sea__exponent=0.8, impacts__factor=np.ones(8))
    result.save(tmp_path / "page.nc")
    loaded = iamkit.load(tmp_path / "page.nc")
    assert loaded.scenario == result.scenario
    assert loaded.scenario.simulate().welfare == result.welfare
    iamkit.export_iamc({"a": result}, tmp_path / "page.csv")
    table = pd.read_csv(tmp_path / "page.csv").set_index(["Variable", "Region"])["2100"]
    close(table["Concentration|CO2", "World"], result["co2_concentration"].sel(year=2100) / 1000)
    close(table["Emissions|CO2", "EU"], 4400.449365 * 0.6601811972)


@pytest.mark.slow
def test_a_study_file(tmp_path):
    (tmp_path / "page.toml").write_text(
        'title = "PAGE09"\nmetrics = ["page_totals"]\noptimize = false\nfigures = ["temperature"]\n[models.page09]\n'
        '[variants.a]\n[variants.sea]\nparameters = { "model.impacts.sea.impact" = 0.02 }\n'
    )
    table = iamkit.run_study(tmp_path / "page.toml", tmp_path / "out")
    close(sorted(table["Welfare"]), [changed(impacts__sea__impact=0.02).welfare, PAGE.simulate().welfare])


@attrs.frozen
class Push(iamkit.Feedback):
    levers = ("emissions", "ch4_emissions", "n2o_emissions", "forcing", "output_level")

    emissions: float = 0.0
    ch4_emissions: float = 0.0
    n2o_emissions: float = 0.0
    forcing: float = 0.0
    output_level: float = 1.0

    def pull(self, state, step):
        return attrs.asdict(self), state


@pytest.mark.slow
def test_the_levers():
    plain = PAGE.simulate()
    for lever in ("emissions", "ch4_emissions", "n2o_emissions"):
        pushed = PAGE.attach(Push(**{lever: 2.0})).simulate()
        close(pushed[f"world_{lever}"], plain[f"world_{lever}"] + 2)
        assert (pushed["temperature"] > plain["temperature"]).all()
        close(pushed["abatement_cost"], plain["abatement_cost"])
    warmer = PAGE.attach(Push(forcing=0.5)).simulate()
    close(warmer["forcing"][0], plain["forcing"][0] + 0.5)
    poorer = PAGE.attach(Push(output_level=0.99)).simulate()
    close(poorer["adaptation_cost"], 0.99 * plain["adaptation_cost"])
    close(poorer["total_impacts"] - plain["total_impacts"], plain.welfare - poorer.welfare, rtol=5e-3)
    assert poorer.welfare < plain.welfare


@pytest.mark.slow
def test_population_and_output_come_from_tables_in_any_unit():
    usual = PAGE.simulate()
    people = (usual["population"] * 1.1 / 1000).assign_attrs(units="billion").sortby("region")
    given = PAGE.with_parameters(
        {"model.economy.population": people, "model.economy.output": usual["gross_output"]}
    ).simulate()
    close(given["population"], 1.1 * usual["population"])
    close(given["gross_output"], usual["gross_output"])
    with refused("one series"):
        PAGE.with_parameters({"model.economy.population": {2009: 7000, 2200: 9000}})
