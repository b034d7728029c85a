import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import iamkit
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp
from support import DICE, RAMP, RANDOM, SHORT, UNEVEN, close, refused


def test_curves():
    bare = RAMP.without(iamkit.ConstantRate)
    close(
        bare.attach(iamkit.ConstantRate(0.015, "annual")).simulate()["discount_factor"],
        bare.simulate()["discount_factor"],
    )
    result = bare.attach(iamkit.ZeroCurve({2015: 0.02, 2215: 0.01})).simulate()
    close(result["discount_factor"], np.exp(-(0.02 - UNEVEN.times / 20_000) * UNEVEN.times))
    with refused('covers 2015 to 2100.*extend="hold"'):
        bare.attach(iamkit.ZeroCurve({2015: 0.02, 2100: 0.01}))
    with refused("rate is 1.5"):
        iamkit.ConstantRate(1.5)


def test_prescribed_takes_arrays_and_tables():
    expected = np.interp(UNEVEN.years, [2015, 2215], [0.1, 1.1])
    series = pd.Series({2215: 1.1, 2015: 0.1}).rename_axis("year")
    for values in (expected, series.to_dict(), series, series.to_xarray()):
        close(SHORT.attach(iamkit.Prescribed("abatement_rate", values)).simulate()["abatement_rate"], expected)
    with refused(r"shape \(2,\) do not fit"):
        SHORT.attach(iamkit.Prescribed("abatement_rate", [0.1, 0.2]))


def test_free_form_keeps_the_models_bounds_and_tightens_them():
    rate = DICE.attach(iamkit.FreeForm("abatement_rate", upper=1.1)).optimize()["abatement_rate"]
    assert (rate[0], rate.sel(year=2155), rate.max()) == (0.03, 1, 1.1)
    with refused("no value is left in 2015"):
        DICE.attach(iamkit.FreeForm("abatement_rate", lower=0.1))


def test_a_carbon_price_is_the_marginal_cost():
    result = SHORT.attach(iamkit.CarbonPrice(20, growth=0.02)).simulate()
    below = result["abatement_rate"].values < 1
    assert 0 < below.sum() < len(below)
    close(result["carbon_price"][below], 20 * 1.02 ** UNEVEN.times[below])


@pytest.mark.slow
def test_a_users_function_is_fitted_like_a_shipped_policy():
    def ramp(step, time):
        return jnp.minimum(0.03 + 0.97 * step.time / time, 1)

    result = SHORT.attach(iamkit.CustomPolicy("abatement_rate", ramp, {"time": 80}, {"time": (10, 300)})).optimize()
    close(
        result.scenario.get(iamkit.CustomPolicy).parameters["time"],
        RAMP.optimize().scenario.get(Ramp).full_abatement_time,
        1e-5,
    )
    with refused("CustomPolicy.decide failed.*jnp.where"):
        SHORT.attach(iamkit.CustomPolicy("abatement_rate", lambda step: 1.0 if step.year > 2050 else 0.0)).simulate()


@pytest.mark.slow
def test_the_scc_holds_a_reacting_policy_fixed():
    reacting = SHORT.attach(
        iamkit.CustomPolicy("abatement_rate", lambda step: step.state["temperature"] / 4), iamkit.SocialCostOfCarbon()
    )
    result = reacting.simulate()
    fixed = SHORT.attach(iamkit.Prescribed("abatement_rate", result["abatement_rate"]), iamkit.SocialCostOfCarbon())
    close(result["scc"], fixed.simulate()["scc"], 1e-10)


@pytest.mark.slow
def test_feedback_on_the_rate_beats_a_fixed_path():
    fixed = SHORT.attach(iamkit.FreeForm("abatement_rate")).optimize()
    result = SHORT.attach(HullWhite(), iamkit.RateFeedback("abatement_rate")).optimize(paths=512)
    assert result.scenario.get(iamkit.RateFeedback).feedback < -1
    assert result.welfare > fixed.welfare + 1


@pytest.mark.slow
def test_a_shadow_price_is_the_gain_from_loosening_the_limit():
    def solve(upper):
        return DICE.attach(iamkit.Limit("temperature", upper=upper, years=(2050, 2100))).optimize()

    result = solve(3.0)
    close(result["temperature_shadow_price"].sum(), (solve(3.01).welfare - solve(2.99).welfare) / 0.02, 1e-3)
    close(result["temperature"].sel(year=2100), 3, 0, 1e-6)
    assert result["temperature"].max() > 3.3
    assert (result["temperature_shadow_price"].drop_sel(year=2100) == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("tail", [None, 0.125])
def test_a_limit_under_uncertainty(tail):
    limit = iamkit.Limit("temperature", upper=3.6, tail=tail)
    result = RANDOM.attach(limit, iamkit.SocialCostOfCarbon()).optimize(paths=64)
    ordered = np.sort(result["temperature"].values, axis=1)
    close(ordered[:, -8 if tail else 0 :].mean(axis=1).max(), 3.6, 0, 1e-6)
    with_price = result["certainty_equivalent_scc"][0]
    assert with_price > 1.05 * result.scenario.simulate(paths=64)["certainty_equivalent_scc"][0]


@pytest.mark.slow
def test_a_lower_limit_and_a_limit_by_table():
    limits = (
        iamkit.Limit("emissions", lower=0),
        iamkit.Limit("abatement_rate", lower={2020: 0.3, 2050: 0.9}, years=(2020, 2050)),
    )
    result = DICE.attach(*limits).optimize()
    close(result["emissions"].min(), 0, 0, 1e-6)
    close(result["abatement_rate"].sel(year=[2020, 2035, 2050]), [0.3, 0.6, 0.9], 0, 1e-6)


def test_simulate_says_when_a_limit_is_missed():
    with pytest.warns(iamkit.IamkitWarning, match="does not enforce limits"):
        RAMP.attach(iamkit.Limit("temperature", upper=2)).simulate()
    for options, message in [
        ({}, "limits nothing"),
        ({"lower": 3, "upper": 2}, "above"),
        ({"upper": 2, "years": (0, 85)}, "no step"),
    ]:
        with refused(message):
            RAMP.attach(iamkit.Limit("temperature", **options))


@pytest.mark.slow
@pytest.mark.parametrize("weight", [1, 0.5])
def test_expected_shortfall(weight):
    def objective(result):
        return weight * np.sort(result["welfare"])[:8].mean() + (1 - weight) * result.welfare

    cautious, neutral = (
        RANDOM.attach(iamkit.ExpectedShortfall(0.125, weight)).optimize(paths=64),
        RANDOM.optimize(paths=64),
    )
    close(cautious.solver.objective, objective(cautious))
    assert objective(cautious) > objective(neutral)
    assert cautious.welfare < neutral.welfare
    assert cautious.scenario.get(RateLinkedRamp) != neutral.scenario.get(RateLinkedRamp)


def test_a_function_that_reads_an_outside_value_is_not_left_stale():
    def rule(step):
        return level

    scenario = SHORT.attach(iamkit.CustomPolicy("abatement_rate", rule))
    for level in (0.2, 0.7):
        close(scenario.simulate()["abatement_rate"], level)
