"""What a user states about a value, its unit and its labels, decides how it is used."""

import pickle
from typing import Any

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from iam_units import registry

import iamkit
from iamkit import CarbonPrice, Constant, IamkitWarning, Limit, Prescribed, Table
from iamkit._assembly.input_units import describe_conversions
from iamkit._basics.table import as_table
from iamkit_dice import Dice2016
from iamkit_equity import CohortBurden
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp
from iamkit_rice import Rice2010
from support import DICE, close, refused

RICE = iamkit.Scenario(Rice2010())
REGIONS = Rice2010.regions
YEARS = [2005, 2595]
FRAME = pd.DataFrame(np.arange(24).reshape(2, 12) / 100, YEARS, REGIONS)
SHUFFLED = FRAME.sort_index(axis=1).iloc[::-1]
LONG = SHUFFLED.rename_axis(index="year", columns="region").stack()
TO_2005 = 0.8358 / 0.9186  # from 2010 prices, by the World Bank's US GDP deflator


def held(value, **labels):
    return Table([2020], [value], extend="hold", **labels)


def pointed_out(pattern):
    return pytest.warns(IamkitWarning, match=pattern)


@attrs.frozen
class Tax(iamkit.Metric):
    """A stranger's plug-in, with no code for units or labels."""

    revenue: Any = iamkit.field(1.0, unit="trillion USD/yr", le=10, array=True, table=True, doc="Revenue.")
    weights: Any = iamkit.field(None, unit="1", array=True, doc="Weights.")
    region: str = "none"
    loose: Any = None

    def variables(self, setting):
        return {}

    def measure(self, run):
        return {}


def test_a_cap_is_converted_to_each_models_unit():
    cap = held(22000, unit="Mt CO2/yr", region="World")
    close(DICE.attach(Limit("emissions", upper=cap)).get(Limit).upper.values, [22])
    close(RICE.attach(Limit("world_emissions", upper=cap)).get(Limit).upper.values, [6])


def test_a_price_keeps_its_origin_from_model_to_model():
    dice = DICE.attach(CarbonPrice(held(30, unit="US$2010/t CO2")))
    rice = RICE.attach(*dice.plugins).with_parameters({"carbon_price.growth": 0.01})
    close(rice.get(CarbonPrice).price.values, [110 * TO_2005])
    note = rice.simulate().data.attrs["conversions"]
    assert "carbon_price.price: from US$2010/t CO2 to 2005 international USD/tC" in note
    assert "US GDP deflator" in note
    assert describe_conversions({"model": dice.model, "price": dice.get(CarbonPrice)}) == ""


@pytest.mark.slow
def test_a_price_from_one_models_result_suits_another():
    price = RICE.attach(CarbonPrice(110)).simulate()["carbon_price"].sel(year=2025, region="US")
    result = DICE.attach(CarbonPrice(price)).simulate()
    close(result["carbon_price"].sel(year=2030), 30 / TO_2005, rtol=1e-9)


def test_quantities_are_converted_before_their_range_is_judged():
    assert iamkit.ConstantRate(registry.Quantity(1.5, "percent")).rate == 0.015
    assert HullWhite(volatility=held(30, unit="bp")).volatility.values == [0.003]
    assert DICE.attach(Constant("savings_rate", registry.Quantity(25, "%"))).get(Constant).value == 0.25
    revenue = [registry.Quantity(500, "billion USD_2010/yr"), registry.Quantity(2, "trillion USD_2010/yr")]
    close(RICE.attach(Tax(revenue)).get(Tax).revenue, np.array([0.5, 2]) * TO_2005)
    with refused("Tax.revenue is 20, but"):
        DICE.attach(Tax(held(20000, unit="billion USD/yr")))


def test_a_models_own_number_is_converted_and_saved(tmp_path):
    path = "model.economy.initial_capital"
    result = DICE.with_parameters({path: xr.DataArray(223e3, attrs={"units": "billion USD_2010"})}).simulate()
    assert result.welfare == DICE.simulate().welfare
    assert path in result.data.attrs["conversions"]
    result.save(tmp_path / "run.nc")
    assert iamkit.load(tmp_path / "run.nc").scenario == DICE


def test_a_converted_table_is_not_converted_again_after_saving(tmp_path):
    scenario = DICE.attach(CarbonPrice(held(110, unit="USD_2005/tC")))
    scenario.simulate().save(tmp_path / "run.nc")
    assert iamkit.load(tmp_path / "run.nc").scenario == scenario


def test_units_that_do_not_fit_or_say_too_little():
    with refused(r"Limit.upper: 'Mt CO2/yr' cannot be converted to 'degC'"):
        DICE.attach(Limit("temperature", upper=held(2, unit="Mt CO2/yr")))
    with refused("ConstantRate.rate: 'meter'"):
        iamkit.ConstantRate(registry.Quantity(0.01, "m"))
    with pointed_out("taken as per year"):
        close(DICE.attach(Limit("emissions", upper=held(5000, unit="Mt CO2"))).get(Limit).upper.values, [5])
    with pointed_out("taken as tonnes of C"):
        RICE.attach(CarbonPrice(held(50, unit="USD/t")))
    with pointed_out("Tax.loose is given in 'Mt'"):
        DICE.attach(Tax(loose=held(1, unit="Mt")))


@pytest.mark.parametrize(
    "given",
    [
        SHUFFLED,
        SHUFFLED.T,
        SHUFFLED.to_dict(),
        SHUFFLED.T.to_dict(),
        SHUFFLED.set_axis(pd.DatetimeIndex(np.array(["2595-12-31", "2005-12-31"], "datetime64[s]"))),
        SHUFFLED.rename_axis("Year").reset_index(),
        SHUFFLED.assign(World=0.5),
        LONG,
        LONG.swaplevel(),
        LONG.to_dict(),
        LONG.rename("value").reset_index(),
        LONG.to_xarray().T,
        (100 * SHUFFLED.T).rename_axis("Region").reset_index().assign(Model="m", Variable="v", Unit="%"),
    ],
    ids=lambda given: type(given).__name__,
)
def test_every_form_of_a_table_by_region(given):
    table = RICE.attach(Prescribed("abatement_rate", given)).get(Prescribed).values
    close(table.at(YEARS, REGIONS), FRAME)
    close(table.values[:, :12], FRAME)


def test_a_dict_may_mix_numbers_and_series_with_their_own_years():
    table = as_table({"A": 0.5, "B": {2000: 0, 2100: 1}, "C": {2010: 0, 2020: 1, 2200: 1}})
    close(table.at([2015, 2100], "CBA"), [[0.5, 0.15, 0.5], [1, 1, 0.5]])
    with refused("covers 2010 to 2100"):
        table.at([2005], "ABC")


def test_a_number_for_each_region():
    rates = SHUFFLED.loc[2595].to_dict()
    result = RICE.attach(Constant("abatement_rate", rates)).simulate()
    close(result["abatement_rate"].sel(year=2105), FRAME.loc[2595])


@pytest.mark.parametrize("form", [lambda series: series, dict, lambda series: series.rename_axis("region").to_xarray()])
def test_arrays_go_by_region(form):
    path, times = "model.economy.initial_capital", pd.Series(np.arange(50.0, 62), REGIONS)
    capital = pd.Series(RICE.parameters()[path], REGIONS).sort_index()
    assert RICE.with_parameters({path: form(capital)}) == RICE
    ramp = Ramp(form(times.sort_index()))
    close(RICE.attach(pickle.loads(pickle.dumps(ramp))).get(Ramp).full_abatement_time, times)


def test_an_array_goes_by_year_and_region():
    weights = pd.DataFrame(np.arange(720.0).reshape(60, 12), RICE.grid.years, REGIONS)
    shuffled = weights.sort_index(axis=1).iloc[::-1]
    for given in (shuffled, shuffled.T, shuffled.to_dict()):
        close(RICE.attach(Tax(weights=given)).get(Tax).weights, weights)
    with refused("no value for 2005"):
        RICE.attach(Tax(weights=weights.set_axis(weights.index + 10)))


def test_labels_that_mean_nothing_to_the_model_are_pointed_out():
    with pointed_out("labels slow, fast"):
        DICE.attach(Tax(weights=pd.Series([1, 2], ["slow", "fast"])))
    close(DICE.attach(Tax(weights=pd.Series([1, 2]))).get(Tax).weights, [1, 2])


@pytest.mark.parametrize("make", [lambda values: Prescribed("abatement_rate", values), Ramp])
def test_a_mistyped_or_missing_region_is_named(make):
    values = FRAME.loc[2595]
    with refused("unknown region 'Chnia'. Did you mean 'China'"):
        RICE.attach(make(values.rename({"China": "Chnia"})))
    with refused("but not for China"):
        RICE.attach(make(values.drop("China")))


@pytest.mark.parametrize(
    "make",
    [
        lambda region: Prescribed("abatement_rate", held(0.2, region=region)),
        lambda region: Prescribed("abatement_rate", {region: 0.2}),
        lambda region: CarbonPrice(pd.DataFrame({region: [10, 20]}, YEARS)),
        lambda region: CohortBurden(held(80, region=region)),
        lambda region: HullWhite(volatility=held(0.003, region=region)),
    ],
)
def test_one_region_is_not_the_world(make):
    with refused("for US alone"):
        RICE.attach(make("US"))
    with pointed_out("values for US, but Dice2016 uses them for the world"):
        DICE.attach(make("US"))
    assert RICE.attach(make("World")).plugins == DICE.attach(make("World")).plugins


def test_a_plugin_about_one_region_takes_its_series():
    assert RICE.attach(Tax(held(1, region="US"), region="US")).get(Tax).revenue.region == "US"


def test_the_worlds_total_is_not_each_regions():
    with refused("Use world_emissions"):
        RICE.attach(Limit("emissions", upper=held(5, region="World")))
    with pointed_out("world's total"):
        RICE.attach(Tax(held(5, region="World")))


def test_a_limit_on_a_regional_variable_says_so_unless_it_is_by_region():
    with pointed_out("binds each region.*world_emissions"):
        RICE.attach(Limit("emissions", upper=2))
    caps = dict(zip(REGIONS[::-1], range(12), strict=True))
    limit = RICE.attach(Limit("emissions", upper=caps)).get(Limit)
    excess = limit.excess(np.zeros((1, len(RICE.grid), 12)), iamkit.Setting(RICE.model, RICE.grid))
    close(excess[0, 5], [-caps[name] for name in REGIONS])


def test_maturities_are_not_calendar_years():
    years, values = [1, 30, 150], [0.035, 0.03, 0.01]
    for make in (iamkit.ZeroCurve, HullWhite, CarbonPrice):
        with pointed_out("far outside"):
            DICE.attach(make(Table(years, values, extend="hold")))
        with refused("maturities"):
            DICE.attach(make(Table(years, values)))
    with refused("only a discount curve"):
        DICE.attach(CarbonPrice(Table(years, values, extend="hold", by="maturity")))


def test_a_grid_may_start_at_year_zero():
    @attrs.frozen
    class FromZero(Dice2016):
        def default_grid(self):
            return iamkit.TimeGrid.regular(0, 100, 5)

        def check(self, grid):
            pass

    curve = iamkit.ZeroCurve(Table([1, 30], [0.035, 0.03], extend="hold"))
    assert iamkit.Scenario(FromZero()).attach(curve).plugins == (curve,)
