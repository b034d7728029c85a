"""Sea-level rise."""

from typing import Any

import attrs
import jax.numpy as jnp

from iamkit import Component, field
from iamkit_rice._slips import WorkbookSlips


@attrs.frozen(kw_only=True)
class SeaLevel(Component):
    """Thermal expansion plus the melting of glaciers, Greenland and Antarctica.

    In the workbook Antarctica's rate jumps at its threshold, which leaves welfare with no reliable
    gradient. Here it rises smoothly over `antarctic_transition` above the threshold. No year of the
    published baseline lies in that range, and a width of 0 restores the jump.
    """

    thermal_initial: float = field(0.092066693664206, unit="m", doc="Thermal expansion before 2005.")
    thermal_equilibrium: float = field(0.5, unit="m/degC", doc="Its long-run level per degree.")
    thermal_adjustment: float = field(0.024076141150722, unit="1/decade", ge=0, le=1, doc="Speed of approach to it.")
    glacier_total: float = field(0.26, unit="m", gt=0, doc="Sea level held in glaciers.")
    glacier_melt_rate: float = field(0.0008, unit="m/yr/degC", ge=0, doc="Their initial melt per degree.")
    glacier_equilibrium: float = field(-1, unit="degC", doc="Warming at which they are stable.")
    greenland_total: float = field(7.3, unit="m", gt=0, doc="Sea level held in Greenland.")
    greenland_initial_melt: float = field(0.6, unit="mm/yr", doc="Its melt up to 2015.")
    greenland_melt_rate: float = field(1.11860081578514, unit="mm/yr/degC", doc="Its further melt per degree.")
    antarctic_threshold: float = field(3, unit="degC", doc="Warming above which Antarctica melts.")
    antarctic_transition: float = field(0.03, unit="degC", ge=0, doc="Width over which that melt sets in.")
    antarctic_low_rate: float = field(-0.60040718523653 * 1.3, unit="mm/yr/degC", doc="Its melt per degree below that.")
    antarctic_high_rate: float = field(2.22542020899689, unit="mm/yr/degC", doc="Its melt per degree above that.")
    antarctic_early_melt: float = field(0.77033278932803, unit="mm/yr", doc="Its other melt up to 2105.")
    antarctic_late_melt: float = field(0.21, unit="mm/yr", doc="Its other melt from 2115.")

    def initial_state(self) -> dict[str, Any]:
        """Return the four contributions before the first decade, in metres."""
        return {"thermal": self.thermal_initial, "glaciers": 0.0, "greenland": 0.0, "antarctic": 0.0}

    def update(self, last: Any, temperature: Any, index: Any, slips: WorkbookSlips) -> dict[str, Any]:
        """Return the four contributions in this decade."""
        warmth = temperature - slips.glacier_equilibrium(self.glacier_equilibrium, index)
        ice_left = jnp.where(index > 2, 1 - last["greenland"] / self.greenland_total, 1)
        greenland = (self.greenland_initial_melt + self.greenland_melt_rate * temperature * (index > 1)) * ice_left
        beyond = temperature - self.antarctic_threshold
        passed = jnp.clip(beyond / jnp.maximum(self.antarctic_transition, 1e-100), 0, 1)
        melting = passed**2 * (3 - 2 * passed)
        antarctic = (1 - melting) * self.antarctic_low_rate * temperature + melting * self.antarctic_high_rate * beyond
        antarctic += jnp.where(index < 11, self.antarctic_early_melt, self.antarctic_late_melt)
        return {
            "thermal": last["thermal"]
            + self.thermal_adjustment * (self.thermal_equilibrium * temperature - last["thermal"]),
            "glaciers": last["glaciers"]
            + 10 * self.glacier_melt_rate * (1 - last["glaciers"] / self.glacier_total) * warmth,
            "greenland": last["greenland"] + greenland / 100,
            "antarctic": last["antarctic"] + antarctic / 100,
        }
