"""Units, labels and sources where two features meet."""

from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import iamkit
from iamkit import CarbonBudget, IamkitError, IamkitWarning, Scenario, Table
from iamkit_climate import Fair
from iamkit_dice import Dice2016, Dice2023
from iamkit_page import Page09
from iamkit_pathways import Pathway
from iamkit_rice import Rice2010
from support import warnings_as_errors

RUNS = Path(__file__).parents[3] / "docs/examples/made_up_runs.csv"
SENSITIVITY = "model.climate.sensitivity"


def pathway(**options):
    usual = {"reference": "Baseline", "scenario": "Net zero", "cost": "consumption"}
    return Pathway.from_iamc(RUNS, **usual | options)


def in_unit(values, unit):
    return xr.DataArray(values, attrs={"units": unit})


@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_an_axis_of_a_sweep_keeps_its_unit(kind):
    axis = kind([5.4, 7.2])
    axis.attrs["units"] = "degF"
    found, plain = (iamkit.sweep(Scenario(Dice2016()), {SENSITIVITY: values}) for values in (axis, [3, 4]))
    np.testing.assert_allclose(found["temperature"].values, plain["temperature"].values)
    assert (found[SENSITIVITY].values.tolist(), found[SENSITIVITY].attrs) == ([5.4, 7.2], {"units": "degF"})


def test_an_axis_in_several_units_names_them_and_each_conversion():
    found = iamkit.sweep(Scenario(Dice2016()), {SENSITIVITY: [2, in_unit(5.4, "degF")]})
    assert found[SENSITIVITY].values.tolist() == ["2", "5.4 degF"]
    assert ["degF" in text for text in found["attrs.conversions"].values] == [False, True]
    assert "conversions" not in found.attrs


@pytest.mark.slow
def test_a_sweep_of_runs_states_the_source_of_each():
    runs = [pathway().runs, pathway(scenario="Baseline").runs]
    found = iamkit.sweep(Scenario(pathway()), {"model.runs": runs})
    assert found["attrs.source_scenario"].values.tolist() == ["Net zero", "Baseline"]
    assert found.attrs["source_reference"] == "Baseline"
    with pytest.warns(IamkitWarning, match="different price years"):
        iamkit.sweep(Scenario(pathway()), {"model.runs": [runs[0], pathway(currency="2020 USD").runs]})


def test_a_saved_scenario_remembers_the_unit_of_a_number(tmp_path):
    scenario = Scenario(Dice2016()).attach(CarbonBudget(in_unit(30_000, "GtC")))
    scenario.simulate().save(tmp_path / "saved.nc")
    loaded = iamkit.load(tmp_path / "saved.nc").scenario
    assert loaded == scenario
    assert "from GtC to GtCO2" in loaded.simulate().data.attrs["conversions"]
    assert Scenario(Rice2010()).attach(*loaded.plugins).get(CarbonBudget).total == pytest.approx(30_000)


def test_compare_converts_a_unit_that_differs_by_a_factor():
    result = Scenario(Dice2016()).simulate()
    forcing = (result["forcing"] * 1000).assign_attrs(units="mW/m2")
    other = iamkit.Result(result.welfare, result.data.assign(forcing=forcing), result.scenario, None, result.failures)
    found = iamkit.compare({"first": result, "second": other}, equivalents=False)["forcing"]
    np.testing.assert_allclose(found.sel(scenario="second"), result["forcing"])
    assert found.attrs["units"] == "W/m2"


def test_a_member_of_fair_has_no_derivative():
    with pytest.raises(IamkitError, match="picks one from a list"):
        iamkit.derivatives(Scenario(Dice2016(climate=Fair())), parameters=["model.climate.member"])


@pytest.mark.slow
def test_fair_takes_the_worlds_methane_in_a_regional_model():
    methane = Table([2000, 2050], [300e3, 200e3], unit="kt CH4/yr", region="World", extend="hold")
    held = Scenario(Rice2010(climate=Fair(ch4_emissions=methane))).model.climate.ch4_emissions
    np.testing.assert_allclose(held.values, [300, 200])


def test_dice2023_with_fair_says_that_it_pays_for_other_gases_in_vain():
    with pytest.warns(IamkitWarning, match="gains nothing"):
        scenario = Scenario(Dice2023(climate=Fair()))
    assert scenario.with_parameters({"model.other_gases.gas_ratio": 1}).model.other_gases.gas_ratio == 1


def test_a_pathways_population_follows_its_unit_and_labels():
    billions = xr.DataArray([9, 7.8], {"year": [2100, 2020]}, attrs={"units": "billion"})
    for given in (billions, {2020: 7800, 2100: 9000}):
        np.testing.assert_allclose(pathway(population=given).runs.population[[0, -1]], [7800, 9000])
    with pytest.raises(IamkitError, match="one region is not the world"):
        pathway(population=Table([2020, 2100], [330, 400], region="US"))


def test_a_warning_that_is_made_an_error_does_not_blame_the_model():
    with warnings_as_errors(), pytest.raises(IamkitWarning):
        Scenario(Dice2023(climate=Fair()))


def test_an_array_by_step_and_region_takes_a_table():
    scenario, path = Scenario(Page09()), "model.economy.output_growth"
    usual = np.asarray(scenario.parameters()[path])
    table = Table(scenario.grid.years, 200 * usual[:, ::-1], scenario.model.regions[::-1], unit="%/yr")
    np.testing.assert_allclose(scenario.with_parameters({path: table}).parameters()[path], 2 * usual)
    with pytest.raises(IamkitError, match="no value for 2009"):
        scenario.with_parameters({path: attrs.evolve(table, years=scenario.grid.years + 5)})


def test_an_agencys_scc_on_a_pathway_needs_a_climate_and_a_horizon():
    open_ended = iamkit.AgencyScc(0.03, years=2020)
    with pytest.raises(IamkitError, match="needs a climate that responds"):
        Scenario(pathway(climate="reported")).attach(open_ended)
    with pytest.warns(IamkitWarning, match="counts no damage after 2100"):
        Scenario(pathway()).attach(open_ended)
    assert Scenario(pathway()).attach(attrs.evolve(open_ended, horizon=2100)).plugins


def test_a_message_names_a_pathway_by_its_runs():
    with pytest.raises(IamkitError, match=r"on Pathway\(runs=<[^=]*Net zero>\): unknown control"):
        Scenario(pathway()).attach(iamkit.CarbonPrice(50))
