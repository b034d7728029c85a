"""The carbon cycle and warming, in steps of ten years."""

from typing import Any

import attrs
import jax.numpy as jnp

from iamkit import Component, field


@attrs.frozen(kw_only=True)
class Climate(Component):
    """Three carbon reservoirs and two heat reservoirs.

    Forcing uses the mean of this decade's and the next decade's carbon, so emissions warm their own
    decade. Carbon and temperature are given for both 2005 and 2015, so the emissions of 2005 do no harm.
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

    def initial_state(self) -> dict[str, Any]:
        """Return the carbon of this decade and the temperatures last computed."""
        return {
            "atmospheric_carbon": self.carbon_2005,
            "upper_ocean_carbon": self.upper_carbon_2005,
            "deep_ocean_carbon": self.deep_carbon_2005,
            "temperature": self.temperature_2005,
            "ocean_temperature": self.ocean_temperature_2005,
        }

    def update(self, state: Any, emissions: Any, index: Any) -> tuple[dict[str, Any], dict[str, Any]]:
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
