import attrs
import numpy as np
import pytest
import QuantLib

import iamkit
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_market_model import MarketModel
from iamkit_ramps import Ramp, RateLinkedRamp
from support import RAMP, SAVINGS, SHORT, close, present_value, refused

YEARLY = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2055, 1)).attach(
    iamkit.ConstantRate(0.015), SAVINGS, Ramp()
)


@attrs.frozen
class BondWatcher(iamkit.CostTransformation):
    def bond_horizon(self, grid):
        return 10

    def variables(self, setting):
        return {"bond": iamkit.Variable("1", "Price of the bond ten dates ahead")}

    def update(self, costs, state, step):
        return costs, state

    def observe(self, state, step):
        return {"bond": step.bond_prices[9]}


@pytest.mark.slow
@pytest.mark.parametrize("displacement", [None, 0.03])
def test_bonds_and_caplets_match_closed_forms(displacement):
    sigma, decay, expiry = 0.004, 0.03, 20
    model = MarketModel(sigma, decay, factors=3, displacement=displacement)
    result = YEARLY.attach(model, BondWatcher()).simulate(paths=2**14, keep=["short_rate", "discount_factor", "bond"])
    close(result["discount_rescaling"], 1, 5e-4)
    values = (result["bond"] * result["discount_factor"])[1:30]
    assert (abs(values.mean("path") - np.exp(-0.015 * np.arange(11, 40))) < values.std("path") / 2**7).all()

    forward, paid = np.expm1(0.015), np.exp(-0.015 * (expiry + 1))
    deviation = sigma * np.sqrt(-np.expm1(-2 * decay * expiry) / (2 * decay))
    for strike in (0.005, 0.015, 0.025):
        payoff = (
            np.maximum(np.expm1(result["short_rate"][expiry]) - strike, 0)
            * result["discount_factor"][expiry + 1].values
        )
        if displacement is None:
            exact = QuantLib.bachelierBlackFormula(QuantLib.Option.Call, strike, forward, deviation, paid)
        else:
            exact = QuantLib.blackFormula(
                QuantLib.Option.Call, strike, forward, deviation / (forward + displacement), paid, displacement
            )
        close(payoff.mean(), exact, 0.015)


@pytest.mark.slow
def test_more_factors_decorrelate_maturities():
    def correlation(factors):
        result = YEARLY.attach(MarketModel(factors=factors, decorrelation=3 * (factors > 1)), BondWatcher()).simulate(
            paths=64
        )
        return np.corrcoef(result["short_rate"][1], -np.log(result["bond"][1]))[0, 1]

    assert correlation(1) > 0.9999 > 0.97 > correlation(3)


@pytest.mark.slow
def test_funding_and_the_rate_linked_ramp_work_unchanged(monkeypatch):
    scenario = SHORT.attach(MarketModel(), RateLinkedRamp(), AbatementFunding(40))
    result = scenario.optimize(paths=1024)
    assert result.scenario.get(RateLinkedRamp).rate_sensitivity < 0
    close(present_value(result, "abatement_cost").mean(), present_value(result, "raw_abatement_cost").mean(), 0.02)
    monkeypatch.setattr("iamkit._engine.sampling.sample._BOND_BUDGET", 0)  # as for a sample too large to store
    close(result.scenario.simulate(paths=1024).welfare, result.welfare)


@pytest.mark.slow
def test_zero_volatility_changes_nothing():
    funded = RAMP.attach(AbatementFunding(40))
    close(
        funded.attach(MarketModel(0.0)).simulate(paths=2)["abatement_cost"][:, 1], funded.simulate()["abatement_cost"]
    )


def test_bad_fields():
    with refused("displacement above"):
        RAMP.with_parameters({"constant_rate.rate": -0.01}).attach(MarketModel(displacement=0.005))
    with refused("whole number"):
        RAMP.attach(MarketModel(factors=2.5))


@pytest.mark.parametrize("cause", [{"volatility": 0}, {"factors": 1}, {"decorrelation": 0}])
def test_a_correlation_time_without_effect_is_pointed_out(cause):
    with pytest.warns(iamkit.IamkitWarning, match="leaves correlation_time without effect"):
        MarketModel(correlation_time=10, **cause)
