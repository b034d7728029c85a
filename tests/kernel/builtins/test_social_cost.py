from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
import xarray as xr

import iamkit
from iamkit import AgencyScc, SocialCostOfCarbon
from iamkit.testing._fixtures import SmallModel
from iamkit_climate import Fair
from iamkit_dice import Dice2016
from iamkit_page import Page09, PageScc
from iamkit_rice import Rice2010
from support import DICE, SHORT, close, refused

OWN_RATES = {"rate": 0.015, "elasticity": 1.45, "compounding": "annual"}  # DICE-2016R's
# ρ, η; to 2510, to 2300, direct to 2300; mean and certainty equivalent of two paths. From a separate implementation.
AGENCY = [
    (np.log(1.015), 1.45, 37.2542, 36.8800, 36.6654, 37.7588, 38.0022),
    (np.log(1.03), 0, 86.5415, 86.0668, 84.0296, 96.6884, 96.6884),
    (0.004618785, 1.421158, 118.2924, 103.2935, 99.4218, 107.3195, 108.2593),
    (0.001972641, 1.244459, 279.9370, 203.8323, 193.6735, 206.7455, 207.8495),
    (0.000091496, 1.016010, 804.6325, 443.4193, 417.3549, 438.5482, 438.8309),
]


@attrs.frozen
class Tipping(iamkit.Feedback):
    added_streams: ClassVar = ("tipping_cost",)
    reads: ClassVar = ("temperature",)

    def init(self, setting, costs):
        return 0.0

    def hazard_rate(self, state, step):
        return 0.01 * jnp.maximum(step.known["temperature"] - 1, 0)

    def update(self, costs, loss, step):
        following = jnp.minimum(loss + step.event * 0.3 * step.length / 20, 0.3)
        return costs | {"tipping_cost": loss * step.gross_output}, following


@attrs.frozen
class Leak(iamkit.Feedback):
    levers: ClassVar = ("ch4_emissions", "n2o_emissions")
    ch4: float = 0.0
    n2o: float = 0.0

    def pull(self, state, step):
        return {"ch4_emissions": self.ch4 * (step.year == 2030), "n2o_emissions": self.n2o * (step.year == 2030)}, state


@pytest.fixture(scope="module")
def baseline(reference):
    published = reference("dice2016r_baseline")
    return DICE.attach(
        *(iamkit.Prescribed(name, published[name].values) for name in ("abatement_rate", "savings_rate"))
    )


@pytest.mark.slow
@pytest.mark.parametrize("row", AGENCY)
def test_the_scc_as_agencies_compute_it(baseline, row):
    scenario = baseline.attach(
        AgencyScc(*row[:2], years=2020, horizon=2300), AgencyScc(*row[:2], years=2020, name="all")
    )
    result = scenario.simulate()
    close([result[name].item() for name in ("all", "agency_scc", "direct_agency_scc")], row[2:5], 1e-5)
    close(result["all_by_year"].sel(year=slice(2300)).sum(), row[3], 1e-5)
    streams = result["agency_scc_by_stream"].sel(cost_stream=["abatement_cost", "damage_cost", "indirect"])
    close(streams[:, 0], [0, row[4], row[3] - row[4]], 0, 1e-3)

    growth = scipy.stats.rv_discrete(values=([0.05, 0.1], [0.5, 0.5]))()
    two = scenario.with_parameters({"model.economy.productivity_growth": growth}).simulate(paths=64)
    close([two["agency_scc"].mean(), two["certainty_equivalent_agency_scc"].item()], row[5:], 1e-5)


@pytest.mark.slow
def test_three_percent_on_utility_is_not_three_percent_on_consumption(baseline):
    metrics = SocialCostOfCarbon(), AgencyScc(0.03, years=2020, compounding="annual")
    result = baseline.attach(iamkit.ConstantRate(0.03), *metrics).simulate()
    assert round(result["scc"].sel(year=2020).item()) == 14
    assert round(result["agency_scc"].item()) == 87


@pytest.mark.slow
def test_all_three_ways_see_the_chance_of_an_event():
    years = [2020, 2060]
    replay = iamkit.Prescribed("abatement_rate", np.minimum(0.03 + 0.0097 * DICE.grid.times, 1))
    metrics = SocialCostOfCarbon(), SocialCostOfCarbon(pulse=1e-3, years=years), AgencyScc(**OWN_RATES, years=years)
    result = DICE.attach(replay, iamkit.Constant("savings_rate", 0.25), Tipping(), *metrics).simulate(sampling="tree")
    derivative = result["certainty_equivalent_scc"].sel(year=years)
    close(derivative[0], 200.7885, 1e-5)
    close(result["certainty_equivalent_pulse_scc"], derivative, 1e-5)
    close(result["certainty_equivalent_agency_scc"], derivative, 1e-8)


@pytest.mark.slow
def test_the_three_ways_agree_on_an_uneven_grid():
    years = [2016, 2022, 2100]
    metrics = SocialCostOfCarbon(), SocialCostOfCarbon(pulse=1e-3, years=years), AgencyScc(0.015, 1.45, years=years)
    result = SHORT.attach(*metrics).simulate()
    close(result["pulse_scc"], result["scc"].sel(year=years), 1e-5)
    close(result["agency_scc"], result["scc"].sel(year=years), 1e-10)


@pytest.mark.slow
def test_regions(tmp_path):
    pulse = SocialCostOfCarbon(pulse=xr.DataArray(3.0, attrs={"units": "Mt CO2"}), years=2015)
    result = iamkit.Scenario(Rice2010()).attach(SocialCostOfCarbon(), pulse, AgencyScc(0.03, years=2015)).simulate()
    close(result["pulse_scc"][0], result["scc"].sel(year=2015), 1e-4)
    close(result["world_pulse_scc"], result["world_scc"].sel(year=2015), 1e-4)
    assert result["agency_scc"].attrs["units"] == result["scc"].attrs["units"] == f"{Rice2010.currency}/tC"
    result.save(tmp_path / "result.nc")
    assert iamkit.load(tmp_path / "result.nc").scenario.simulate().data.equals(result.data)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*misses the jumps")
@pytest.mark.parametrize("gas", ["ch4", "n2o"])
def test_other_gases_match_a_leak(gas):
    agency = [AgencyScc(0.03, years=2030, gas=name, name=name) for name in ("ch4", "n2o")]
    scenario = iamkit.Scenario(Page09()).attach(Leak(), SocialCostOfCarbon(), *agency)
    result, less, more = (scenario.with_parameters({f"leak.{gas}": x}).simulate() for x in (0, -0.01, 0.01))
    tonnes = 0.02e6 * 10  # over the ten years of the step
    now = result.data.sel(year=2030, region="EU")
    value = (now["baseline_consumption"] / now["consumption"]) ** Page09().preferences.elasticity
    # PAGE09 values a year before its first date.
    value *= now["equity_weight"] * now["discount_factor"] * result["discount_factor"].sel(year=2010).item()
    close(now[f"social_cost_of_{gas}"], 1e12 * (less.welfare - more.welfare) / tonnes / value, 1e-5)
    lost = (less["world_consumption"] - more["world_consumption"]) * result["step_length"]
    close(result[gas], 1e12 * lost @ np.exp(-0.03 * (result["year"] - 2030)) / tonnes, 1e-5)
    close(now[f"world_social_cost_of_{gas}"] / now[f"social_cost_of_{gas}"], now["world_scc"] / now["scc"])
    assert now[f"certainty_equivalent_social_cost_of_{gas}"].attrs["units"] == f"2005 USD/t{gas.upper()}"


@pytest.mark.full
def test_a_large_pulse_sees_the_discontinuity():
    scenario = iamkit.Scenario(Page09()).attach(SocialCostOfCarbon(pulse=100, years=2009), PageScc(2009))
    scenario = scenario.with_parameters(Page09().distributions())
    large, small = (
        scenario.with_parameters({"social_cost_of_carbon.pulse": x}).simulate(paths=4096, keep=[]) for x in (100, 1e-3)
    )
    seen, missed = (result["pulse_scc"].sel(region="EU").item() for result in (large, small))
    close(seen, large["page_scc"], 0.01)
    close([seen, missed], [103, 76], 0.1)


def test_a_derivative_across_jumps_is_pointed_out():
    jumping = attrs.frozen(type("Jumping", (Tipping,), {"has_jumps": True}))()
    for scenario in (iamkit.Scenario(Page09()), DICE.attach(jumping)):
        with pytest.warns(iamkit.IamkitWarning, match=r"misses the jumps of .*\(pulse="):
            scenario.attach(SocialCostOfCarbon())
        scenario.attach(SocialCostOfCarbon(pulse=100))


class OnlyCarbon(SmallModel):
    levers = ("emissions",)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (SocialCostOfCarbon(years=2020), "Give `pulse`"),
        (SocialCostOfCarbon(pulse=1, years=2021), "nearest is 2020"),
        (AgencyScc(0.02), "no year of emission"),
        (AgencyScc(0.02, years=2020, horizon=2300), r"end of the grid \(2220\)"),
        (AgencyScc(0.02, years=2050, horizon=300), r"last emission \(2050\)"),
        (AgencyScc(0.02, 1.4, years=2020), "needs the variable `population`"),
        (AgencyScc(0.02, years=2020, gas="ch4"), "no lever ch4_emissions"),
        (AgencyScc(0.02, years=2020, name="2 %"), "its name"),
    ],
)
def test_what_does_not_fit_is_refused_at_attach(metric, message):
    with refused(message):
        iamkit.Scenario(OnlyCarbon()).attach(metric)


@pytest.mark.slow
def test_other_gases_come_with_the_climate():
    agency = [AgencyScc(**OWN_RATES, years=2030, gas=gas, name=gas) for gas in ("ch4", "n2o")]
    model, grid = Dice2016(climate=Fair()), iamkit.TimeGrid.regular(2015, 2115, 5)
    result = iamkit.Scenario(model, grid).attach(SocialCostOfCarbon(), *agency).simulate()
    for gas in ("ch4", "n2o"):
        close(result[gas], result[f"social_cost_of_{gas}"].sel(year=2030), 1e-9)
    assert result["scc"].sel(year=2030) < result["ch4"] < result["n2o"]
