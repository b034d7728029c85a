import numpy as np
import pytest

import iamkit
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp
from iamkit_rice import Rice2010, ScarcityRent, WorkbookSlips
from support import close, refused


@pytest.fixture(scope="module")
def baseline():
    return Rice2010().baseline().simulate()


def by_region(table):
    return table.set_index(["year", "region"]).to_xarray().sel(region=list(Rice2010.regions))


def test_baseline_objective(baseline):
    close(Rice2010().published_objective(baseline.welfare), 2301.517999421418, 1e-7)  # the workbook


@pytest.mark.parametrize("replay", [False, True])
def test_paths_match_the_workbook(reference, baseline, replay):
    inputs = by_region(reference("rice2010_region_inputs")).rename(tfp="productivity")
    policies = [iamkit.Prescribed(name, inputs[name]) for name in ("abatement_rate", "savings_rate")]
    result = iamkit.Scenario(Rice2010()).attach(*policies).simulate() if replay else baseline
    regional = inputs.merge(by_region(reference("rice2010_region_outputs")))
    names = [name for name in regional.data_vars if name in result and name != "discount_factor"]
    assert len(names) >= 14
    if not replay:
        names.remove("abatement_cost")  # the rule's rounding of 3.4e-7 in abatement, to the power 2.8
    for name in names:
        close(result[name], regional[name], 1e-6, 1e-6 if name == "industrial_emissions" else 0)
    weighted = regional["weighted_discounted_utility"] * Rice2010().preferences.scale
    close(result["utility"] * result["discount_factor"], weighted, 1e-6, 1e-7)  # it passes through zero
    close(Rice2010().welfare_weights, inputs["welfare_weight"], 1e-6)
    world = reference("rice2010_global_outputs")
    for name in ("temperature", "ocean_temperature", "atmospheric_carbon", "deep_ocean_carbon", "forcing", "sea_level"):
        close(result[name], world[name], 1e-6)
    close(result["world_emissions"], world["emissions"], 1e-6)


def test_world_totals_stand_beside_the_regions(baseline):
    assert baseline["emissions"].dims == ("year", "region")
    close(baseline["world_total_cost"], baseline["total_cost"].sum("region"))
    close(baseline["world_cost_per_gdp"], baseline["world_total_cost"] / baseline["world_gross_output"])


@pytest.mark.slow
def test_the_cooperative_optimum_beats_the_baseline(baseline):
    result = iamkit.Scenario(Rice2010()).attach(iamkit.SocialCostOfCarbon()).optimize()
    assert result.solver.converged
    assert result.welfare > baseline.welfare + 5
    # At the optimum each region abates up to its own SCC.
    interior = result.data.sel(year=2045)
    close(interior["carbon_price"], interior["scc"], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slip", "variable", "regions"),
    [("africa", "population", ["Africa"]), ("japan", "productivity", ["Japan"]), ("eu", "carbon_intensity", ["EU"])],
)
def test_each_slip_touches_only_its_region(slip, variable, regions):
    grid = Rice2010().default_grid()
    corrected = Rice2010(slips=WorkbookSlips(**{slip: False})).drivers(grid)[variable]
    changed = np.any(corrected != Rice2010().drivers(grid)[variable], axis=0)
    assert np.array(Rice2010.regions)[changed].tolist() == regions


def test_other_grids_and_misshapen_parameters_are_refused():
    with refused("Leave out the `grid`"):
        iamkit.Scenario(Rice2010(), iamkit.TimeGrid.regular(2005, 2605, 5))
    with refused(r"shape \(12,\)"):
        iamkit.Scenario(Rice2010()).with_parameters({"model.damage.coefficient": [0.1, 0.2]})


@pytest.mark.slow
def test_a_ramp_is_not_caught_at_the_antarctic_threshold():
    scenario = Rice2010().baseline().without(ScarcityRent).attach(Ramp(), iamkit.ConstantRate(0.03))
    scanned = iamkit.sweep(scenario, {"ramp.full_abatement_time": range(140, 240, 4)})["welfare"].values
    assert ((scanned[1:-1] > scanned[:-2]) & (scanned[1:-1] > scanned[2:])).sum() > 1
    assert scenario.optimize().welfare >= scanned.max()


@pytest.mark.slow
def test_a_curve_and_the_parameter_agree_on_the_last_decade():
    baseline = Rice2010().baseline()
    by_curve = baseline.attach(iamkit.ConstantRate(0.001, compounding="annual"))
    by_parameter = baseline.with_parameters({"model.preferences.time_preference": 0.001})
    close(by_curve.simulate()["utility"], by_parameter.simulate()["utility"], 1e-10)
    with refused("2595"):
        by_curve.with_parameters({"constant_rate.rate": -0.001}).simulate()


@pytest.mark.full
def test_random_rates_leave_the_last_decade_its_expected_worth():
    curve = Rice2010().baseline().attach(iamkit.ConstantRate(0.001))
    close(curve.attach(HullWhite()).simulate(paths=16).welfare, curve.simulate().welfare, 1e-10)
