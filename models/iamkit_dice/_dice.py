"""One step of DICE, the same in every version."""

import abc
import copy
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import CarbonPrice, Control, IamkitError, Model, Scenario, Step, TimeGrid, Variable, field
from iamkit_climate import BoxClimate, Calibrated, Climate, Coupling, Damage, InitialClimate, NordhausDamage
from iamkit_dice._abatement import Abatement
from iamkit_dice._economy import Economy
from iamkit_dice._emissions import Emissions
from iamkit_dice._idle import warn_of_idle_climate_settings
from iamkit_dice._other_gases import OtherGases
from iamkit_dice._preferences import Preferences
from iamkit_dice._series import check_series, given
from iamkit_dice._units import PERIOD

_PARTS = (
    (Economy, "Population, productivity and capital."),
    (Preferences, "Utility and discounting."),
    (Emissions, "CO2 from industry and land."),
    (Abatement, "The cost of cutting emissions."),
    (OtherGases, "Forcing from everything but CO2."),
    (Climate, "Carbon cycle and warming."),
    (InitialClimate, "The observed climate in the first year."),
    (Damage, "The damage function."),
)


def part(default: Any) -> Any:
    kind, doc = next(entry for entry in _PARTS if isinstance(default, entry[0]))
    # A copy states all its values, so a model's own part moves to another model without a warning.
    return field(copy.copy(default), kind=None if kind is Damage else kind, doc=doc)


@attrs.frozen(kw_only=True)
class Dice(Model):
    """What the versions of DICE share. The default parts are those of DICE-2016R."""

    _years: ClassVar[tuple[int, int]]
    _objective: ClassVar[tuple[float, float]]
    _baseline: ClassVar[CarbonPrice]

    economy: Economy = part(Economy())
    preferences: Preferences = part(Preferences())
    emissions: Emissions = part(Emissions())
    abatement: Abatement = part(Abatement())
    other_gases: OtherGases = part(OtherGases())
    climate: Climate = part(BoxClimate())
    initial_climate: InitialClimate = part(InitialClimate())
    damage: Damage = part(NordhausDamage())
    abatement_limit: float = field(1.2, unit="1", ge=1, doc="The greatest abatement rate; above 1, CO2 is removed.")

    def __attrs_post_init__(self) -> None:
        model = type(self).__name__
        if not isinstance(self.damage, Damage):  # RICE's regional part has the same name, so `kind` would confuse
            raise IamkitError(
                f"{model}.damage is a {type(self.damage).__module__.partition('.')[0]}.{type(self.damage).__name__}. "
                "Give an instance of Damage from iamkit_climate, a function for the whole world such as NordhausDamage."
            )
        for own in attrs.fields(type(self)):
            if isinstance(held := getattr(self, own.name), Calibrated):
                object.__setattr__(self, own.name, held.in_place_of(own.default, model, own.name))

    @property
    def _coupling(self) -> Coupling:
        return self.climate.couple(year=self._years[0], observed=self.initial_climate, emissions_unit="GtCO2")

    def _backstop_prices(self, grid: TimeGrid) -> jax.Array:
        return given(self.abatement, "backstop", grid.years, self.abatement.backstop_prices(grid.times))

    def optimum(self) -> Scenario:
        """Return the published optimal scenario, solved for this model's parameters and ready to simulate."""
        return Scenario(self).optimize().scenario

    def baseline(self) -> Scenario:
        """Return the published baseline, with its low carbon price and fitted savings, ready to simulate."""
        return Scenario(self).attach(self._baseline).optimize().scenario

    def published_objective(self, welfare: float) -> float:
        """Convert `Result.welfare` to the scale on which the GAMS program reports it."""
        return self._objective[0] * welfare + self._objective[1]

    @property
    def levers(self) -> tuple[str, ...]:
        return ("output_level", *self._coupling.levers)

    def default_grid(self) -> TimeGrid:
        return TimeGrid.regular(*self._years, step=PERIOD)

    def check(self, grid: TimeGrid) -> None:
        name, first = type(self).__name__, self._years[0]
        if grid.years[0] != first:
            raise IamkitError(f"{name} is calibrated to {first}, but {grid} starts elsewhere. Start it in {first}.")
        if grid.lengths.max() > 25:
            # Beyond this, one step's warming and population growth overshoot their own long-run levels.
            raise IamkitError(f"{name} is not valid for a step of {grid.lengths.max():g} years. Use at most 25.")
        self._coupling.check(grid)
        if self._coupling.self_contained:
            warn_of_idle_climate_settings(self)
        for held in (self.economy, self.emissions, self.abatement, self.other_gases):
            check_series(held, grid.years)

    def discount_factors(self, times: Any) -> jax.Array:
        return self.preferences.discount_factors(times)

    @abc.abstractmethod
    def _abatement_bounds(self, grid: TimeGrid) -> tuple[Any, Any]: ...

    def _final_savings(self, grid: TimeGrid) -> tuple[np.ndarray, Any]:
        """Return when savings are fixed, and the rate: that of a steady state with 0.4 % growth."""
        economy, preferences, growth = self.economy, self.preferences, 0.004
        interest = economy.depreciation + growth * preferences.elasticity + preferences.time_preference
        return grid.years >= grid.boundaries[-1] - 50, economy.capital_elasticity * (
            economy.depreciation + growth
        ) / interest

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        lower, upper = self._abatement_bounds(grid)
        ramp = jnp.minimum(self.emissions.initial_abatement_rate + grid.times / 100, 1)
        fixed, final = self._final_savings(grid)
        return {
            "abatement_rate": Control(domain=(0.0, self.abatement_limit), lower=lower, upper=upper, start=ramp),
            "savings_rate": Control(
                domain=(0.0, 1.0), lower=jnp.where(fixed, final, 0), upper=jnp.where(fixed, final, 1), start=0.25
            ),
        }

    def variables(self) -> dict[str, Variable]:
        money = f"trillion {self.currency}"
        return {
            **self._coupling.variables(),
            "industrial_emissions": Variable("GtCO2/yr", "Industrial emissions"),
            "carbon_price": Variable(f"{self.currency}/tCO2", "Carbon price"),
            "net_output": Variable(f"{money}/yr", "Output net of costs"),
            "capital": Variable(money, "Capital"),
            "consumption_per_capita": Variable(f"thousand {self.currency}/yr", "Consumption per head"),
            "population": Variable("million", "Population"),
            "productivity": Variable("1", "Total factor productivity"),
            "carbon_intensity": Variable(f"GtCO2/({money})", "Carbon intensity of output"),
        }

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        return {
            **self.economy.drivers(grid),
            **self.emissions.drivers(grid),
            "backstop_price": self._backstop_prices(grid),
            "other_gases": self.other_gases.drivers(grid),
            "climate": self._coupling.drivers(grid),
        }

    def initial_state(self) -> dict[str, Any]:
        climate = self._coupling.initial_state()
        return {"capital": self.economy.initial_capital, **self.other_gases.initial_state(), **climate}

    def produce(self, state: dict[str, Any], controls: dict[str, Any], step: Step) -> dict[str, Any]:
        drivers, rate = step.drivers, controls["abatement_rate"]
        output = self.economy.gross_output(state["capital"], drivers) * step.output_level
        industrial, land = self.emissions.sources(output, rate, drivers)
        emissions = industrial + land + step.emissions_pulse
        forcing, next_forcing, next_gases = self.other_gases.update(state, rate, drivers["other_gases"])
        climate, next_climate = self._coupling.update(
            state, emissions, (forcing, next_forcing), drivers["climate"], step
        )
        intensity = drivers["carbon_intensity"] * drivers["other_gases"]["gas_ratio"]
        return {
            **climate,
            **{name: drivers[name] for name in ("population", "productivity", "carbon_intensity")},
            "gross_output": output,
            "emissions": emissions,
            "industrial_emissions": industrial,
            "abatement_cost": output * self.abatement.cost_share(rate, drivers["backstop_price"], intensity),
            "damage_cost": output * self.damage.share(climate["temperature"]),
            "carbon_price": self.abatement.price(rate, drivers["backstop_price"]),
            "capital": state["capital"],
            "next_state": next_gases | next_climate,
        }

    def consume(
        self, state: dict[str, Any], controls: dict[str, Any], flows: dict[str, Any], costs: dict[str, Any], step: Step
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        net_output = flows["gross_output"] - sum(costs.values())
        investment = controls["savings_rate"] * net_output
        consumption = net_output - investment + step.consumption_pulse
        per_capita = consumption * (1000 / flows["population"])
        outcome = {
            "net_output": net_output,
            "consumption": consumption,
            "consumption_per_capita": per_capita,
            "utility": self.preferences.utility(per_capita, flows["population"]),
        }
        capital = step.drivers["surviving_capital"] * state["capital"] + step.length * investment
        return outcome, {"capital": capital, **flows["next_state"]}

    def abatement_at_price(self, price: Any, step: Step) -> jax.Array:
        return self.abatement.rate(price, step.drivers["backstop_price"])
