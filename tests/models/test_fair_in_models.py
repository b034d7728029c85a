"""FaIR as a part: in the shipped models, under feedbacks, in files, and with bad input."""

import attrs
import numpy as np
import pytest
from scipy import stats

import iamkit
from benchmarks.fair_rivals import Toy
from iamkit import IamkitError, IamkitWarning, Scenario, Table, TimeGrid
from iamkit_climate import Fair, InitialClimate
from iamkit_dice import Dice2013, Dice2016, Dice2023
from iamkit_rice import Rice2010
from support import full

SHORT = TimeGrid.regular(2015, 2115, 5)


@attrs.frozen
class Shade(iamkit.Feedback):
    levers = ("forcing",)
    reads = ("temperature",)
    strength: float = iamkit.field(
        0.0, unit="W/m2/degC", doc="Forcing taken away for each degree, from the second step."
    )

    def pull(self, state, step):
        return {"forcing": -self.strength * step.known["temperature"] * (step.index > 0)}, state


@pytest.mark.slow
@pytest.mark.parametrize("model", [full(Dice2013), Dice2016, full(Dice2023), full(Rice2010)])
@pytest.mark.filterwarnings("ignore:Dice2023 pays for abating other gases")
def test_a_model_gets_the_climate_of_its_own_emissions(model):
    result = Scenario(model(climate=Fair())).simulate()
    years = result.scenario.grid.years
    emissions = result["world_emissions"] * 3.666 if model.regions else result["emissions"]
    annual = np.arange(years[0], years[-1] + 1)
    co2 = Table(annual, emissions.sel(year=annual, method="ffill").values)
    alone = Scenario(Toy(start=int(years[0]), co2=co2), TimeGrid.regular(years[0], years[-1] + 1, 1)).simulate()
    np.testing.assert_allclose(result["temperature"], alone["temperature"].sel(year=years), atol=1e-9)


@pytest.mark.slow
def test_a_feedback_reads_this_steps_temperature_and_its_forcing_warms_the_next_date():
    scenario = Scenario(Dice2016(climate=Fair()), SHORT).attach(Shade())
    plain, shaded = scenario.simulate(), scenario.with_parameters({"shade.strength": 1}).simulate()
    assert plain["temperature"][0] == pytest.approx(1.064, abs=1e-3)
    assert shaded["temperature"][1] == plain["temperature"][1]
    assert (plain["forcing"] - shaded["forcing"])[1] == pytest.approx(plain["temperature"][1].item())
    assert shaded["temperature"][2] < plain["temperature"][2] - 0.1


@pytest.mark.full
def test_it_conforms():
    iamkit.testing.check_model(Dice2016(climate=Fair()), SHORT)


@pytest.mark.slow
def test_it_optimises():
    scenario = Scenario(Dice2016(climate=Fair()), SHORT)
    assert scenario.optimize().welfare > scenario.simulate().welfare


@pytest.mark.full
def test_an_ensemble_saves_and_loads(tmp_path):
    model = Dice2016(climate=Fair(other_emissions="low", n2o_emissions={2015: 12, 2110: 6}))
    result = Scenario(model, SHORT).with_parameters(model.distributions()).simulate(paths=4, keep=["temperature"])
    result.save(tmp_path / "run.nc")
    again = iamkit.load(tmp_path / "run.nc").scenario
    assert again.model == model
    np.testing.assert_array_equal(again.simulate(paths=4, keep=["temperature"])["temperature"], result["temperature"])
    assert len(set(result["model.climate.member"].values)) == 4


@pytest.mark.slow
def test_sensitivity_sets_kappa1():
    values = Fair(sensitivity=4).calibration()
    assert values["kappa1"] == pytest.approx(values["forcing_4co2"] / 8)
    assert Fair().calibration()["sensitivity"] == pytest.approx(2.862, abs=5e-4)
    with pytest.warns(IamkitWarning, match="kappa1"):
        Scenario(Dice2016(climate=Fair(sensitivity=4, kappa1=1)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Fair(member=1), "no member 1.*nearest is 1234"),
        (lambda: Fair(member=812816.5), "no member 812816.5"),
        (lambda: Fair(other_emissions="lo"), "low"),
        (lambda: Fair(ch4_emissions=Table([2020], [1], unit="W/m2")), "ch4_emissions"),
        (lambda: Scenario(Toy(start=1700)), "1750 to 2500"),
        (lambda: Scenario(Toy(), TimeGrid([2020, 2022.5, 2025])), "2022.5. Use whole years"),
        (lambda: Scenario(Toy(climate=Fair(ch4_emissions={2020: 380, 2100: 200}))), "ch4_emissions: A table covers"),
        (lambda: Fair().initial_state(InitialClimate()), "couple"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(IamkitError, match=message):
        build()


def changed(model, path, value):
    return Scenario(model(climate=Fair())).with_parameters({f"model.{path}": value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: changed(Dice2016, "initial_climate.temperature", 1), "initial_climate.temperature will have no"),
        (lambda: changed(Dice2013, "other_gases.forcing", {2010: 0, 2400: 1}), "other_gases.forcing will have no"),
        (lambda: changed(Dice2023, "other_gases.final_emissions", 5), "other_gases.final_emissions will have no"),
        (lambda: Scenario(Rice2010(climate=Fair(), other_forcing=1, welfare_weights=np.ones((60, 12)))), "no effect"),
        (lambda: changed(Dice2016, "climate.ch4_emissions", 311_589), "Check its unit"),
        (lambda: Fair(other_forcing=0).distributions(), "same aerosols"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dice2023 pays for abating other gases")
def test_what_is_idle_or_easily_mistaken_is_pointed_out(build, message):
    with pytest.warns(IamkitWarning, match=message):
        build()


def test_a_distribution_of_one_parameter_is_pointed_out():
    with pytest.warns(IamkitWarning, match="whole members"):
        Scenario(Dice2016(climate=Fair(kappa1=1.3))).with_parameters({"model.climate.kappa1": stats.uniform(1, 1)})


@pytest.mark.filterwarnings("ignore:Dice2023 pays for abating other gases")
def test_the_gas_ratio_still_counts_in_dice2023():
    assert changed(Dice2023, "other_gases.gas_ratio", 1).model.other_gases.gas_ratio == 1


@pytest.mark.slow
def test_the_toy_economy_gets_the_packages_social_costs():
    result = Scenario(Toy()).attach(iamkit.SocialCostOfCarbon()).simulate()
    ours = [result[name][0] for name in ("scc", "social_cost_of_ch4", "social_cost_of_n2o")]
    np.testing.assert_allclose(ours, [101.804, 2919.26, 37916.3], rtol=1e-4)


@pytest.mark.slow
def test_a_study_file_names_it(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        optimize = false
        figures = ["temperature"]
        [models.dice2016]
        grid = { start = 2015, end = 2115, step = 5 }
        parameters."model.climate" = { type = "fair", member = 1234 }
        [variants.plain]
        """
    )
    iamkit.run_study(tmp_path / "study.toml", tmp_path / "out")
    (case,) = (tmp_path / "out" / "cases").glob("*.nc")
    assert iamkit.load(case).scenario.model.climate == Fair(member=1234)
