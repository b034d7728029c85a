"""Curves by maturity, against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql

from iamkit import Table, TimeGrid, ZeroCurve
from iamkit._builtins.curves import ForwardCurve
from support import DICE, close, refused

GRID = TimeGrid([2015, 2015.2, 2016, 2020, 2044, 2050, 2089, 2100])
MATURITIES, RATES = [1, 30, 75, 100], [0.04, 0.035, 0.03, 0.025]


def dates(times):
    return [ql.Date(1, 1, 2015) + round(365 * time) for time in times]


def factors(kind, rates):
    curve = kind(dates([0, *MATURITIES]), [rates[0], *rates], ql.Actual365Fixed())
    return [curve.discount(date) for date in dates(GRID.boundaries - 2015)]


def test_zero_rates_by_maturity():
    curve = ZeroCurve(Table(MATURITIES, 100 * np.array(RATES), by="maturity", unit="%"))
    close(curve.discount_factors(GRID), factors(ql.ZeroCurve, RATES))


@pytest.mark.parametrize(
    ("table", "holds"),
    [
        (Table(MATURITIES, RATES, by="maturity"), "until"),
        (Table([0, 1, 30, 75], RATES, by="maturity"), "from"),
        (Table([2000, 2016, 2045, 2090], RATES), "from"),
        (Table([2016, 2045, 2090, 2115], RATES), "until"),
    ],
)
def test_forward_rates_that_change_inside_a_step(table, holds):
    close(ForwardCurve(table, holds=holds).discount_factors(GRID), factors(ql.ForwardCurve, RATES))
    annual = [ql.InterestRate(rate, ql.Actual365Fixed(), ql.Compounded, ql.Annual) for rate in RATES]
    continuous = [rate.equivalentRate(ql.Continuous, ql.NoFrequency, 1).rate() for rate in annual]
    close(ForwardCurve(table, "annual", holds=holds).discount_factors(GRID), factors(ql.ForwardCurve, continuous))


def test_a_run_discounts_by_forward_rates():
    result = DICE.attach(ForwardCurve(Table([0, 32], [0.035, 0.03], by="maturity"))).simulate()
    close(result["discount_factor"].sel(year=2050), np.exp(-32 * 0.035 - 3 * 0.03))


def test_a_curve_must_cover_the_run():
    table = Table(MATURITIES, RATES, by="maturity")
    with refused('holds="until"'):
        DICE.attach(ForwardCurve(table))
    for curve in (ForwardCurve(table, holds="until"), ZeroCurve(table)):
        with refused('extend="hold"'):
            DICE.attach(curve)
    with refused('by="maturity"'):
        DICE.attach(ForwardCurve({0: 0.035, 30: 0.03}))
