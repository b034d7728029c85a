"""Forcing from everything but CO2."""

import warnings
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitWarning, TimeGrid, field, power
from iamkit_climate import Calibrated
from iamkit_dice._series import given, series
from iamkit_dice._units import PERIOD


@attrs.frozen(kw_only=True)
class OtherGases(Calibrated):
    """Exogenous forcing that moves in a straight line to its final level and stays there (Nordhaus 2017)."""

    initial_forcing: float = field(
        0.5, unit="W/m2", doc="Exogenous forcing in the first year.", overridden_by="forcing"
    )
    final_forcing: float = field(1.0, unit="W/m2", doc="Its final level.", overridden_by="forcing")
    transition_time: float = field(
        85, unit="yr", gt=0, doc="Time until that level is reached.", overridden_by="forcing"
    )
    forcing: Any = series("W/m2", "Exogenous forcing")

    def _between(self, first: float, final: float, times: np.ndarray) -> jax.Array:
        return first + (final - first) * jnp.minimum(times / self.transition_time, 1)

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        """Return exogenous forcing at both ends of each step, and all gases per unit of industrial CO2."""
        forcing = self._between(self.initial_forcing, self.final_forcing, grid.boundaries - grid.years[0])
        # The end of the grid is in no result, so a table need not reach it.
        forcing = given(self, "forcing", np.minimum(grid.boundaries, grid.years[-1]), forcing)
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

    initial_forcing: float = field(
        -0.054, unit="W/m2", doc="Exogenous forcing in the first year.", overridden_by="forcing"
    )
    final_forcing: float = field(0.265, unit="W/m2", doc="Its final level.", overridden_by="forcing")
    transition_time: float = field(80, unit="yr", gt=0, doc="Time until the final levels are reached.")
    initial_abatable_forcing: float = field(0.518, unit="W/m2", doc="Forcing of abatable gases in the first year.")
    initial_emissions: float = field(
        9.96, unit="GtCO2e/yr", ge=0, doc="Their first emissions before abatement, E.", overridden_by="emissions"
    )
    final_emissions: float = field(
        15.5, unit="GtCO2e/yr", ge=0, doc="Their final emissions before abatement.", overridden_by="emissions"
    )
    forcing_per_emission: float = field(0.00955, unit="W/m2/(GtCO2e/yr)", ge=0, doc="Forcing added in 5 years, φ₁.")
    persistence: float = field(0.861, unit="1", gt=0, lt=1, doc="Share of that forcing left after 5 years, φ₂.")
    initial_gas_ratio: float = field(
        1.4, unit="1", gt=0, doc="All gases per unit of industrial CO2, at first.", overridden_by="gas_ratio"
    )
    final_gas_ratio: float = field(
        1.21, unit="1", gt=0, doc="The final level of that ratio.", overridden_by="gas_ratio"
    )
    emissions: Any = series("GtCO2e/yr", "Emissions of abatable gases before abatement", ge=0)
    gas_ratio: Any = series("1", "All gases per unit of industrial CO2", gt=0)

    def __attrs_post_init__(self) -> None:
        all_given = all(values is not None for values in (self.forcing, self.emissions, self.gas_ratio))
        if all_given and self.transition_time != attrs.fields(type(self)).transition_time.default:
            warnings.warn(
                "AbatableGases.transition_time has no effect, because all three series are given. Leave it out.",
                IamkitWarning,
                stacklevel=3,
            )

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        left = power(self.persistence, grid.lengths / PERIOD)
        emissions = self._between(self.initial_emissions, self.final_emissions, grid.times)
        emissions = given(self, "emissions", grid.years, emissions)
        ratio = self._between(self.initial_gas_ratio, self.final_gas_ratio, grid.times)
        return super().drivers(grid) | {
            "left": left,
            "added": self.forcing_per_emission * emissions * (1 - left) / (1 - self.persistence),
            "gas_ratio": given(self, "gas_ratio", grid.years, ratio),
        }

    def initial_state(self) -> dict[str, Any]:
        return {"abatable_forcing": self.initial_abatable_forcing}

    def update(self, state: Any, abatement_rate: Any, drivers: Any) -> tuple[Any, Any, dict[str, Any]]:
        now = state["abatable_forcing"]
        following = drivers["left"] * now + drivers["added"] * (1 - abatement_rate)
        return drivers["forcing"] + now, drivers["next_forcing"] + following, {"abatable_forcing": following}
