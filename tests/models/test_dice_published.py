"""Against the output of Nordhaus's GAMS programs and of finmath-lib."""

import numpy as np
import pytest

import iamkit
from iamkit_dice import Dice2013, Dice2016, Dice2023
from iamkit_ramps import Ramp
from support import DICE, SAVINGS, close

OBJECTIVES = {  # GAMS
    "dice2013r": (Dice2013(), 2689.1761542629, 2668.2118865871),
    "dice2016r": (Dice2016(), 4517.3146811528, 4485.7434565264),
    "dice2023": (Dice2023(), 6659.4768547209, 6539.7828228821),
}
RUNS = [f"{name}_{run}" for name in OBJECTIVES for run in ("optimal", "baseline")] + [
    "dice2023_limit_2c",
    "dice2023_paris",
]


def objective(result):
    return result.scenario.model.published_objective(result.welfare)


@pytest.mark.parametrize("run", RUNS)
def test_replay_gives_every_published_path(reference, run):
    table = reference(run).set_index("year").rename(columns={"tfp": "productivity", "alpha": "lifetime_scaling"})
    name, _, scenario = run.partition("_")
    policies = [iamkit.Prescribed(control, table[control]) for control in ("abatement_rate", "savings_rate")]
    result = iamkit.Scenario(OBJECTIVES[name][0]).attach(*policies).simulate()
    shared = [column for column in table if column in result]
    assert len(shared) >= 19
    for column in shared:
        # The tables have ten decimals, so small values are compared on the scale of 0.001.
        close(result[column], table[column], rtol=1e-7, atol=1e-10)
    close(objective(result), reference("objectives").set_index(["model", "scenario"]).objective[name, scenario], 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_optimum_and_baseline_from_a_cold_start(name):
    model, optimal, baseline = OBJECTIVES[name]
    close(objective(model.optimum().simulate()), optimal, 0, 1e-6)
    close(objective(model.baseline().simulate()), baseline, 0, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_optimal_controls_and_scc_match_the_tables(reference, name):
    table = reference(f"{name}_optimal").set_index("year")
    result = iamkit.Scenario(OBJECTIVES[name][0]).attach(iamkit.SocialCostOfCarbon()).optimize()
    for control in ("abatement_rate", "savings_rate"):
        close(result[control].sel(year=slice(2200)), table[control].loc[:2200], 0, 1e-4)
    first = 2025 if name == "dice2023" else 2010  # the published 2020 value is not a derivative
    close(result["scc"].sel(year=slice(first, 2100)), table["scc"].loc[first:2100], 1e-3)


def test_headline_values_of_dice2016():
    result = DICE.attach(iamkit.SocialCostOfCarbon()).optimize()
    close(result["abatement_rate"].sel(year=2050), 0.362991, 1e-5)
    close(result["temperature"].sel(year=2100), 3.483481, 1e-6)
    close(result["scc"].sel(year=[2015, 2050, 2100]), [30.6967, 91.0385, 271.320], 1e-4)


@pytest.mark.slow
def test_dice2016_under_temperature_limits():
    limited = DICE.attach(iamkit.Limit("temperature", upper=2.5), iamkit.SocialCostOfCarbon())
    result = limited.optimize()
    close(objective(result), 4439.6161, 0, 1e-3)  # Ipopt
    close(result["scc"][0], 184.4, 1e-3)  # Nordhaus (2017), Table 1
    assert result["temperature"].max() <= 2.5 + 1e-6

    with pytest.raises(iamkit.InfeasibleError, match=r"infeasible.*temperature of 2\.32") as caught:
        limited.with_parameters({"limit.temperature.upper": 2}).optimize()
    assert not caught.value.result.solver.converged
    close(caught.value.closest, caught.value.result["temperature"].max())


@pytest.mark.slow
def test_dice2023_under_two_degrees():
    limit = iamkit.Limit("temperature", lower=0.5, upper=2)
    result = iamkit.Scenario(Dice2023()).attach(limit, iamkit.SocialCostOfCarbon()).optimize()
    close(objective(result), 6647.115214055, 0, 1e-4)
    close(result["scc"].sel(year=2025), 89.03, 1e-3)
    close([result["temperature"].min(), result["temperature"].max()], [0.5, 2], 0, 1e-6)


def finmath(step, time=40, rate=0.03):
    scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2515, step))
    return scenario.attach(iamkit.ConstantRate(rate), SAVINGS, Ramp(time)).simulate()


@pytest.mark.slow
@pytest.mark.parametrize(("step", "welfare"), [(5, 208412.18521737), (1, 196629.824101), (0.5, 195106.790718)])
def test_finmath_welfare(step, welfare):
    close(finmath(step).welfare, welfare, 1e-10)


def test_finmath_paths(reference):
    for settings, table in reference("finmath_dice").groupby(["time_step", "full_abatement_time", "discount_rate"]):
        data = finmath(*settings).data.sel(year=table["year"].values)
        for column in table.columns[4:]:
            close(data[column], table[column], 1e-9, 1e-12)


@pytest.mark.slow
def test_the_scheme_converges_at_first_order():
    welfare = [finmath(step).welfare for step in (1, 0.5, 0.25)]
    close(np.log2((welfare[0] - welfare[1]) / (welfare[1] - welfare[2])), 1, 0, 0.02)
