import attrs
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import iamkit
from iamkit_dice import Dfair, Dice2013, Dice2016, Dice2023, HowardSternerDamage, NordhausDamage, WeitzmanDamage
from support import DICE, RAMP, close, refused


def test_damage_functions_at_their_anchor_points():
    close([WeitzmanDamage().share(6.0), WeitzmanDamage().share(12.0)], [0.5, 0.99], 1e-3)
    close(HowardSternerDamage().share(3.0), 9 * 1.25 * 0.00595, 1e-3)
    close(NordhausDamage(exponent=3, linear=0.01).share(2.0), 0.02 + 8 * 0.00236)


@pytest.mark.parametrize("model", [Dice2013, Dice2016, Dice2023])
def test_swapping_a_part_keeps_every_other_setting(model):
    before = iamkit.Scenario(model()).with_parameters({"model.economy.depreciation": 0.08})
    after = before.with_parameters({"model.damage": WeitzmanDamage(), "model.damage.tipping_scale": 5})
    assert after.model == attrs.evolve(before.model, damage=WeitzmanDamage(tipping_scale=5))
    assert model(damage=WeitzmanDamage()).economy == model().economy


@pytest.mark.slow
def test_dfair_inside_dice2016_starts_from_that_models_climate():
    result, own = iamkit.Scenario(Dice2016(climate=Dfair())).optimize(), DICE.optimize()
    for name in ("temperature", "atmospheric_carbon", "gross_output"):
        close(result[name][0], own[name][0])
    assert 1 < result["temperature"].sel(year=2100) < own["temperature"].sel(year=2100)


@pytest.mark.slow
def test_dfair_is_differentiated_through_its_root():
    scenario, path = iamkit.Scenario(Dice2023()), "model.climate.carbon_feedback"
    exact = iamkit.derivatives(scenario, "temperature", parameters=path)["derivative"][0]
    up, down = (scenario.with_parameters({path: 0.019 + h}).simulate()["temperature"] for h in (1e-7, -1e-7))
    close(exact, (up - down) / 2e-7, 1e-6, 1e-7)


def test_dfair_saturates_where_its_equation_has_no_root():
    hot = iamkit.Scenario(Dice2023()).attach(iamkit.Constant("abatement_rate", 0.0)).simulate()
    close(hot["lifetime_scaling"].max(), 100)


@pytest.mark.slow
def test_dice2023_on_an_annual_grid_stays_near_the_published_one():
    published = iamkit.Scenario(Dice2023()).simulate()
    annual = iamkit.Scenario(Dice2023(), iamkit.TimeGrid.regular(2020, 2425, 1)).simulate()
    close(annual["temperature"].sel(year=[2050, 2100]), published["temperature"].sel(year=[2050, 2100]), 0.05)


@given(st.floats(0.99, 1.01))
@example(1.0)
def test_utility_is_accurate_around_an_elasticity_of_one(elasticity):
    result = RAMP.with_parameters({"model.preferences.elasticity": elasticity}).simulate()
    log = np.log(result["consumption_per_capita"])
    exact = np.expm1((1 - elasticity) * log) / (1 - elasticity) if elasticity != 1 else log
    close(result["utility"], result["population"] * (exact - 1))


@given(st.floats(-3, 3))
def test_extreme_sensitivity_gives_finite_numbers_or_a_clear_error(log_sensitivity):
    try:
        result = RAMP.with_parameters({"model.climate.sensitivity": np.exp(log_sensitivity)}).simulate()
    except iamkit.IamkitError as error:
        outcome = "Raise the climate sensitivity" in str(error) or "costs exceed output" in str(error)
    else:
        outcome = all(np.isfinite(array).all() for array in result.data.values())
    assert outcome


def test_a_negative_eigenvalue_is_refused_only_where_it_needs_a_fractional_power():
    assert np.isfinite(DICE.with_parameters({"model.climate.sensitivity": 0.3}).simulate().welfare)
    with refused("multiples of five years"):
        RAMP.with_parameters({"model.climate.sensitivity": 0.3})


def test_grids_that_the_calibration_does_not_cover_are_refused():
    with refused("Start it in 2015"):
        iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2020, 2100, 5))
    with refused("step of 50 years"):
        iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2515, 50))
    with refused("instance of Damage"):
        Dice2016(damage=0.003)
