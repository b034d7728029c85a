"""Feedbacks together with each other, with other plug-ins and with the rest of iamkit."""

import numpy as np
import pandas as pd
import pytest

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2016, Dice2023
from iamkit_feedbacks import AirCapture, Geoengineering, GrowthDamage, Permafrost, ProductivityShock, TippingPoint
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_page import Page09
from iamkit_rice import Rice2010
from support import RAMP, close, example_package, full, present_value

pytestmark = pytest.mark.slow
CAPTURE = AirCapture(), iamkit.Constant("air_capture", 1.0)
TIPPING = RAMP.attach(TippingPoint(hazard=0.01))


@pytest.mark.parametrize(
    "model", [Dice2016(), full(Dice2023()), full(Rice2010()), full(Page09())], ids=lambda model: type(model).__name__
)
def test_a_tipping_point_under_random_rates_with_abatement_and_capture_on_loans(model):
    loans = AbatementFunding(30), AbatementFunding(30, stream="air_capture_cost")
    scenario = iamkit.Scenario(model).attach(TippingPoint(), HullWhite(volatility=0.001), *CAPTURE, *loans)
    result, world = scenario.simulate(paths=64), "world_" * bool(model.regions)
    close(result[f"{world}raw_air_capture_cost"], 0.155)
    close(result["tipping_cost"] / result["gross_output"] - result["tipping_loss"], 0, 0, 1e-15)
    assert result["tipping_loss"].max() == 0.1
    calm = scenario.with_parameters({"hull_white.volatility": 0}).simulate(paths=64)
    for stream in ("abatement_cost", "air_capture_cost"):
        gain = present_value(result, f"{world}raw_{stream}") - present_value(result, f"{world}{stream}")
        assert abs(gain.mean()) < 4 * gain.std() / np.sqrt(64)
        close(present_value(calm, f"{world}{stream}"), present_value(calm, f"{world}raw_{stream}"), 1e-9)


def test_a_model_without_a_climate_takes_those_that_need_none():
    golosov = iamkit.Scenario(example_package().Golosov())
    result = golosov.attach(GrowthDamage(), ProductivityShock(), *CAPTURE).simulate(paths=8)
    level = result["output_level"] * np.exp(result["productivity_shock"])
    close(result["emissions"], 12 * level * (1 - result["abatement_rate"]) - 12 / 44, 1e-12, 1e-12)


def test_all_six_are_saved_loaded_replayed_and_exported(tmp_path):
    others = (
        Permafrost(),
        GrowthDamage(),
        Geoengineering(),
        ProductivityShock(),
        *CAPTURE,
        DefaultCompensation(factor=2),
    )
    short = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2165, 5))
    result = short.attach(TippingPoint(), *others).simulate(paths=2, sampling="tree")
    result.save(tmp_path / "tree.nc")
    loaded = iamkit.load(tmp_path / "tree.nc")
    assert loaded.scenario == result.scenario
    close(loaded["path_weight"], result["path_weight"])
    close(loaded.replay(40)["consumption"], result["consumption"].sel(path=40), 1e-9)

    mean = result["temperature"] @ result["path_weight"]
    iamkit.export_iamc({"tree": loaded}, tmp_path / "tree.csv")
    table = pd.read_csv(tmp_path / "tree.csv")
    close(table[table["Variable"].str.contains("Temperature")]["2100"].iloc[0], mean.sel(year=2100), 1e-6)
    close(iamkit.plot.series(loaded.data, "temperature").lines[0].get_ydata(), mean)


def test_sweeps_and_study_files_use_the_tree(tmp_path):
    swept = iamkit.sweep(TIPPING, {"tipping_point.hazard": [0, 0.01]}, sampling="tree")
    expected = RAMP.simulate().welfare, TIPPING.simulate(sampling="tree").welfare
    close((swept["welfare"] * swept["path_weight"]).sum("path"), expected)

    (tmp_path / "study.toml").write_text(
        'sampling = "tree"\noptimize = false\n[models.dice2016]\n'
        '[variants.tipping]\nplugins = [{ type = "tipping_point", hazard = 0.01 }, "permafrost"]\n'
    )
    direct = iamkit.Scenario(Dice2016()).attach(TippingPoint(hazard=0.01), Permafrost()).simulate(sampling="tree")
    close(iamkit.run_study(tmp_path / "study.toml", tmp_path / "out")["Welfare"], direct.welfare)
