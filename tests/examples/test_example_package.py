import numpy as np
import pytest

import iamkit
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from support import DICE, RAMP, RANDOM, close, example_package, present_value

example = example_package()


def test_golosov_matches_its_closed_form():
    beta, long = 0.985**10, iamkit.TimeGrid.regular(2010, 3510, 10)
    data = (
        iamkit.Scenario(example.Golosov(), long)
        .attach(iamkit.SocialCostOfCarbon())
        .optimize()
        .data.isel(year=slice(20))
    )
    close(data.savings_rate, 0.3 * beta, 1e-6)
    per_output = 2.379e-5 * (0.2 / (1 - beta) + 0.8 * 0.393 / (1 - (1 - 0.0228) * beta))
    close(data.scc / 1000 / (10 * data.net_output), per_output, 1e-6)


def test_the_fund_evens_out_costs_and_keeps_their_present_value():
    result = RAMP.attach(example.ClimateFund(0.035)).simulate()
    close(result["cost_per_gdp"].sel(year=slice(2100)), 0.035)
    close(
        present_value(result, "total_cost"),
        present_value(result, "raw_abatement_cost") + present_value(result, "raw_damage_cost"),
    )
    assert result["fund_balance"].min() >= -1e-9


@pytest.mark.slow
def test_a_limit_on_a_plugins_variable_and_a_strangers_constraint():
    plugins = example.EmittedSoFar(), iamkit.Limit("emitted", upper=2000), example.SpeedLimit(0.02)
    result = DICE.attach(*plugins).optimize()
    close(result["emitted"].max(), 2000, 0, 1e-6)
    close(np.diff(result["abatement_rate"]).max(), 0.1, 0, 1e-6)


@pytest.mark.slow
def test_a_strangers_policy_curve_and_objective_are_optimised():
    scenario = DICE.attach(example.SCurve(), example.GammaDiscounting(), example.MeanDeviation(), example.RandomWalk())
    result = scenario.optimize(paths=16)
    close(result.solver.objective, result.welfare - 0.1 * result["welfare"].std())
    assert result.scenario.get(example.SCurve) != example.SCurve()


@pytest.mark.slow
def test_the_random_walk_is_hull_white_without_mean_reversion():
    funded = RANDOM.without(HullWhite).attach(AbatementFunding(40))
    ours, theirs = (funded.attach(rates).simulate(paths=8) for rates in (HullWhite(0, 2e-4), example.RandomWalk(2e-4)))
    for name in ("short_rate", "discount_factor", "abatement_cost"):
        close(ours[name], theirs[name], 1e-9)


@pytest.mark.slow
def test_adaptation_is_bought_until_its_marginal_cost_is_the_damage():
    result = iamkit.Scenario(example.Golosov()).attach(example.Adaptation(0.1)).optimize()
    data = result.data.isel(year=slice(20))
    close(2 * 0.1 * data.protection * data.gross_output, data.damage_cost / (1 - data.protection), 1e-5)
