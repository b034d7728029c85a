"""Composes the variants of Fries and Quante on DICE-2016R, and compares them."""

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp

nordhaus = iamkit.Scenario(Dice2016()).optimize()  # the published model: its own grid, discounting and bounds

annual = iamkit.Scenario(Dice2016(), grid=iamkit.TimeGrid.regular(2015, 2515, step=1)).attach(
    iamkit.ConstantRate(0.015),  # continuous compounding unless told otherwise
    iamkit.Constant("savings_rate", 0.259029014481802),
)
ramp = annual.attach(Ramp()).optimize()
print(ramp.scenario.get(Ramp).full_abatement_time)

capped = annual.attach(
    iamkit.FreeForm("abatement_rate", upper=1.0),
    DefaultCompensation(threshold=0.03, factor=10, basis="total"),
).optimize()

uncertain = annual.attach(HullWhite(mean_reversion=0.02, volatility=0.003), RateLinkedRamp())
funded = uncertain.attach(AbatementFunding(years=60)).optimize(paths=1024, seed=0)
print(funded["cost_per_gdp"].sel(year=2215).quantile([0.1, 0.9], "path").values)

comparison = iamkit.compare({"ramp": ramp, "capped": capped, "funded": funded})
print(iamkit.tabulate(comparison).to_string())
