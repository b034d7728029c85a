import pickle
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import stats

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2016
from iamkit_equity import CohortBurden
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_market_model import MarketModel
from iamkit_ramps import Ramp, RateLinkedRamp
from support import DICE, RAMP, RANDOM, SHORT, close, refused


def test_a_scenario_never_changes():
    before = pickle.loads(pickle.dumps(RAMP))
    RAMP.attach(HullWhite()), RAMP.without(Ramp), RAMP.with_parameters({"model.climate.sensitivity": 4})
    RAMP.simulate(), RAMP.optimize()
    assert before == RAMP != RAMP.optimize().scenario
    with pytest.raises(AttributeError):
        RAMP.grid = None


def test_arrays_are_copied_in():
    values = np.full(len(SHORT.grid), 0.5)
    scenario = SHORT.attach(iamkit.Prescribed("abatement_rate", values))
    values[:] = 0
    close(scenario.simulate()["abatement_rate"], 0.5)


def test_every_parameter_can_be_read_and_set():
    parameters = RANDOM.parameters()
    assert {
        "model.climate.sensitivity": 3.1,
        "model.damage.coefficient": 0.00236,
        "hull_white.volatility": 0.003,
    }.items() <= parameters.items()
    assert RANDOM.with_parameters(parameters) == RANDOM
    assert RANDOM.with_parameters({"hull_white.volatility": 0.001}).get(HullWhite).volatility == 0.001


def test_a_fitted_scenario_runs_again_and_its_default_policies_can_be_replaced():
    result = DICE.optimize()
    assert result.scenario.simulate().data.equals(result.data)
    fitted = result.scenario.get(iamkit.FreeForm, control="savings_rate").values
    close(result.scenario.attach(Ramp()).simulate()["savings_rate"], fitted)


def test_repr_shows_each_hook_in_order():
    text = repr(RANDOM.attach(DefaultCompensation(factor=2), AbatementFunding(20)))
    assert "discounting          HullWhite()" in text
    assert "cost_transformation  DefaultCompensation(factor=2.0)\n" + 23 * " " + "AbatementFunding(years=20.0)" in text


def test_namesakes_are_numbered_and_their_distributions_follow_them():
    @attrs.frozen
    class Other(iamkit.Limit):
        pass

    law = stats.uniform(3, 1)
    both = RAMP.attach(Other("temperature", upper=9), iamkit.Limit("temperature", upper=8))
    alone = both.with_parameters({"limit.temperature_2.upper": 7}).without(Other)
    assert alone.parameters()["limit.temperature.upper"] == 7
    uncertain = RAMP.with_parameters({"ramp.full_abatement_time": law})
    assert "path" not in uncertain.without(Ramp).attach(Ramp()).simulate().data.dims


def test_a_plugin_can_answer_hooks_with_its_fields_and_each_hook_runs_once():
    calls = []

    @attrs.frozen
    class Package(iamkit.Plugin):
        ramp: Ramp = Ramp()

        @iamkit.hookimpl
        def policy(self):
            calls.append(1)
            return self.ramp

    scenario = SHORT.attach(Package())
    close(scenario.simulate().welfare, RAMP.simulate().welfare)
    assert len(calls) == 1
    fitted = scenario.optimize().scenario.parameters()["package.ramp.full_abatement_time"]
    close(fitted, RAMP.optimize().scenario.get(Ramp).full_abatement_time)


@attrs.frozen
class MisspeltHook(iamkit.Plugin):
    @iamkit.hookimpl
    def cost_transfromation(self):
        return self


@attrs.frozen
class MisspeltMethod(Ramp):
    def free_parameter(self, setting):
        return {}


@attrs.frozen
class Factory(iamkit.Plugin):
    @iamkit.hookimpl
    def policy(self):
        return Ramp()


class Undecorated(iamkit.Policy):
    control: ClassVar[str] = "abatement_rate"
    level: float = 0.5

    def decide(self, step):
        return self.level


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: RAMP.attach(RateLinkedRamp()), r"Ramp\(\) and RateLinkedRamp\(\) both fill.*without\(Ramp\)"),
        (lambda: RANDOM.attach(MarketModel()), r"HullWhite\(\) and MarketModel\(\) both fill the discounting"),
        (lambda: RAMP.attach(iamkit.ConstantRate(0.02)), "both fill the discount_curve"),
        (lambda: RAMP.attach(Ramp()), "attached twice"),
        (lambda: RAMP.attach(CohortBurden(), CohortBurden(70)), "CohortBurden and CohortBurden both define"),
        (lambda: DICE.attach(iamkit.Constant("saving_rate", 0.2)), "Dice2016.*Did you mean 'savings_rate'"),
        (lambda: DICE.attach(iamkit.Limit("temprature", upper=3)), "Did you mean 'temperature'"),
        (lambda: DICE.attach(MisspeltHook()), "Did you mean 'cost_transformation'"),
        (lambda: DICE.attach(MisspeltMethod()), "Did you mean 'free_parameters'"),
        (lambda: DICE.attach(Factory()), "itself or one of its fields"),
        (lambda: DICE.attach(Undecorated()), "@attrs.frozen"),
        (lambda: DICE.attach(iamkit.CostTransformation()), "lacks update"),
        (
            lambda: DICE.attach(iamkit.Limit("forcing", upper=9)).with_parameters(
                {"limit.forcing.upper": stats.norm(9)}
            ),
            "all paths together",
        ),
        (lambda: DICE.attach(Ramp), "Attach an instance"),
        (lambda: DICE.attach("ramp"), "not a plug-in"),
        (lambda: DICE.without(Ramp), "No Ramp is attached"),
        (lambda: DICE.get(iamkit.FreeForm), "Pick one by a field"),
        (lambda: DICE.with_parameters({"model.climate.sensitivty": 3}), "Did you mean 'model.climate.sensitivity'"),
        (lambda: DICE.with_parameters({"model.climate.sensitivity": np.nan}), "is nan, but must be finite"),
        (lambda: DICE.with_parameters({"model.climate.sensitivity": "3"}), "Give a number"),
        (lambda: DICE.with_parameters({"model.climate.sensitivity": [3, 4]}), "Give a number"),
        (lambda: iamkit.Scenario(Dice2016), "an instance of iamkit.Model"),
        (lambda: iamkit.Scenario(Dice2016(), [2015, 2020]), "Use TimeGrid"),
        (lambda: iamkit.TimeGrid([2015, 2020, 2020]), "must increase, but 2020 follows 2020"),
        (lambda: iamkit.TimeGrid([2015]), "at least two"),
        (lambda: iamkit.TimeGrid.regular(2015, 2100, 0), "step > 0"),
        (lambda: iamkit.TimeGrid.regular(2015, 2101, 5), "End at 2100"),
        (lambda: iamkit.TimeGrid.regular(2015, 2515, 1e-9), "may have 100,000 steps"),
        (lambda: RANDOM.simulate(paths=0), "paths is 0"),
        (lambda: RAMP.optimize(paths=2.5), "whole number"),
        (lambda: RANDOM.simulate(seed=-1), "seed is -1"),
        (lambda: RANDOM.simulate(keep=["temp"]), "Did you mean 'temperature'"),
        (lambda: RANDOM.simulate(paths=10**8), "from 1 to 10,000,000"),
        (lambda: RAMP.optimize(method="bfgs"), "Did you mean 'lbfgs'"),
        (lambda: SHORT.attach(iamkit.Constant("abatement_rate", 0.5)).optimize(), "Use `simulate`"),
        (lambda: RAMP.simulate()["temprature"], "Did you mean 'temperature'"),
        (lambda: RAMP.simulate()[["temperature", "emissions"]], "Pick several from `result.data`"),
        (lambda: RANDOM.simulate(keep=True), "a name or a list of names"),
        (lambda: DICE.attach([Ramp()]), "Unpack the list"),
        (lambda: DICE.attach(DICE.model.damage), "A part belongs in its model"),
        (lambda: iamkit.derivatives(RAMP.simulate()), "Pass `result.scenario`"),
        (lambda: iamkit.sweep(Dice2016(), {"model.climate.sensitivity": [3]}), r"Pass iamkit.Scenario\(model\)"),
        (lambda: iamkit.summarize(RAMP.simulate().data, "temperature"), "is a Dataset"),
        (lambda: iamkit.Case(RAMP, keep="temprature"), "Did you mean 'temperature'"),
        (lambda: iamkit.Case(RAMP, optimize="no"), "True or False"),
        (lambda: iamkit.run_cases({"ramp": RAMP}, "unused"), "a dict of cases"),
        (lambda: iamkit.load(None), "None is not a path"),
    ],
)
def test_a_mistake_names_its_cause_and_remedy(mistake, message):
    with refused(message):
        mistake()


def test_a_request_beyond_memory_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr("iamkit._basics.resources._available_memory", lambda: 10**9)
    with refused(r"needs about \d+\.\d GB.*keep="):
        RANDOM.optimize(paths=10**7)


@pytest.mark.parametrize("kind", [iamkit.Limit, iamkit.FreeForm])
def test_a_bound_must_say_which_side_it_is(kind):
    with pytest.raises(TypeError, match="positional"):
        kind("abatement_rate", 0.5)
