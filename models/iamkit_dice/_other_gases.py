"""Forcing from everything but CO2."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Component, TimeGrid, field, power
from iamkit_dice._units import PERIOD


@attrs.frozen(kw_only=True)
class OtherGases(Component):
    """Exogenous forcing that moves in a straight line to its final level and stays there (Nordhaus 2017)."""

    initial_forcing: float = field(0.5, unit="W/m2", doc="Exogenous forcing in the first year.")
    final_forcing: float = field(1.0, unit="W/m2", doc="Its final level.")
    transition_time: float = field(85, unit="yr", gt=0, doc="Time until that level is reached.")

    def _between(self, first: float, final: float, times: np.ndarray) -> jax.Array:
        return first + (final - first) * jnp.minimum(times / self.transition_time, 1)

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        """Return exogenous forcing at both ends of each step, and all gases per unit of industrial CO2."""
        forcing = self._between(self.initial_forcing, self.final_forcing, grid.boundaries - grid.years[0])
        return {"forcing": forcing[:-1], "next_forcing": forcing[1:], "gas_ratio": np.ones(len(grid))}

    def initial_state(self) -> dict[str, Any]:
        """Return this part's share of the model's state."""
        return {}

    def update(self, state: Any, abatement_rate: Any, drivers: Any) -> tuple[Any, Any, dict[str, Any]]:
        """Return the forcing now and at the next date, and the next state."""
        return drivers["forcing"], drivers["next_forcing"], {}


@attrs.frozen(kw_only=True)
class AbatableGases(OtherGases):
    """Adds the gases that DICE-2023 abates along with CO2: F(t+5) = φ₂ F + φ₁ (1 − μ) E (Barrage and Nordhaus 2024).

    On other grids F decays by φ₂^(Δ/5) towards the same steady state.
    """

    initial_forcing: float = field(-0.054, unit="W/m2", doc="Exogenous forcing in the first year.")
    final_forcing: float = field(0.265, unit="W/m2", doc="Its final level.")
    transition_time: float = field(80, unit="yr", gt=0, doc="Time until the final levels are reached.")
    initial_abatable_forcing: float = field(0.518, unit="W/m2", doc="Forcing of abatable gases in the first year.")
    initial_emissions: float = field(9.96, unit="GtCO2e/yr", ge=0, doc="Their first emissions before abatement, E.")
    final_emissions: float = field(15.5, unit="GtCO2e/yr", ge=0, doc="Their final emissions before abatement.")
    forcing_per_emission: float = field(0.00955, unit="W/m2/(GtCO2e/yr)", ge=0, doc="Forcing added in 5 years, φ₁.")
    persistence: float = field(0.861, unit="1", gt=0, lt=1, doc="Share of that forcing left after 5 years, φ₂.")
    initial_gas_ratio: float = field(1.4, unit="1", gt=0, doc="All gases per unit of industrial CO2, at first.")
    final_gas_ratio: float = field(1.21, unit="1", gt=0, doc="The final level of that ratio.")

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        left = power(self.persistence, grid.lengths / PERIOD)
        emissions = self._between(self.initial_emissions, self.final_emissions, grid.times)
        return super().drivers(grid) | {
            "left": left,
            "added": self.forcing_per_emission * emissions * (1 - left) / (1 - self.persistence),
            "gas_ratio": self._between(self.initial_gas_ratio, self.final_gas_ratio, grid.times),
        }

    def initial_state(self) -> dict[str, Any]:
        return {"abatable_forcing": self.initial_abatable_forcing}

    def update(self, state: Any, abatement_rate: Any, drivers: Any) -> tuple[Any, Any, dict[str, Any]]:
        now = state["abatable_forcing"]
        following = drivers["left"] * now + drivers["added"] * (1 - abatement_rate)
        return drivers["forcing"] + now, drivers["next_forcing"] + following, {"abatable_forcing": following}
