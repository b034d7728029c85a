"""A setting takes effect, or the user is told once. Any other warning fails these tests."""

import attrs
import jax.numpy as jnp
import pytest
from scipy import stats

import iamkit
from iamkit.testing._fixtures import SmallModel
from iamkit_climate import HowardSternerDamage, NordhausDamage
from iamkit_dice import Dice2013, Dice2016, Dice2023, Preferences
from iamkit_rice import Rice2010
from support import DICE, RAMP, close, ours

RHO, CURVE, GROWTH = "model.preferences.time_preference", iamkit.ConstantRate(0.02), "model.economy.productivity_growth"
TABLE = {"model.economy.productivity": {2000: 5.0, 2700: 50.0}}


def told(message, action):
    with pytest.warns(iamkit.IamkitWarning, match=message) as caught:
        answer = action()
    assert len(ours(caught)) == 1
    return answer


@attrs.frozen
class Stranger(SmallModel):
    impatience: float = 0.02
    unused: float = 1.0

    def discount_factors(self, times):
        return jnp.exp(-self.impatience * times)


@attrs.frozen
class Threshold(iamkit.CostTransformation):
    level: float = 2.05
    slope: float = 0.01
    loss: float = 0.0

    def update(self, costs, state, step):
        excess = step.state["temperature"] - self.level
        share = self.slope * jnp.maximum(excess, 0) + jnp.where(excess > 0, self.loss, 0)
        return costs | {"damage_cost": costs["damage_cost"] + share * step.gross_output}, state


SMALL = iamkit.Scenario(Stranger())


@pytest.mark.parametrize("value", [0.03, stats.uniform(0.01, 0.02)])
def test_a_time_preference_under_a_curve_in_either_order(value):
    message = f"{RHO} is overridden: ConstantRate replaces .* still moves .* savings_rate"
    told(message, lambda: DICE.attach(CURVE).with_parameters({RHO: value}))
    scenario = told(message, lambda: DICE.with_parameters({RHO: value}).attach(CURVE))
    scenario.attach(iamkit.SocialCostOfCarbon()).with_parameters({"model.climate.sensitivity": 4})


def test_a_time_preference_from_the_constructor_of_any_model():
    told(RHO, lambda: iamkit.Scenario(Dice2016(preferences=Preferences(time_preference=0.03))).attach(CURVE))
    told("model.impatience .* discounting. Change", lambda: iamkit.Scenario(Stranger(0.03)).attach(CURVE))


@pytest.mark.slow
def test_only_what_the_discounting_alone_reads_is_overridden():
    dice = iamkit.Scenario(Dice2023()).attach(CURVE).with_parameters({"model.preferences.elasticity": 1.2})
    told("climate_beta", lambda: dice.with_parameters({"model.preferences.climate_beta": 1}))
    told("discounting. Change", lambda: iamkit.Scenario(Rice2010()).attach(CURVE).with_parameters({RHO: 0.001}))


@pytest.mark.slow
@pytest.mark.parametrize("model", [Dice2013, Dice2016, Dice2023])
def test_a_field_that_another_overrides(model):
    plain, message = iamkit.Scenario(model()), f"{GROWTH} is overridden: model.economy.productivity is given"
    told(message, lambda: plain.with_parameters({GROWTH: 0.05}).with_parameters(TABLE))
    scenario = told(message, lambda: plain.with_parameters(TABLE).with_parameters({GROWTH: 0.05}))
    told(message, lambda: iamkit.Scenario(scenario.model))
    scenario.attach(CURVE)


def test_a_loaded_result_does_not_warn_again(tmp_path):
    scenario = told(RHO, lambda: RAMP.with_parameters({RHO: 0.03}))
    scenario.simulate().save(tmp_path / "result.nc")
    assert iamkit.load(tmp_path / "result.nc").scenario == scenario


@pytest.mark.slow
def test_a_tail_of_one_path():
    risky = RAMP.attach(iamkit.ExpectedShortfall(), iamkit.Limit("temperature", upper=9, tail=0.1))
    told("ExpectedShortfall.* and `tail` of Limit", risky.optimize)


def test_sweeps_name_an_idle_axis_once():
    told(f"{RHO} is overridden", lambda: iamkit.sweep(RAMP, {RHO: [0.001, 0.02, 0.03]}))
    axes = {"model.unused": [1, 2], "model.impatience": [0.01, 0.02]}
    told("model.unused changes nothing", lambda: iamkit.sweep(SMALL, axes))


@pytest.mark.slow
def test_an_idle_axis_of_optimised_cases():
    axes = {"model.unused": [1, 2], "model.impatience": [0.01, 0.02]}
    told("model.unused changes nothing", lambda: iamkit.sweep(SMALL, axes, optimize=True))


@pytest.mark.slow
def test_a_swept_part_takes_other_axes_and_says_what_it_drops():
    parts, value = {"model.damage": [NordhausDamage(), HowardSternerDamage()]}, {"model.damage.coefficient": 0.004}
    told("replaces model.damage.*coefficient", lambda: iamkit.sweep(RAMP.with_parameters(value), parts))
    data = iamkit.sweep(RAMP, {"model.damage.coefficient": [0.004], "model.damage": [NordhausDamage()]})
    close(data["welfare"].item(), RAMP.with_parameters(value).simulate().welfare)


@pytest.mark.slow
def test_a_sweep_keeps_its_sampling_when_the_first_case_is_certain():
    path, law = "model.impatience", stats.uniform(0.01, 0.02)
    options = {"paths": 8, "sampling": "latin_hypercube"}
    with pytest.warns(iamkit.IamkitWarning, match="has no effect"):
        data = iamkit.sweep(SMALL, {path: [0.02, law]}, **options)
    close(data["welfare"][1].mean(), SMALL.with_parameters({path: law}).simulate(**options).welfare)


@pytest.mark.slow
def test_derivatives_name_a_parameter_without_effect():
    told("not depend on model.unused", lambda: iamkit.derivatives(SMALL, parameters=["model.unused"]))
    told("impatience is overridden", lambda: iamkit.derivatives(SMALL.attach(CURVE), parameters="model.impatience"))
    assert iamkit.derivatives(SMALL)["derivative"].sel(parameter="model.unused") == 0


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [None, ["threshold.level"]])
def test_derivatives_tell_a_jump_from_a_kink(parameters):
    kinked = SMALL.attach(Threshold())
    assert iamkit.derivatives(kinked, parameters=parameters)["derivative"].sel(parameter="threshold.level") > 0
    jumping = kinked.with_parameters({"threshold.loss": 0.05})
    told("welfare jumps within 5% of .*threshold.level", lambda: iamkit.derivatives(jumping, parameters=parameters))


@pytest.mark.slow
def test_derivatives_heed_declared_jumps():
    declared = attrs.frozen(type("Declared", (Threshold,), {"has_jumps": True}))()
    told("Declared has jumps", lambda: iamkit.derivatives(SMALL.attach(declared), parameters="declared.slope"))


@pytest.mark.slow
def test_derivatives_find_the_many_small_jumps_of_a_sample():
    laws = {"threshold.loss": 0.05, "threshold.level": stats.uniform(1.3, 2)}
    risky = SMALL.attach(Threshold(), iamkit.Constant("abatement_rate", 0.3)).with_parameters(laws)
    told("welfare jumps", lambda: iamkit.derivatives(risky, parameters="constant.abatement_rate.value", paths=512))
