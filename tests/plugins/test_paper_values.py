"""Values of the paper's experiments from an independent calculation whose DICE core matches finmath-lib."""

import numpy as np
import pytest

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp
from support import ANNUAL, close

FREE = ANNUAL.attach(iamkit.FreeForm("abatement_rate", upper=1.0))


def rounds_to(actual, printed):
    """Assert agreement with a figure to the digits to which it is given."""
    close(float(actual), float(printed), 0, 0.51 * 10.0 ** -len(printed.partition(".")[2]))


def full_abatement_from(result):
    return int(np.argmax(result["abatement_rate"].values == 1))


@pytest.mark.parametrize(
    ("plugins", "expected"),
    [
        ((), ("112.722", "490491.867", "4.108", "4.006")),
        ((AbatementFunding(20, "bullet"),), ("83.55", "490740.9", "3.94", "3.21")),
        ((AbatementFunding(60),), ("75.15", "490827.3", "3.71", "3.06")),
    ],
)
def test_ramps(plugins, expected):
    result = ANNUAL.attach(Ramp(), *plugins).optimize()
    cost = 100 * result["cost_per_gdp"]
    measured = result.scenario.get(Ramp).full_abatement_time, result.welfare, cost.max(), cost[200]
    for actual, printed in zip(measured, expected, strict=True):
        rounds_to(actual, printed)


@pytest.mark.parametrize(("rate", "time"), [(0.005, "60.74"), (0.01, "87.82"), (0.02, "138.000"), (0.03, "196.91")])
def test_ramp_times_by_rate_even_on_a_kink(rate, time):
    result = ANNUAL.attach(Ramp()).with_parameters({"constant_rate.rate": rate}).optimize()
    rounds_to(result.scenario.get(Ramp).full_abatement_time, time)


@pytest.mark.slow
def test_free_form():
    result = FREE.optimize()
    rounds_to(result.welfare, "490511.769")
    rounds_to(100 * result["cost_per_gdp"].max(), "4.087")
    rounds_to(100 * result["cost_per_gdp"][200], "3.976")
    assert full_abatement_from(result) == 106
    assert result.solver.iterations < 40


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "damage", "cost", "later"),
    [
        ({}, "3.00", "3.65", (81, 490440, "3.17")),
        ({"basis": "total"}, "2.79", "2.99", (173, 490200, "2.94")),
    ],
)
def test_readings_of_default_compensation(options, damage, cost, later):
    result = FREE.attach(DefaultCompensation(**options)).optimize()
    before = 100 * (result["total_cost"] - result["compensation_cost"]) / result["gross_output"]
    rounds_to(100 * (result["damage_cost"] / result["gross_output"]).max(), damage)
    rounds_to(before.max(), cost)
    close([full_abatement_from(result), result.welfare], later[:2], 0, 1)
    rounds_to(before[200], later[2])


@pytest.mark.slow
def test_the_literal_step_has_two_local_optima():
    with pytest.warns(iamkit.IamkitWarning, match="DefaultCompensation can create local optima"):
        best = FREE.attach(DefaultCompensation(factor=1.1, shape="step")).optimize()
    close(best.solver.optima, [490437.7, 490430.1], 0, 0.05)
    close(best.welfare, best.solver.optima[0])
    rounds_to(100 * (best["damage_cost"] / best["gross_output"]).max(), "2.99")
    rounds_to(100 * ((best["total_cost"] - best["compensation_cost"]) / best["gross_output"]).max(), "3.65")


@pytest.mark.slow
def test_hard_limit():
    result = FREE.attach(iamkit.Limit("cost_per_gdp", upper=0.03)).optimize()
    close(result.welfare, 490220.467, 0, 0.005)
    assert result["cost_per_gdp"].max() <= 0.03 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sigma", "plugins", "expected"),
    [
        (0.003, (), (0.010585, -0.1505, 5.1, 3.8, 6.5)),
        (0.002, (), (0.0108, -0.155, 4.4, 3.7, 5.3)),
        (0.004, (), (0.0103, -0.159, 6.3, 4.3, 8.5)),
        (0.003, (AbatementFunding(60),), (0.0166, -0.25, 4.0, 2.9, 5.4)),
    ],
)
def test_stochastic_optima(sigma, plugins, expected):
    scenario = ANNUAL.attach(HullWhite(0.02, sigma), RateLinkedRamp(), *plugins)
    result = scenario.optimize(paths=10_000, bands=["cost_per_gdp"], means=[])
    policy = result.scenario.get(RateLinkedRamp)
    # The expected values are themselves samples, whose a₁ varies by 4 % between seeds, and more at σ = 0.004.
    close(policy.speed, expected[0], 0.01)
    close(
        [policy.rate_sensitivity, 100 * result["cost_per_gdp"][200], *100 * result["cost_per_gdp_band"][:, 200]],
        expected[1:],
        0.05,
    )
