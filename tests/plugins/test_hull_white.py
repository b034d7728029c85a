import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import iamkit
from iamkit_dice import Dice2016
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp
from support import ANNUAL, RAMP, RANDOM, SHORT, UNEVEN, close, refused


def bond_price(plugin, start, end, short_rate):
    setting = iamkit.Setting(Dice2016(), ANNUAL.grid, bond_horizon=end - start, curve=iamkit.ConstantRate(0.015))
    drivers = {name: array[start] for name, array in plugin.drivers(setting).items()}
    step = iamkit.Step(
        index=start, year=2015 + start, time=start, length=1, drivers=drivers, short_rate=jnp.asarray(short_rate)
    )
    return plugin.bond_prices(None, step)[-1]


def test_the_bond_price_of_the_specification():
    close(bond_price(HullWhite(0.02, 0.003), 40, 100, 0.02841143413480239), 0.22804482664, 1e-10)


@pytest.mark.slow
@given(st.floats(0.001, 0.5), st.floats(1e-4, 0.006), st.integers(0, 300), st.floats(-0.03, 0.08))
def test_bond_prices_agree_with_quantlib(a, sigma, start, rate):
    curve = QuantLib.FlatForward(0, QuantLib.NullCalendar(), 0.015, QuantLib.Actual365Fixed())
    curve.enableExtrapolation()
    theirs = QuantLib.HullWhite(QuantLib.YieldTermStructureHandle(curve), a, sigma).discountBond(
        start, start + 60, rate
    )
    close(bond_price(HullWhite(a, sigma), start, start + 60, rate), theirs, 1e-8)


def test_the_short_rate_has_the_stated_law():
    result = RANDOM.simulate(paths=8192, keep=["short_rate"])
    rates = result["short_rate"].sel(year=2115)
    close([rates.mean(), rates.std()], [0.0234, 0.0149], 0, 1e-4)
    close(result["discount_rescaling"].sel(year=slice(2115)), 1, 3e-3)


@pytest.mark.parametrize("a", [0.0, 1e-9, 0.004, 0.3])
def test_the_variance_of_the_integral_is_exact_on_an_uneven_grid(a):
    setting = iamkit.Setting(Dice2016(), UNEVEN)
    lift = HullWhite(a, 0.001, "mean_rate").expected_discount_factors(setting) / setting.discount_factors
    variance = quad(lambda u: (0.001 * (-np.expm1(-a * u) / a if a else u)) ** 2, 0, 205, epsrel=1e-13)[0]
    close(2 * np.log(lift[-1]), variance, 1e-10)


@pytest.mark.slow
def test_piecewise_constant_coefficients():
    plugin = HullWhite({2015: 0.0, 2100: 0.05}, {2015: 0.0, 2050: 0.002, 2100: 0.0})
    rates = SHORT.attach(plugin, Ramp()).simulate(paths=2048, keep=["short_rate"])["short_rate"].std("path")
    close(rates.sel(year=2050), 0, 0, 1e-15)
    close(rates.sel(year=2100), 0.002 * np.sqrt(50), 0.02)
    close(rates.sel(year=2130) / rates.sel(year=2100), np.exp(-0.05 * 30), 1e-9)
    with refused("2051, inside a step"):
        SHORT.attach(HullWhite(volatility={2015: 0.001, 2051: 0.002}))


def test_zero_volatility_changes_nothing():
    still, plain = (
        RANDOM.with_parameters({"hull_white.volatility": 0}).simulate(paths=3),
        RANDOM.without(HullWhite).simulate(),
    )
    for name, expected in plain.data.items():
        close(still[name].isel(path=1), expected)


@pytest.mark.slow
@given(st.floats(0, 0.2), st.floats(0, 0.004), st.integers(0, 2**40), st.sampled_from([1, 2, 7, 33]))
def test_a_deterministic_policy_keeps_its_welfare(a, sigma, seed, paths):
    result = RAMP.attach(HullWhite(a, sigma)).simulate(paths=paths, seed=seed)
    close(result.welfare, RAMP.simulate().welfare)
    close(result["discount_factor"].mean("path"), np.exp(-0.015 * UNEVEN.times))
    assert paths == 1 or result["welfare_standard_error"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "time"), [(0.001, 107.9), (0.002, 93.2), (0.003, 66.9)])
def test_volatility_brings_abatement_forward_if_the_mean_rate_is_held(sigma, time):
    result = ANNUAL.attach(HullWhite(volatility=sigma, fit="mean_rate"), Ramp()).optimize(paths=16, means=[])
    close(result.scenario.get(Ramp).full_abatement_time, time, 0, 0.06)


def test_bad_fields():
    with refused("volatility is -0.001, but must be finite and at least 0"):
        HullWhite(volatility=-0.001)
    with refused("mean_reversion is nan"):
        HullWhite(mean_reversion=float("nan"))
    with refused("Did you mean 'mean_rate'"):
        HullWhite(fit="mean")
    with refused("Lower its volatility"):
        RANDOM.with_parameters({"hull_white.volatility": 0.1, "hull_white.mean_reversion": 0}).simulate(paths=4)
