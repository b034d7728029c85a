"""A part's defaults are those of DICE-2016R, and another model says so."""

import pickle

import attrs
import pytest

import iamkit
from iamkit_climate import BoxClimate, HowardSternerDamage, InitialClimate, NordhausDamage, WeitzmanDamage
from iamkit_dice import Dice2013, Dice2016, Dice2023, Economy, Preferences
from iamkit_rice import Rice2010
from support import ours


@pytest.mark.parametrize(
    ("model", "name", "part", "unasked"),
    [
        (Dice2023, "damage", NordhausDamage(), r"own: coefficient=0.00236 \(for 0.003467\)\."),
        (Dice2023, "economy", Economy(depreciation=0.05), r"initial_capital=223 \(for 295\), initial_population"),
        (Dice2023, "preferences", Preferences(time_preference=0.02), r"own: elasticity=1.45 \(for 0.95\)\."),
        (Dice2013, "climate", BoxClimate(sensitivity=3), r"own: doubling_forcing=3.6813 \(for 3.8\)"),
    ],
)
def test_values_that_come_unasked_are_named_once(model, name, part, unasked):
    with pytest.warns(iamkit.IamkitWarning, match=unasked) as caught:
        swapped = iamkit.Scenario(model()).with_parameters({f"model.{name}": part})
    assert len(ours(caught)) == 1
    assert getattr(swapped.with_parameters({"model.abatement_limit": 1.1}).model, name) == part
    with pytest.warns(iamkit.IamkitWarning, match=unasked):
        model(**{name: part})


def test_a_fresh_start_in_rice():
    with pytest.warns(iamkit.IamkitWarning, match=r"atmospheric_carbon=851 \(for 787\)"):
        Rice2010(climate=BoxClimate(), initial_climate=InitialClimate(temperature=0.9))


@pytest.mark.filterwarnings("error::iamkit.IamkitWarning")
@pytest.mark.parametrize(
    "parts",
    [
        {"damage": NordhausDamage(coefficient=0.00236)},
        {"damage": HowardSternerDamage()},
        {"damage": WeitzmanDamage()},
        {"climate": BoxClimate()},
        {"economy": Dice2016().economy},
        {"economy": attrs.evolve(Dice2023().economy, depreciation=0.05)},
    ],
)
def test_what_was_asked_for_gives_no_warning(parts):
    model = Dice2023(**parts)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.slow
@pytest.mark.filterwarnings("error::iamkit.IamkitWarning")
def test_a_saved_scenario_states_every_value(tmp_path):
    with pytest.warns(iamkit.IamkitWarning):
        scenario = iamkit.Scenario(Dice2013(damage=NordhausDamage()))
    scenario.simulate().save(tmp_path / "run.nc")
    assert iamkit.load(tmp_path / "run.nc").scenario == scenario
