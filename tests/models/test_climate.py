"""Climate and damage parts in DICE, in RICE and in a stranger's model."""

from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
import pytest

import iamkit
import iamkit_climate
import iamkit_dice
import iamkit_rice
from iamkit import IamkitWarning, Scenario, TimeGrid
from iamkit.testing import check_model
from iamkit_climate import BoxClimate, Dfair, InitialClimate, NordhausDamage, RiceClimate
from iamkit_dice import Dice2016, Dice2023, OtherGases
from iamkit_rice import Rice2010
from support import close, full, refused

DECADES = TimeGrid.regular(2015, 2215, 10)


@attrs.frozen
class Cumulative(iamkit_dice.Climate):
    """Warms by 0.45 degC for each 1,000 GtCO2, and has no ocean."""

    def initial_state(self, observed):
        return {"temperature": observed.temperature}

    def update(self, state, emissions, other_forcing, drivers):
        now = {"temperature": state["temperature"], "atmospheric_carbon": 0.0, "forcing": other_forcing[0]}
        return now, {"temperature": state["temperature"] + 0.00045 * emissions * drivers}

    def drivers(self, grid):
        return grid.lengths


@attrs.frozen
class Linear(iamkit_dice.Damage):
    def share(self, temperature):
        return 0.01 * temperature


@attrs.frozen(kw_only=True)
class Toy(iamkit.Model):
    """Emits given amounts of carbon in each decade."""

    currency: ClassVar[str] = "2010 USD"
    emissions_unit: ClassVar[str] = "GtC"

    climate: iamkit_climate.Climate = iamkit.field(BoxClimate(), doc="Its climate.")
    emitted: np.ndarray = iamkit.field(np.full(20, 10.0), unit="GtC/yr", array=True, doc="Before abatement.")

    @property
    def coupling(self):
        return self.climate.couple(year=2015, observed=InitialClimate(), emissions_unit=self.emissions_unit)

    def default_grid(self):
        return DECADES

    def discount_factors(self, times):
        return jnp.exp(-0.02 * times)

    def controls(self, grid):
        return {"abatement_rate": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}

    def variables(self):
        return self.coupling.variables()

    def drivers(self, grid):
        return self.emitted, self.coupling.drivers(grid)

    def initial_state(self):
        return self.coupling.initial_state()

    def produce(self, state, controls, step):
        rate, (emitted, drivers) = controls["abatement_rate"], step.drivers
        emissions = emitted * (1 - rate) + step.emissions_pulse
        climate, following = self.coupling.update(state, emissions, (0.5, 0.5), drivers, step)
        costs = {"abatement_cost": 5 * rate**2, "damage_cost": 100 * NordhausDamage().share(climate["temperature"])}
        return {"gross_output": 100.0, "emissions": emissions, "next": following, **costs, **climate}

    def consume(self, state, controls, flows, costs, step):
        consumption = 100 - sum(costs.values()) + step.consumption_pulse
        return {"consumption": consumption, "utility": jnp.log(consumption)}, flows["next"]


def test_old_import_paths_give_the_same_classes():
    for name in set(iamkit_dice.__all__) & set(iamkit_climate.__all__):
        assert getattr(iamkit_dice, name) is getattr(iamkit_climate, name)
    assert iamkit_rice.Climate is RiceClimate


@pytest.mark.slow
def test_parts_written_for_dice_run_in_rice():
    result = Rice2010(climate=Cumulative(), damage=Linear()).baseline().simulate()
    emitted = 10 * 3.666 * (result["world_emissions"].cumsum() - result["world_emissions"])
    close(result["temperature"], 0.83 + 0.00045 * emitted)
    close(result["forcing"].sel(year=[2005, 2055, 2105, 2205]), [-0.06, 0.12, 0.3, 0.3])
    close((result["damage_cost"] / result["gross_output"]).sel(region="India"), 0.01 * result["temperature"])
    assert "ocean_temperature" not in result
    assert result["sea_level"].sel(year=2105) > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("part", [BoxClimate(), Dfair(), RiceClimate()], ids=lambda part: type(part).__name__)
def test_a_part_gives_the_same_climate_in_dice_and_in_a_model_in_carbon(part):
    dice = Scenario(Dice2016(climate=part, other_gases=OtherGases(final_forcing=0.5)), DECADES).simulate()
    toy = Scenario(Toy(climate=part, emitted=dice["emissions"].values / 3.666)).simulate()
    close([dice["temperature"][0], dice["atmospheric_carbon"][0]], [0.85, 851])
    for name in ("temperature", "atmospheric_carbon", "forcing", *part.variables()):
        close(toy[name], dice[name], 1e-9)
    if not isinstance(part, Dfair):
        stock = dice["atmospheric_carbon"] + dice["upper_ocean_carbon"] + dice["deep_ocean_carbon"]
        close(np.diff(stock), 10 * dice["emissions"][:-1] / 3.666, 0, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("part", [BoxClimate(), Dfair()], ids=lambda part: type(part).__name__)
def test_dice_climates_start_from_rices_own_and_stay_near_it(part):
    own, result = (model.baseline().simulate() for model in (Rice2010(), Rice2010(climate=part)))
    close([result["temperature"][0], result["atmospheric_carbon"][0]], [0.83, 787])
    close(result["temperature"].sel(year=2105), own["temperature"].sel(year=2105), 0.2)


@pytest.mark.slow
def test_a_strangers_model_that_holds_a_part_passes_its_checks():
    assert check_model(Toy(climate=Dfair())) is None


@pytest.mark.slow
def test_subclasses_of_rices_own_parts_keep_their_signatures():
    @attrs.frozen(kw_only=True)
    class Counting(iamkit_rice.Climate):
        def initial_state(self):
            return super().initial_state() | {"emitted": 0.0}

        def update(self, state, emissions, index):
            now, following = super().update(state, emissions, index)
            values = {"deep_ocean_carbon": state["emitted"], "ocean_temperature": index}
            return now | values, following | {"emitted": emissions}

    @attrs.frozen(kw_only=True)
    class Halved(iamkit_rice.Damage):
        def share(self, temperature, sea_level, growth, first):
            return 0.5 * super().share(temperature, sea_level, growth, first)

    own, result = (m.baseline().simulate() for m in (Rice2010(), Rice2010(climate=Counting(), damage=Halved())))
    close(result["ocean_temperature"], np.arange(60))
    close(result["deep_ocean_carbon"][1:], result["world_emissions"][:-1])
    close(result["damage_cost"][0], 0.5 * own["damage_cost"][0])


def test_misfits_are_refused_or_pointed_out():
    @attrs.frozen
    class Seas(Cumulative):
        def variables(self):
            return {"sea_level": iamkit.Variable("m", "Sea level")}

    with refused(r"ten years only.*regular\(2015, 2515, step=10\)"):
        Scenario(Dice2016(climate=RiceClimate()))
    with refused("iamkit_rice.Damage. Give an instance of Damage from iamkit_climate"):
        Dice2016(damage=iamkit_rice.Damage())
    with refused("Leave out `dates`"):
        Scenario(Dice2016(), TimeGrid([2015, 2020, 2030], dates=[2015, 2025]))
    with refused("both define 'sea_level'"):
        Scenario(Rice2010(climate=Seas()))
    with pytest.warns(IamkitWarning, match="temperature_2015 without effect"):
        Scenario(Dice2016(climate=RiceClimate(temperature_2015=1.1)), DECADES)
    with pytest.warns(IamkitWarning, match="initial_climate has no effect"):
        Scenario(Rice2010(initial_climate=InitialClimate(atmospheric_carbon=800, temperature=1)))


def test_dfair_takes_each_tonne_once_on_an_uneven_grid():
    lengths = np.array([5, 1, 1, 10, 2.5, 20, 1, 5])
    lasting = Dfair(pool_lifetimes=[1e14] * 4, pool_shares=[0.25] * 4)
    result = Scenario(Dice2023(climate=lasting), TimeGrid(2020 + np.cumsum([0, *lengths]))).simulate()
    emissions = result["emissions"].values
    # The pools run one year ahead, the shortest step.
    emitted = np.cumsum(emissions * lengths) - emissions * lengths + emissions - emissions[0]
    close(result["atmospheric_carbon"][1:], 588 + lasting.calibration_pools.sum() + emitted[1:] / 3.667, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "first"), [(Dice2016(), 2015), full(Dice2023(), 2020)], ids=["2016", "2023"])
def test_mixed_grids_lie_between_the_even_ones(model, first):
    def run(early, late):
        grid = TimeGrid([*range(first, 2050, early), *range(2050, 2301, late)])
        scenario = Scenario(model, grid).attach(iamkit.SocialCostOfCarbon())
        return scenario.simulate().data.sel(year=[2040, 2045, 2050, 2055, 2060, 2100])

    fine, coarse = run(1, 1), run(5, 5)
    for mixed in (run(1, 5), run(5, 1)):
        for name, margin in (("scc", 0.07), ("temperature", 0.02), ("atmospheric_carbon", 0.02), ("capital", 0.02)):
            assert (mixed[name] > (1 - margin) * np.minimum(fine[name], coarse[name])).all(), name
            assert (mixed[name] < (1 + margin) * np.maximum(fine[name], coarse[name])).all(), name
