import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iamkit
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_ramps import Ramp
from support import ANNUAL, DICE, RAMP, RANDOM, SAVINGS, close, present_value, refused


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:AbatementFunding")
@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([0.5, 1, 3, 5, 12]), min_size=1, max_size=12),
    st.floats(0.1, 100),
    st.sampled_from(["annual", "bullet"]),
    st.floats(-0.02, 0.05),
)
def test_present_value_is_kept_on_any_grid_however_short(lengths, years, repayment, rate):
    scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid(2015 + np.cumsum([0, *lengths])))
    result = scenario.attach(iamkit.ConstantRate(rate), SAVINGS, Ramp(), AbatementFunding(years, repayment)).simulate()
    close(present_value(result, "abatement_cost"), present_value(result, "raw_abatement_cost"))


@pytest.mark.slow
def test_present_value_is_kept_on_average_under_random_rates():
    result = RANDOM.attach(AbatementFunding(60)).simulate(paths=4096)
    close(present_value(result, "abatement_cost").mean(), present_value(result, "raw_abatement_cost").mean(), 0.01)


def test_a_term_of_zero_changes_nothing():
    with pytest.warns(iamkit.IamkitWarning, match="`spread` and `repayment` have no effect"):
        cash = RAMP.attach(AbatementFunding(0, spread=0.01)).simulate()
    assert cash.data.equals(RAMP.simulate().data)


@pytest.mark.parametrize(("loans", "note"), [((3,), "shorter than any step"), ((7, "bullet"), "one date only")])
def test_a_term_that_the_grid_cannot_resolve_is_pointed_out(loans, note):
    with pytest.warns(iamkit.IamkitWarning, match=note):
        DICE.attach(AbatementFunding(*loans))


def test_repayments_with_a_spread_follow_the_formula():
    bullet = ANNUAL.attach(Ramp(), AbatementFunding(20, "bullet", spread=0.01)).simulate()
    close(bullet["abatement_cost"][:20], 0)
    close(bullet["abatement_cost"][20:499], bullet["raw_abatement_cost"][:479] * np.exp(0.025 * 20))

    annual = ANNUAL.attach(Ramp(), AbatementFunding(60, spread=0.01)).simulate()
    loans = np.append(0, np.exp(0.025 * np.arange(1, 61)) / 60)
    close(annual["abatement_cost"][:440], np.convolve(annual["raw_abatement_cost"], loans)[:440])


def test_bad_fields():
    with refused("years is -1"):
        AbatementFunding(-1)
    with refused("Did you mean 'abatement_cost'"):
        RAMP.attach(AbatementFunding(stream="abatement"))
    with pytest.raises(iamkit.IamkitError, match="annual, bullet"):
        AbatementFunding(repayment="monthly")
