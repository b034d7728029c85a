"""The carbon cycle and warming of RICE-2010, in steps of ten years."""

import copy
import warnings
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, IamkitWarning, Step, TimeGrid, Variable, field
from iamkit_climate._climate import CO2_PER_CARBON, CO2_PER_UNIT, Climate, Coupling, InitialClimate, Values

_START = ("carbon_2005", "carbon_2015", "temperature_2005", "temperature_2015")
_OTHER_FORCING = ("initial_other_forcing", "final_other_forcing")


@attrs.frozen(kw_only=True)
class RiceClimate(Climate):
    """RICE-2010's climate, with three reservoirs of carbon and two of heat.

    Forcing uses the mean of this decade's and the next decade's carbon, so emissions warm their own
    decade. Carbon and temperature are given for both 2005 and 2015, so the emissions of 2005 do no harm.
    In another model it takes that model's first carbon and temperature and its other forcing, and
    the emissions of every decade count.
    """

    sensitivity: float = field(3.2, unit="degC", gt=0.5, doc="Equilibrium warming from doubled CO2.")
    doubling_forcing: float = field(3.8, unit="W/m2", gt=0, doc="Forcing from doubled CO2.")
    temperature_adjustment: float = field(0.208, unit="degC/(W/m2)/decade", gt=0, doc="Speed of warming.")
    ocean_heat_exchange: float = field(0.31, unit="W/m2/degC", ge=0, doc="Heat lost to the deep ocean.")
    ocean_adjustment: float = field(0.05, unit="1/decade", ge=0, le=1, doc="Speed of its warming.")
    temperature_2005: float = field(0.83, unit="degC", doc="Surface warming in 2005.")
    temperature_2015: float = field(0.98, unit="degC", doc="Surface warming in 2015.")
    ocean_temperature_2005: float = field(0.0068, unit="degC", doc="Deep-ocean warming in 2005.")
    carbon_2005: float = field(787, unit="GtC", gt=0, doc="Atmospheric carbon in 2005.")
    carbon_2015: float = field(829, unit="GtC", gt=0, doc="Atmospheric carbon in 2015.")
    upper_carbon_2005: float = field(1600, unit="GtC", gt=0, doc="Upper-ocean and biosphere carbon in 2005.")
    deep_carbon_2005: float = field(10010, unit="GtC", gt=0, doc="Deep-ocean carbon in 2005.")
    equilibrium_carbon: float = field(596.4, unit="GtC", gt=0, doc="Preindustrial atmospheric carbon.")
    flow_to_upper: float = field(0.12, unit="1/decade", ge=0, le=1, doc="Share moving from air to the upper ocean.")
    flow_from_upper: float = field(0.04704, unit="1/decade", ge=0, le=1, doc="Share of that ocean moving back.")
    flow_to_deep: float = field(0.005, unit="1/decade", ge=0, le=1, doc="Share of it moving to the deep ocean.")
    flow_from_deep: float = field(0.00075, unit="1/decade", ge=0, le=1, doc="Share of the deep ocean moving back.")
    initial_other_forcing: float = field(-0.06, unit="W/m2", doc="Forcing from other gases in 2005.")
    final_other_forcing: float = field(0.3, unit="W/m2", doc="Its level from 2105.")

    def check(self, grid: TimeGrid) -> None:
        if not np.allclose(grid.lengths, 10):
            first, last = grid.boundaries[0], grid.boundaries[0] + 10 * max(grid.lengths.sum() // 10, 1)
            raise IamkitError(
                f"{type(self).__name__} takes steps of ten years only, and cannot run on {grid}. "
                f"Use grid=TimeGrid.regular({first:g}, {last:g}, step=10), or another climate part."
            )

    def variables(self) -> dict[str, Variable]:
        return {
            "ocean_temperature": Variable("degC", "Deep-ocean warming"),
            "upper_ocean_carbon": Variable("GtC", "Carbon in the upper ocean and biosphere"),
            "deep_ocean_carbon": Variable("GtC", "Carbon in the deep ocean"),
        }

    def couple(self, *, year: float, observed: InitialClimate | None, emissions_unit: str) -> Coupling:
        """Return the part as a model runs it. Without `observed` it starts in 2005, from its own values."""
        return _ByDecade(part=self, year=year if observed else 2005, observed=observed, emissions_unit=emissions_unit)

    # These two are in RICE's terms, which subclasses rely on. `_ByDecade` translates.
    def initial_state(self) -> Values:  # type: ignore[override]
        """Return the carbon of this decade and the temperatures last computed."""
        return {
            "atmospheric_carbon": self.carbon_2005,
            "upper_ocean_carbon": self.upper_carbon_2005,
            "deep_ocean_carbon": self.deep_carbon_2005,
            "temperature": self.temperature_2005,
            "ocean_temperature": self.ocean_temperature_2005,
        }

    def update(self, state: Any, emissions: Any, index: Any) -> tuple[Values, Values]:  # type: ignore[override]
        """Return this decade's values and the next state, given world emissions in GtC/yr."""
        carbon = {name: state[name] for name in ("atmospheric_carbon", "upper_ocean_carbon", "deep_ocean_carbon")}
        air, upper, deep = carbon.values()
        absorbed = self.flow_to_upper * air - self.flow_from_upper * upper
        sunk = self.flow_to_deep * upper - self.flow_from_deep * deep
        next_air = jnp.where(index == 0, self.carbon_2015, air - absorbed + 10 * emissions)

        other = (
            self.initial_other_forcing
            + (self.final_other_forcing - self.initial_other_forcing) * jnp.minimum(index, 10) / 10
        )
        forcing = self.doubling_forcing * jnp.log2(((air + next_air) / 2 + 1e-6) / self.equilibrium_carbon) + other
        surface, ocean = state["temperature"], state["ocean_temperature"]
        imbalance = (
            forcing - self.doubling_forcing / self.sensitivity * surface - self.ocean_heat_exchange * (surface - ocean)
        )
        computed = surface + self.temperature_adjustment * imbalance
        heat = {
            "temperature": jnp.where(index == 0, surface, jnp.where(index == 1, self.temperature_2015, computed)),
            "ocean_temperature": jnp.where(index == 0, ocean, ocean + self.ocean_adjustment * (surface - ocean)),
        }
        following = dict(zip(carbon, (next_air, upper + absorbed - sunk, deep + sunk), strict=True))
        return carbon | heat | {"forcing": forcing}, following | heat


@attrs.frozen(kw_only=True)
class _ByDecade(Coupling):
    """Puts a model's start and other forcing in the place of the part's own, where the model gives them."""

    part: RiceClimate
    observed: InitialClimate | None  # type: ignore[assignment]

    def check(self, grid: TimeGrid) -> None:
        super().check(grid)
        usual = attrs.fields_dict(type(self.part))
        idle = [name for name in _START + _OTHER_FORCING if getattr(self.part, name) != usual[name].default]
        if self.observed and idle:
            warnings.warn(
                f"{type(self.part).__name__} takes its start and its other forcing from this model, which leaves "
                f"{', '.join(idle)} without effect. Set the model's own initial climate or other forcing instead.",
                IamkitWarning,
                stacklevel=2,
            )

    def drivers(self, grid: TimeGrid) -> np.ndarray:
        # Decade 1 is the one whose temperature is given and whose emissions count, as in any model's first step.
        return np.arange(len(grid)) + bool(self.observed)

    def initial_state(self) -> Values:
        return self._part_with(None).initial_state()

    def update(
        self, state: Any, emissions: Any, other_forcing: tuple[Any, Any] | None, drivers: Any, step: Step
    ) -> tuple[Values, Values]:
        carbon = emissions * (CO2_PER_UNIT[self.emissions_unit] / CO2_PER_CARBON)
        return self._part_with(other_forcing, step.extra_forcing).update(state, carbon, drivers)

    def _part_with(self, other_forcing: tuple[Any, Any] | None, extra: Any = 0.0) -> RiceClimate:
        values = {
            name: (other_forcing[0] if other_forcing else getattr(self.part, name)) + extra for name in _OTHER_FORCING
        }
        if self.observed:
            carbon, temperature = self.observed.atmospheric_carbon, self.observed.temperature
            values |= zip(_START, (carbon, carbon, temperature, temperature), strict=True)
        part = copy.copy(self.part)  # a subclass's validators could not judge traced values
        for name, value in values.items():
            object.__setattr__(part, name, value)
        return part
