"""Each plug-in alone. The published objectives were computed without iamkit, by Ipopt and by L-BFGS-B."""

import attrs
import jax
import numpy as np
import pytest

import iamkit
from iamkit_dice import Dice2013, Dice2016, Dice2023
from iamkit_feedbacks import AirCapture, Geoengineering, GrowthDamage, Permafrost, ProductivityShock, TippingPoint
from iamkit_page import Page09
from iamkit_rice import Rice2010
from support import DICE, RAMP, close, full, refused

slow = pytest.mark.slow
SCC = iamkit.SocialCostOfCarbon()
FOUR = Permafrost(), GrowthDamage(), AirCapture(), Geoengineering()
MILD, STRESS = TippingPoint(), TippingPoint(hazard=0.01, loss=0.3, duration=20)


def objective(result):
    return Dice2016().published_objective(result.welfare)


def replay(step, *plugins):
    grid = iamkit.TimeGrid.regular(2015, 2515, step)
    scenario, t = iamkit.Scenario(Dice2016(), grid).attach(SCC, *plugins), grid.times
    paths = {
        "abatement_rate": np.minimum(0.03 + 0.97 * t / 100, 1),
        "savings_rate": np.full(len(t), 0.25),
        "air_capture": np.minimum(t / 20, 5),
        "geoengineering": np.minimum(t / 100, 1),
    }
    return scenario.attach(*(iamkit.Prescribed(each.control, paths[each.control]) for each in scenario.policies))


def chance(result, year):
    return float(result["path_weight"] @ (result["tipping_loss"].sel(year=year) > 0))


@slow
@pytest.mark.parametrize(
    ("plugins", "expected", "in_2100"),
    [
        (FOUR[:1], (4508.099763, 40.1543, 3.603476, 0.38004), {"permafrost_carbon": 122.489}),
        (FOUR[1:2], (4356.364721, 121.4617, 2.684433, 0.75897), {"output_level": 0.960961}),
        (FOUR[2:3], (4521.030346, 35.6117, 3.498655, 0.35194), {"air_capture": 9.1622}),
        (FOUR[3:], (4522.479995, 34.4317, 3.296510, 0.34739), {"geoengineering": 0.36788}),
        (
            FOUR,
            (4402.446981, 95.6390, 2.212866, 0.61411),
            {"permafrost_carbon": 72.201, "output_level": 0.970643, "air_capture": 32.089, "geoengineering": 0.68222},
        ),
    ],
)
def test_optima(plugins, expected, in_2100):
    result = DICE.attach(SCC, *plugins).optimize()
    close(objective(result), expected[0], 0, 1e-4)
    close(result["scc"].sel(year=2020), expected[1], 1e-4)
    close(result["temperature"].sel(year=2100), expected[2], 0, 1e-4)
    close(result["abatement_rate"].sel(year=2050), expected[3], 1e-4)
    close([result[name].sel(year=2100) for name in in_2100], list(in_2100.values()), 1e-4)


@pytest.mark.parametrize(
    ("step", "plugins", "expected"),
    [
        (5, FOUR, (4331.305581, 127.825178, 3.1693495)),
        *(
            full(*row)
            for row in [
                (5, FOUR[:1], (4505.305402, 40.428219, 3.6458408)),
                (5, FOUR[1:2], (4301.394402, 132.891614, 3.4731985)),
                (5, FOUR[2:3], (4515.061011, 36.902901, 3.4285966)),
                (5, FOUR[3:], (4514.119976, 33.446308, 3.0951884)),
                (1, FOUR[:1], (3976.498861, 36.023895, 3.3121274)),
                (1, FOUR[1:2], (3789.379492, 121.655882, 3.1667362)),
                (1, FOUR[2:3], (3983.672535, 32.951365, 3.1224420)),
                (1, FOUR[3:], (3981.602170, 29.641943, 2.7933304)),
                (1, FOUR, (3818.771963, 115.727604, 2.8462340)),
            ]
        ),
    ],
)
def test_replays(step, plugins, expected):
    result = replay(step, *plugins).simulate()
    close([objective(result), result["scc"].sel(year=2020)], expected[:2], 0, 1e-5)
    close(result["temperature"].sel(year=2100), expected[2], 0, 1e-6)


@slow
@pytest.mark.parametrize(("capacity", "start"), [(40, 39.9), (100, 60), (1000, 1000)])
def test_the_solver_steps_back_from_an_empty_atmosphere(capacity, start):
    guess = iamkit.FreeForm("air_capture", values=np.full(100, start))
    scenario = DICE.attach(AirCapture(capacity=capacity), guess)
    with refused("The run failed"):
        scenario.simulate()
    close(objective(scenario.optimize()), 4521.030346, 0, 1e-4)


@slow
@pytest.mark.parametrize(
    ("tipping", "expected"),
    [
        (MILD, (4468.990403, 54.7506, 0.212839, 0.595681, 3.32517)),
        (STRESS, (4004.423393, 273.3895, 0.478803, 0.883602, 2.36916)),
    ],
)
def test_optima_on_the_tree(tipping, expected):
    result = DICE.attach(SCC, tipping).optimize(sampling="tree")
    in_2020 = result.data.sel(year=2020)
    close(objective(result), expected[0], 0, 1e-4)
    close([in_2020["certainty_equivalent_scc"], in_2020["scc"] @ result["path_weight"]], expected[1], 1e-4)
    close(in_2020["carbon_price"], expected[1], 1e-4)
    untipped = result["temperature"].sel(year=2100).isel(path=-1)
    close([chance(result, 2100), chance(result, 2200), untipped], expected[2:], 0, 1e-4)


@slow
@pytest.mark.parametrize(
    ("step", "tipping", "expected"),
    [
        (5, MILD, (4464.584491, 54.5371, 0.223999)),
        (5, STRESS, (3945.415531, 200.7885, 0.637381)),
        full(1, MILD, (3937.314266, 50.6768, 0.204577)),
        full(1, STRESS, (3437.714146, 204.1560, 0.599693)),
    ],
)
def test_replays_on_the_tree(step, tipping, expected):
    result = replay(step, tipping).simulate(sampling="tree", keep=["tipping_loss"])
    close([objective(result), chance(result, 2100)], expected[::2], 0, 1e-4)
    close(result["certainty_equivalent_scc"].sel(year=2020), expected[1], 1e-4)


@slow
@pytest.mark.parametrize("tipping", [MILD, STRESS])
def test_sampled_events_agree_with_the_tree(tipping):
    tree = replay(5, tipping).simulate(sampling="tree", keep=[]).data
    sampled = replay(5, tipping).simulate(paths=2048, keep=[]).data
    close(
        sampled["welfare"].mean(),
        tree["welfare"] @ tree["path_weight"],
        0,
        4 * sampled["welfare_standard_error"].item(),
    )
    for name, year in [("scc", 2020), ("scc", 2100), ("tipping_loss", 2100), ("consumption", 2200)]:
        error = sampled[f"{name}_standard_error"].sel(year=year).item()
        close(sampled[name].sel(year=year), tree[name].sel(year=year), 0, 4 * error)
        assert error < 0.02 * tree[name].sel(year=year)


@slow
@pytest.mark.parametrize(
    ("model", "per_carbon"), [(Dice2013(), 3.666), full(Dice2023(), 3.666), (Rice2010(), 1), full(Page09(), 3.666)]
)
def test_permafrost_emits_the_carbon_that_it_loses(model, per_carbon):
    scenario = iamkit.Scenario(model).attach(Permafrost(), iamkit.Constant("abatement_rate", 1.0))
    data, none = scenario.simulate().data, scenario.with_parameters({"permafrost.stock": 0}).simulate().data
    name = "world_emissions" if model.regions else "emissions"
    emitted = ((data[name] - none[name]) * data["step_length"]).cumsum() / per_carbon
    close(emitted[:-1], data["permafrost_carbon"][1:], 1e-9, 1e-9)
    assert data["permafrost_carbon"].max() > 0.5


@slow
def test_permafrost_emits_a_share_as_methane():
    scenario = iamkit.Scenario(Page09()).attach(Permafrost(methane_share=0.023))
    data, none = scenario.simulate().data, scenario.with_parameters({"permafrost.stock": 0}).simulate().data
    released = data["permafrost_carbon"].diff("year").values / data["step_length"].values[:-1]
    close((data["ch4_emissions"] - none["ch4_emissions"]).sum("region")[:-1] * 12 / 16e3, 0.023 * released, 1e-9, 1e-12)
    close((data["world_emissions"] - none["world_emissions"])[:-1] / 3.666, 0.977 * released, 1e-9, 1e-12)


def test_what_a_model_lacks_is_named_at_attach():
    @attrs.frozen(kw_only=True)
    class Harmless(Dice2016):
        cost_streams = ("abatement_cost",)

    with refused("GrowthDamage.*needs `damage_cost`, but Harmless has abatement_cost"):
        iamkit.Scenario(Harmless()).attach(GrowthDamage())
    with refused("ch4_emissions.*Dice2016 does not honour"):
        DICE.attach(Permafrost(methane_share=0.02))


@slow
@pytest.mark.parametrize("persistence", [0.0, 0.9, 1 - 1e-9, 1.0])
def test_the_shock_has_the_moments_of_an_annual_process_on_any_grid(persistence):
    result = RAMP.attach(ProductivityShock(0.02, persistence)).simulate(paths=2048, keep=["productivity_shock"])
    shock = result["productivity_shock"].sel(year=[2016, 2022, 2025, 2100, 2115]).values
    years = np.array([1, 7, 10, 85, 100])
    variance = np.array([sum(0.02**2 * persistence ** (2 * k) for k in range(count)) for count in years])
    covariance = variance[np.minimum.outer(range(5), range(5))] * persistence ** abs(years - years[:, None])
    scale = np.sqrt(variance)
    close(shock.mean(axis=1) / scale, 0, 0, 0.06)
    close(np.cov(shock) / np.outer(scale, scale), covariance / np.outer(scale, scale), 0, 0.08)


@slow
def test_the_shock_multiplies_output_and_is_smooth_up_to_a_random_walk():
    function = RAMP.attach(ProductivityShock(0.02, 1.0)).as_function(paths=8)
    values = function({})
    close(
        values["gross_output"][1] / np.exp(values["productivity_shock"][1]), RAMP.simulate()["gross_output"][1].item()
    )

    def last(persistence):
        return function({"productivity_shock.persistence": persistence})["productivity_shock"][-1]

    close(jax.jacfwd(last)(1.0), (last(1.0) - last(1 - 1e-6)) / 1e-6, 1e-3)
