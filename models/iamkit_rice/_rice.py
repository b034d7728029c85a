"""One step of RICE-2010."""

import functools
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

import iamkit_climate
from iamkit import Control, IamkitError, Model, Prescribed, Scenario, Step, TimeGrid, Variable, field, power
from iamkit_climate import Climate, Coupling, InitialClimate, RiceClimate
from iamkit_rice._arrays import DECADE
from iamkit_rice._calibration import OBJECTIVE, REGIONS, SAVINGS, STEPS
from iamkit_rice._checks import check_regional, warn_of_idle_settings
from iamkit_rice._damage import Damage
from iamkit_rice._economy import Economy
from iamkit_rice._emissions import Emissions
from iamkit_rice._preferences import Preferences, negishi_weights
from iamkit_rice._scarcity import ScarcityRent
from iamkit_rice._sea_level import SeaLevel
from iamkit_rice._series import given, in_years
from iamkit_rice._slips import WorkbookSlips

# What RICE gives a climate part from another model.
_OWN = RiceClimate()
_OBSERVED = InitialClimate(atmospheric_carbon=_OWN.carbon_2005, temperature=_OWN.temperature_2005)
_OTHER_FORCING = np.interp(DECADE[:, 0], [0, 10], [_OWN.initial_other_forcing, _OWN.final_other_forcing])


@functools.cache
def _published_weights() -> np.ndarray:
    model = Rice2010(welfare_weights=np.ones(SAVINGS.shape))
    baseline = model.baseline().simulate()
    return negishi_weights(
        baseline["consumption_per_capita"].values, baseline["capital"].values, model.preferences.elasticity
    )


@attrs.frozen(kw_only=True)
class Rice2010(Model):
    """RICE-2010 (William Nordhaus, Yale University): twelve regions, 60 steps of ten years from 2005.

    Emissions and prices are in carbon, not CO2. The workbook defines no bounds for a cooperative
    optimum, so they are ours: abatement keeps its baseline value in 2005 and savings keep theirs in the last 50 years.
    """

    currency: ClassVar[str] = "2005 international USD"
    emissions_unit: ClassVar[str] = "GtC"
    regions: ClassVar[tuple[str, ...]] = REGIONS

    economy: Economy = field(Economy(), kind=Economy, doc="Population, productivity and capital.")
    preferences: Preferences = field(Preferences(), kind=Preferences, doc="Utility and discounting.")
    emissions: Emissions = field(Emissions(), kind=Emissions, doc="Emissions and abatement cost.")
    climate: Climate = field(RiceClimate(), kind=Climate, doc="Carbon cycle and warming.")
    sea_level: SeaLevel = field(SeaLevel(), kind=SeaLevel, doc="Sea-level rise.")
    damage: Damage | iamkit_climate.Damage = field(Damage(), doc="Regional damage, or a global damage function.")
    slips: WorkbookSlips = field(WorkbookSlips(), kind=WorkbookSlips, doc="The workbook's known slips.")
    welfare_weights: Any = field(
        attrs.Factory(_published_weights),
        unit="1",
        gt=0,
        array=True,
        table=True,
        doc="Negishi weights w by decade and region. They come from the published baseline and stay fixed.",
    )
    other_forcing: Any = field(
        None, unit="W/m2", table=True, doc="Forcing from all but CO2 by year, in place of the formula."
    )
    initial_climate: InitialClimate | None = field(
        None, kind=InitialClimate, doc="The start of a climate part from another model; by default RICE's 2005."
    )

    def __attrs_post_init__(self) -> None:
        model = type(self).__name__
        if not isinstance(self.damage, Damage | iamkit_climate.Damage):
            raise IamkitError(
                f"{model}.damage is {self.damage!r}. Give an instance of Damage, from iamkit_rice or iamkit_climate."
            )
        if self.initial_climate is not None:
            start = self.initial_climate.in_place_of(_OBSERVED, model, "initial_climate")
            object.__setattr__(self, "initial_climate", start)

    @property
    def _coupling(self) -> Coupling:
        if isinstance(self.climate, RiceClimate):
            return self.climate.couple(year=2005, observed=None, emissions_unit="GtC")
        return self.climate.couple(year=2005, observed=self.initial_climate or _OBSERVED, emissions_unit="GtC")

    def baseline(self) -> Scenario:
        """Return the published baseline: the workbook's savings, and abatement from a scarcity rent alone."""
        return Scenario(self).attach(ScarcityRent(), Prescribed("savings_rate", SAVINGS))

    def published_objective(self, welfare: float) -> float:
        """Convert `Result.welfare` to the scale on which the workbook reports it."""
        return welfare + float(OBJECTIVE[1].sum())

    @property
    def levers(self) -> tuple[str, ...]:
        return ("output_level", *self._coupling.levers)

    def default_grid(self) -> TimeGrid:
        return TimeGrid.regular(2005, 2005 + 10 * STEPS, step=10)

    def check(self, grid: TimeGrid) -> None:
        super().check(grid)
        self._coupling.check(grid)
        if taken := self._coupling.variables().keys() & self._own_variables():
            raise IamkitError(
                f"{type(self.climate).__name__} and {type(self).__name__} both define {min(taken)!r}. "
                "Rename it in the climate part."
            )
        check_regional(self)
        warn_of_idle_settings(self, self._coupling)

    def check_rates(self, forward_rates: np.ndarray) -> None:
        if forward_rates[-1] <= 0:
            raise IamkitError(
                f"{type(self).__name__}'s last decade stands for all later ones, whose sum is infinite at a rate of "
                f"{forward_rates[-1]:g}. Use a curve whose forward rate from 2595 is above 0."
            )

    def discount_factors(self, times: Any) -> jax.Array:
        return self.preferences.discount_factors(times)

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        first, late = DECADE == 0, DECADE >= STEPS - 5
        backstop = given(self.emissions, "backstop", self.emissions.backstop_price[None])[0]
        observed = self.emissions.rate(ScarcityRent().floor, backstop)
        lower, upper = jnp.where(first, observed, 0), jnp.where(first, observed, 1)
        return {
            "abatement_rate": Control(domain=(0.0, 1.0), lower=lower, upper=upper, start=observed + DECADE / 10),
            "savings_rate": Control(
                domain=(0.0, 1.0), lower=np.where(late, SAVINGS, 0), upper=np.where(late, SAVINGS, 1), start=SAVINGS
            ),
        }

    def variables(self) -> dict[str, Variable]:
        return self._coupling.variables() | self._own_variables()

    def _own_variables(self) -> dict[str, Variable]:
        money = f"trillion {self.currency}"
        return {
            "sea_level": Variable("m", "Sea-level rise"),
            "industrial_emissions": Variable("GtC/yr", "Industrial emissions", additive=True),
            "carbon_price": Variable(f"{self.currency}/tC", "Carbon price"),
            "net_output": Variable(f"{money}/yr", "Output net of costs", additive=True),
            "capital": Variable(money, "Capital", additive=True),
            "consumption_per_capita": Variable(f"thousand {self.currency}/yr", "Consumption per head"),
            "population": Variable("million", "Population", additive=True),
            "productivity": Variable("1", "Total factor productivity"),
            "carbon_intensity": Variable(f"GtC/({money})", "Carbon intensity of output"),
        }

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        return {
            **self.economy.drivers(self.slips),
            **self.emissions.drivers(self.slips),
            "weight": given(self, "welfare_weights", None),
            "climate": self._coupling.drivers(grid),
            "other_forcing": self._other_forcing(),
        }

    def _other_forcing(self) -> tuple[jax.Array, jax.Array] | None:
        """Return it at both ends of each decade, or nothing where the climate part has its own."""
        forcing = in_years(self, "other_forcing", ())
        if forcing is None and isinstance(self.climate, RiceClimate):
            return None
        forcing = jnp.broadcast_to(_OTHER_FORCING if forcing is None else forcing, (STEPS,))
        return forcing, jnp.append(forcing[1:], forcing[-1])

    def initial_state(self) -> dict[str, Any]:
        ones = np.ones(len(REGIONS))
        return self._coupling.initial_state() | {
            "capital": self.economy.initial_capital,
            "fossil_carbon": 0.0,
            "sea_level_parts": self.sea_level.initial_state(),
            "first_output": ones,
            "last_output": ones,
            "last_consumption": ones,
        }

    def produce(self, state: dict[str, Any], controls: dict[str, Any], step: Step) -> dict[str, Any]:
        drivers, first = step.drivers, step.index == 0
        output = self.economy.gross_output(state["capital"], drivers) * step.output_level
        flows = self.emissions.flows(output, controls["abatement_rate"], drivers)
        emissions = flows["industrial_emissions"] + drivers["land_emissions"] + step.emissions_pulse
        climate, next_state = self._coupling.update(
            state, emissions.sum(), drivers["other_forcing"], drivers["climate"], step
        )
        seas = self.sea_level.update(state["sea_level_parts"], climate["temperature"], step.index, self.slips)
        if isinstance(self.damage, Damage):
            growth = state["last_output"] / state["first_output"]
            share = self.damage.share(climate["temperature"], sum(state["sea_level_parts"].values()), growth, first)
        else:  # a global function stands for all damage, that of the sea included
            share = self.damage.share(climate["temperature"])
        next_state |= {
            "fossil_carbon": state["fossil_carbon"] + step.length * flows["industrial_emissions"].sum(),
            "sea_level_parts": seas,
            "first_output": jnp.where(first, output, state["first_output"]),
            "last_output": output,
        }
        return {
            **flows,
            **climate,
            **{name: drivers[name] for name in ("population", "productivity", "carbon_intensity")},
            "gross_output": output,
            "emissions": emissions,
            "damage_cost": share * output,
            "sea_level": sum(seas.values()),
            "capital": state["capital"],
            "next_state": next_state,
        }

    def consume(
        self, state: dict[str, Any], controls: dict[str, Any], flows: dict[str, Any], costs: dict[str, Any], step: Step
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        last = step.index == STEPS - 1
        net_output = flows["gross_output"] - sum(costs.values())
        investment = controls["savings_rate"] * net_output
        # The workbook repeats the consumption of 2585 in 2595.
        consumption = jnp.where(last, state["last_consumption"], net_output - investment)
        per_capita = 1000 * (consumption + step.consumption_pulse) / flows["population"]
        weighted = step.drivers["weight"] * flows["population"] * jnp.where(last, self._tail_factor(step), 1)
        outcome = {
            "net_output": net_output,
            "consumption": consumption + step.consumption_pulse,
            "consumption_per_capita": per_capita,
            "utility": self.preferences.utility(per_capita, weighted, last),
        }
        capital = power(1 - self.economy.depreciation, step.length) * state["capital"] + step.length * investment
        return outcome, flows["next_state"] | {"capital": capital, "last_consumption": consumption}

    def utility_weights(self, grid: TimeGrid) -> jax.Array:
        return self.preferences.scale * given(self, "welfare_weights", None)

    def _tail_factor(self, step: Step) -> jax.Array:
        """Return what turns the last decade's sum over all later ones from the model's own rate to the scenario's."""
        before, after = self.discount_factors(10.0 * np.array([STEPS - 1, STEPS]))
        # The forward rate is the same on all paths, so random rates leave expected welfare alone.
        lost = -jnp.expm1(-step.forward_rate * step.length)
        positive = lost > 0  # or else the sum has no finite value; the inner `where` keeps gradients finite
        return jnp.where(positive, (1 - after / before) / jnp.where(positive, lost, 1), jnp.nan)

    def abatement_at_price(self, price: Any, step: Step) -> jax.Array:
        return self.emissions.rate(price, step.drivers["backstop_price"])
