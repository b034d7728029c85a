import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import iamkit
from iamkit_dice import NordhausDamage, WeitzmanDamage
from iamkit_equity import CostToValueWeight
from iamkit_funding import AbatementFunding
from iamkit_ramps import Ramp
from iamkit_rice import Rice2010
from support import DICE, RAMP, RANDOM, close, refused

SENSITIVITY, DAMAGE = "model.climate.sensitivity", "model.damage.coefficient"


def test_compare_aligns_models_without_inventing_values():
    dice, rice = DICE.simulate(), Rice2010().baseline().simulate()
    with pytest.warns(iamkit.IamkitWarning, match="different price years"):
        data = iamkit.compare({"dice": dice, "rice": rice})
    world = data.sel(region="World")
    assert world["emissions"].sel(scenario="rice", year=2020).isnull()
    assert data["emissions"].sel(scenario="dice", region="US").isnull().all()
    assert data["sea_level"].sel(scenario="dice").isnull().all()
    close(world["emissions"].sel(scenario="rice").dropna("year"), rice["world_emissions"] * 44 / 12)
    close(world["temperature"].sel(scenario="dice").dropna("year"), dice["temperature"])
    assert data["emissions"].attrs["units"] == "GtCO2/yr"
    assert data["not_comparable"].values.tolist() == ["", "another model"]
    table = iamkit.tabulate(data)
    close(
        table["Cost in 2100 (% of GDP)"],
        [100 * dice["cost_per_gdp"].sel(year=2100), 100 * rice["world_cost_per_gdp"].sel(year=2095)],
    )
    assert [len(line.get_xdata()) for line in iamkit.plot.series(data, "emissions").get_lines()] == [100, 60]
    plt.close("all")


def test_the_consumption_equivalent_where_it_has_a_meaning():
    base = RAMP.simulate()
    others = {
        "damage": {DAMAGE: 0.004},
        "elasticity": {"model.preferences.elasticity": 2},
        "population": {"model.economy.asymptotic_population": 10_000},
        "rate": {"constant_rate.rate": 0.02},
    }
    results = {name: RAMP.with_parameters(changes).simulate() for name, changes in others.items()}
    data = iamkit.compare({**results, "random": RANDOM.simulate(paths=16), "base": base}, baseline="base")

    def welfare(share):
        utility = base["population"] * ((((1 + share) * base["consumption_per_capita"]) ** -0.45 - 1) / -0.45 - 1)
        return (utility * base["discount_factor"] * base["step_length"]).sum()

    for name in ("damage", "random"):
        own = data.sel(scenario=name)
        close(
            own["consumption_equivalent"],
            brentq(lambda x, own=own: welfare(x) - own["welfare"], -0.5, 0.5, xtol=1e-14),
            1e-8,
        )
    assert data["consumption_equivalent"].isnull().values.tolist() == [False, True, True, True, False, False]
    assert data["not_comparable"].sel(scenario="rate") == "another discount curve"
    assert data["cost_per_gdp_band"].sel(scenario="random").notnull().all()


@pytest.mark.slow
def test_standard_errors_match_the_spread_between_seeds():
    results = [RANDOM.simulate(paths=512, seed=seed) for seed in range(24)]
    summaries = [iamkit.summarize(result, "cost_per_gdp").sel(year=2160) for result in results]
    ratios = np.sqrt(np.mean([s["standard_error"] ** 2 for s in summaries], axis=0)) / np.std(
        [s["value"] for s in summaries], axis=0, ddof=1
    )
    assert (abs(np.log(ratios)) < np.log(1.6)).all()
    reported = np.sqrt(np.mean([result["welfare_standard_error"] ** 2 for result in results]))
    assert abs(np.log(reported / np.std([result.welfare for result in results], ddof=1))) < np.log(1.6)

    values = np.sort(results[0]["cost_per_gdp"].sel(year=2160))
    summary = iamkit.summarize(results[0], "cost_per_gdp", quantiles=[0.9], tail=0.25).sel(year=2160)
    close(summary["value"], [values.mean(), np.quantile(values, 0.9), values[:128].mean(), values[-128:].mean()])
    with refused("has no paths"):
        iamkit.summarize(RAMP.simulate(), "temperature")


def test_a_sweep_compiles_once_and_equals_single_runs(compilations):
    single = RAMP.with_parameters({SENSITIVITY: 4, DAMAGE: 0.002}).optimize()
    before = len(compilations)
    data = iamkit.sweep(RAMP, {SENSITIVITY: [2, 3, 4], DAMAGE: np.array([0.002, 0.003])}, optimize=True)
    assert len(compilations) == before
    assert data["temperature"].dims == (SENSITIVITY, DAMAGE, "year")
    case = data.sel({SENSITIVITY: 4, DAMAGE: 0.002})
    close(case["temperature"], single["temperature"], 1e-6)
    close(case["ramp.full_abatement_time"], single.scenario.get(Ramp).full_abatement_time, 1e-5)


@pytest.mark.slow
def test_a_sweep_over_parts_reports_a_failed_case():
    with pytest.warns(iamkit.IamkitWarning, match="1 of 3 cases"):
        data = iamkit.sweep(RAMP, {"model.damage": [NordhausDamage(), NordhausDamage(coefficient=2), WeitzmanDamage()]})
    assert data["succeeded"].values.tolist() == data["welfare"].notnull().values.tolist() == [True, False, True]
    assert "costs exceed output" in data["message"].values[1]
    with refused("is -1"):
        iamkit.sweep(RAMP, {SENSITIVITY: [3, -1]})
    with refused("is fitted"):
        iamkit.sweep(RAMP, {"ramp.full_abatement_time": [50, 60]}, optimize=True)
    with refused("limit is 100,000"):
        iamkit.sweep(RAMP, {SENSITIVITY: range(1, 1001), DAMAGE: range(1000)})


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["sobol", "latin_hypercube"])
def test_each_draw_of_an_ensemble_equals_a_single_run(sampling):
    law = stats.lognorm(0.3, scale=3)
    result = RAMP.with_parameters({SENSITIVITY: law, DAMAGE: stats.Uniform(a=0.002, b=0.004)}).simulate(
        paths=64, sampling=sampling
    )
    assert np.bincount((8 * law.cdf(result[SENSITIVITY])).astype(int)).tolist() == [8] * 8
    single = RAMP.with_parameters({path: result[path][37].item() for path in (SENSITIVITY, DAMAGE)}).simulate()
    close(result["temperature"][:, 37], single["temperature"])


@pytest.mark.slow
def test_one_policy_is_fitted_to_parameters_and_rates_together():
    ensemble = RANDOM.with_parameters(
        {DAMAGE: stats.lognorm(0.5, scale=0.00236), "constant_rate.rate": stats.uniform(0.01, 0.01)}
    )
    result = ensemble.optimize(paths=512)
    close(
        result["discount_factor"].mean("path")[20],
        np.exp(-result["constant_rate.rate"] * RANDOM.grid.times[20]).mean(),
        0.02,
    )
    assert abs(np.corrcoef(result[DAMAGE], result["short_rate"][20])[0, 1]) < 0.15
    for factor in (0.99, 1.01):
        speed = factor * result.scenario.parameters()["rate_linked_ramp.speed"]
        assert (
            result.scenario.with_parameters({"rate_linked_ramp.speed": speed}).simulate(paths=512).welfare
            < result.welfare
        )


@pytest.mark.slow
def test_draws_that_fail_are_named():
    ensemble = RAMP.with_parameters({SENSITIVITY: stats.norm(3, 2)})
    with pytest.warns(iamkit.IamkitWarning, match="of 64 paths failed"):
        result = ensemble.optimize(paths=64)
    drawn = result[SENSITIVITY].values
    assert list(result.failures) == np.flatnonzero(drawn < 0.374).tolist()  # below this, an eigenvalue is negative
    assert "outside its valid range" in result.failures[drawn.argmin()]
    assert result.replay(int(drawn.argmin())).attrs[SENSITIVITY] == drawn.min()
    assert f"{len(result.failures)} failed paths were left out" in result.solver.message
    with refused("iamkit.sweep"):
        RAMP.attach(AbatementFunding()).with_parameters({"abatement_funding.years": stats.uniform(10, 50)})
    with refused("valid parameters"):
        RAMP.with_parameters({SENSITIVITY: stats.norm(3, -1)})


@pytest.mark.slow
def test_draws_are_refused_exactly_where_plain_numbers_are():
    # Near the edge of stability some of these stay finite, and would pass for several degrees of warming.
    laws = {
        SENSITIVITY: stats.uniform(0.17, 0.2),
        "model.climate.temperature_adjustment": stats.uniform(0.08, 0.04),
        DAMAGE: stats.uniform(0.002, 0.001),
    }
    with pytest.warns(iamkit.IamkitWarning, match="oscillates without bound"):
        result = DICE.with_parameters(laws).simulate(paths=300, keep=["temperature"])
    unstable = []
    for path in range(300):
        try:
            DICE.with_parameters({name: result[name][path].item() for name in laws})
        except iamkit.IamkitError:
            unstable.append(path)
    assert list(result.failures) == unstable
    assert 10 < len(unstable) < 100


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:model.preferences.time_preference is overridden")
def test_derivatives_with_respect_to_all_parameters_match_differences():
    scenario = RANDOM.attach(AbatementFunding(40, spread=0.002)).with_parameters({"model.damage.linear": 1e-4})
    exact = iamkit.derivatives(scenario, paths=12)
    assert exact.sizes["parameter"] > 45
    for path, value in zip(exact["parameter"].values.tolist(), exact["parameter_value"].values, strict=True):
        up, down = (scenario.with_parameters({path: value * (1 + h)}).simulate(paths=12).welfare for h in (1e-6, -1e-6))
        close(exact["elasticity"].sel(parameter=path), (up - down) / 2e-6 / exact["value"], 1e-4, 2e-9)
    labels = [label.get_text() for label in iamkit.plot.tornado(exact, top=3).get_yticklabels()]
    assert labels[-1] == exact["parameter"][abs(exact["elasticity"].values).argmax()]
    plt.close("all")


@pytest.mark.full
def test_the_derivative_of_the_scc_and_by_region():
    scenario = Rice2010().baseline().attach(iamkit.SocialCostOfCarbon())
    exact = iamkit.derivatives(scenario, "world_scc", parameters=[DAMAGE]).sel(year=2015, parameter=f"{DAMAGE}[India]")
    step = 1e-5 * (np.array(Rice2010.regions) == "India")
    up, down = (
        scenario.with_parameters({DAMAGE: scenario.parameters()[DAMAGE] + h}).simulate()["world_scc"][1]
        for h in (step, -step)
    )
    close(exact["derivative"], (up - down) / 2e-5, 1e-6)


@pytest.mark.slow
def test_sobol_indices_match_the_closed_form_of_a_product():
    # First-year damage is a₂ · T₀² · Y, so with T₀ fixed it is a product of two independent uniforms.
    laws = {
        DAMAGE: stats.uniform(0.001, 0.002),
        "model.economy.initial_productivity": stats.uniform(4, 2),
        SENSITIVITY: stats.uniform(2, 2),
    }
    indices = iamkit.sobol_indices(RAMP.with_parameters(laws), "damage_cost", at={"year": 2015}).sel(
        parameter=list(laws)
    )
    a, b = 1 / 12, 1 / 75  # squared coefficients of variation
    close(indices["first_order"], np.array([a, b, 0]) / (a + b + a * b), 0, 0.01)
    close(indices["total"], np.array([a + a * b, b + a * b, 0]) / (a + b + a * b), 0, 0.01)
    with refused("`at` needs the keys"):
        iamkit.sobol_indices(RAMP.with_parameters(laws), "damage_cost")


@pytest.mark.slow
def test_metrics_that_hold_controls_still_follow_the_policy():
    scenario, path = RAMP.attach(iamkit.SocialCostOfCarbon(), CostToValueWeight()), "ramp.full_abatement_time"
    up, down = (scenario.with_parameters({path: 92 + h}).simulate() for h in (1e-4, -1e-4))
    for name in ("scc", "cost_to_value_weight"):
        exact = iamkit.derivatives(scenario.with_parameters({path: 92}), name, parameters=path)["derivative"][0]
        close(exact, (up[name] - down[name]) / 2e-4, 1e-4, 1e-9)
