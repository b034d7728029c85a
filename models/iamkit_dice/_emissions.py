"""CO2 from industry and land."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit import TimeGrid, field, power
from iamkit_climate import Calibrated
from iamkit_dice._series import given, series
from iamkit_dice._units import PERIOD, before


@attrs.frozen(kw_only=True)
class Emissions(Calibrated):
    """E = σ Y (1 − μ) + land emissions (Nordhaus 2017).

    Carbon intensity starts at σ = E₀ / (Y₀ (1 − μ₀)), and σ(t+Δ) = σ · exp(g pᵗ Δ).
    """

    initial_industrial_emissions: float = field(
        35.85, unit="GtCO2/yr", ge=0, doc="Observed first emissions, E₀.", overridden_by="carbon_intensity"
    )
    initial_output: float = field(
        105.5, unit="trillion USD/yr", gt=0, doc="Observed first output, Y₀.", overridden_by="carbon_intensity"
    )
    initial_abatement_rate: float = field(0.03, unit="1", ge=0, lt=1, doc="Observed first abatement, μ₀.")
    intensity_growth: float = field(
        -0.0152, unit="1/yr", doc="Initial growth of carbon intensity, g.", overridden_by="carbon_intensity"
    )
    intensity_persistence: float = field(
        0.999, unit="1", gt=0, doc="Share of that growth left a year later, p.", overridden_by="carbon_intensity"
    )
    intensity_growth_ceiling: float | None = field(
        None, unit="1/yr", doc="A level that this growth never exceeds.", overridden_by="carbon_intensity"
    )
    initial_land_emissions: float = field(
        2.6, unit="GtCO2/yr", doc="Land emissions in the first year.", overridden_by="land_emissions"
    )
    land_emissions_decline: float = field(
        0.115, unit="1/(5 yr)", lt=1, doc="Their decline.", overridden_by="land_emissions"
    )
    abate_land: bool = field(False, kind=bool, doc="Whether abatement also cuts land emissions.")
    carbon_intensity: Any = series("GtCO2/(trillion USD)", "Carbon intensity before abatement", ge=0)
    land_emissions: Any = series("GtCO2/yr", "Land emissions before abatement")

    def drivers(self, grid: TimeGrid) -> dict[str, jax.Array]:
        """Return carbon intensity and land emissions before abatement."""
        growth = self.intensity_growth * power(self.intensity_persistence, grid.times)
        if self.intensity_growth_ceiling is not None:
            growth = jnp.minimum(growth, self.intensity_growth_ceiling)
        first = self.initial_industrial_emissions / (self.initial_output * (1 - self.initial_abatement_rate))
        intensity = first * jnp.exp(before(growth * grid.lengths))
        land = self.initial_land_emissions * power(1 - self.land_emissions_decline, grid.times / PERIOD)
        return {
            "carbon_intensity": given(self, "carbon_intensity", grid.years, intensity),
            "unabated_land": given(self, "land_emissions", grid.years, land),
        }

    def sources(self, output: Any, abatement_rate: Any, drivers: Any) -> tuple[jax.Array, jax.Array]:
        """Return industrial and land emissions."""
        land = drivers["unabated_land"] * (1 - abatement_rate if self.abate_land else 1)
        return drivers["carbon_intensity"] * output * (1 - abatement_rate), land
