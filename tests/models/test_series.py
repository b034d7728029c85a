"""Exogenous series given as tables."""

import numpy as np
import pytest

import iamkit
from iamkit import Scenario, Table, TimeGrid
from iamkit_dice import Dice2013, Dice2023
from iamkit_rice import Rice2010
from support import close, refused

REGIONS, YEARS = Rice2010.regions, Rice2010().default_grid().years


def line(first, last):
    return Table([2000, 2100], [first, last], extend="hold")


@pytest.mark.slow
def test_every_series_of_dice_can_be_a_table():
    tables = {
        "economy.population": line(7000, 9000),
        "economy.productivity": line(5, 10),
        "emissions.carbon_intensity": line(0.3, 0.1),
        "emissions.land_emissions": line(5, -5),
        "abatement.backstop": line(600, 100),
        "other_gases.forcing": {2020: 0.1, 2050: 0.4},  # it need not reach the end of the last step
        "other_gases.emissions": 0,
        "other_gases.gas_ratio": line(1, 2),
    }
    scenario = Scenario(Dice2023(), TimeGrid.regular(2020, 2055, 5))
    data = scenario.with_parameters({f"model.{path}": table for path, table in tables.items()}).simulate().data
    at = data.sel(year=2050)
    rate, output = at["abatement_rate"], at["gross_output"]
    close(output, 7.5 * 8**0.7 * at["capital"] ** 0.3)
    close(at["emissions"], 0.2 * output * (1 - rate))
    close(data["emissions"][0] - data["industrial_emissions"][0], 3 * 0.95)
    close(at["carbon_price"], 350 * rate**1.6)
    close(at["abatement_cost"], output * 0.2 * 1.5 * 0.35 / 2.6 * rate**2.6)
    close(at["forcing"], 3.93 * np.log2(at["atmospheric_carbon"] / 588) + 0.4 + 0.518 * 0.861**6)


def test_the_first_bound_follows_a_backstop_table():
    model = Scenario(Dice2013()).with_parameters({"model.abatement.backstop": line(100, 100)}).model
    close(model.controls(model.default_grid())["abatement_rate"].upper[0], 0.01 ** (1 / 1.8))


@pytest.mark.slow
def test_every_series_of_rice_can_be_a_table_in_any_order_of_regions():
    def table(values):
        return Table(YEARS, np.asarray(values)[:, ::-1], REGIONS[::-1])

    model = Rice2010()
    own = model.drivers(model.default_grid())
    paths = {
        "economy.population": "population",
        "economy.productivity": "productivity",
        "emissions.carbon_intensity": "carbon_intensity",
        "emissions.land_emissions": "land_emissions",
        "emissions.backstop": "backstop_price",
        "welfare_weights": "weight",
    }
    tables = {f"model.{path}": table(1.1 * own[name]) for path, name in paths.items()}
    changed = model.baseline().with_parameters(tables | {"model.other_forcing": line(0, 1)})
    drivers, at = changed.model.drivers(changed.grid), changed.simulate().data.sel(year=[2045, 2055])
    for name in paths.values():
        close(drivers[name], 1.1 * own[name])
    close(at["forcing"][0], 3.8 * np.log2(at["atmospheric_carbon"].mean() / 596.4) + 0.45, 1e-8)


@pytest.mark.parametrize("path", ["model.economy.population", "model.emissions.land_emissions"])
@pytest.mark.parametrize("total", [line(7, 9), 7])
def test_a_world_total_is_not_given_to_each_region(path, total):
    with refused("adds up over regions"):
        Scenario(Rice2010()).with_parameters({path: total})


def test_one_series_serves_all_regions_where_it_is_no_total():
    changes = {"model.emissions.backstop": line(1000, 500), "model.emissions.land_emissions": 0}
    rice = Scenario(Rice2010()).with_parameters(changes)
    close(rice.model.drivers(rice.grid)["backstop_price"][1], np.full(12, 925))


def test_a_short_table_is_refused_by_name_before_the_run():
    with refused("population.*covers 2020 to 2100"):
        Scenario(Dice2023()).with_parameters({"model.economy.population": {2020: 7800, 2100: 9000}})
    with refused("other_forcing.*covers 2020 to 2100"):
        Scenario(Rice2010(other_forcing={2020: 0, 2100: 1}))


@pytest.mark.parametrize(
    "changes",
    [
        {"model.slips.japan": False, "model.economy.productivity": line(5, 10)},
        {"model.climate.final_other_forcing": 1, "model.other_forcing": line(0, 1)},
    ],
)
def test_a_setting_that_another_parts_table_overrides_is_pointed_out(changes):
    with pytest.warns(iamkit.IamkitWarning, match="has no effect"):
        Scenario(Rice2010()).with_parameters(changes)
