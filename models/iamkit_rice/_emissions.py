"""Regional emissions and the cost of cutting them."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Component, field, power
from iamkit_rice._arrays import DECADE, grow, regional
from iamkit_rice._calibration import EMISSIONS
from iamkit_rice._series import given, series
from iamkit_rice._slips import WorkbookSlips

_LAST_BEFORE_COLLAPSE = 24  # 2245


@attrs.frozen(kw_only=True)
class Emissions(Component):
    """Industrial emissions σ Q (1 − μ) in carbon, abatement cost σ Q (p/1000) μ^θ / θ, and the price p μ^(θ−1)."""

    initial_intensity: Any = regional(
        EMISSIONS[0], "GtC/(trillion USD)", "Carbon intensity in 2005, σ.", gt=0, overridden_by="carbon_intensity"
    )
    intensity_growth: Any = regional(
        EMISSIONS[1], "1/yr", "Its growth in the first decade.", overridden_by="carbon_intensity"
    )
    intensity_correction: Any = regional(
        EMISSIONS[2], "1", "A one-off factor in that decade.", gt=0, overridden_by="carbon_intensity"
    )
    long_run_intensity_growth: float = field(
        -0.0025, unit="1/yr", doc="Long-run growth of carbon intensity.", overridden_by="carbon_intensity"
    )
    intensity_persistence: float = field(
        0.9, unit="1", gt=0, le=1, doc="Share of the gap to it left after a decade.", overridden_by="carbon_intensity"
    )
    initial_land_emissions: Any = regional(
        EMISSIONS[3], "GtC/yr", "Land emissions in 2005.", overridden_by="land_emissions"
    )
    land_emissions_decline: float = field(
        0.2, unit="1/decade", lt=1, doc="Their decline.", overridden_by="land_emissions"
    )
    abatement_exponent: float = field(2.8, unit="1", gt=1, doc="Exponent of the cost curve, θ.")
    backstop_price: Any = regional(
        EMISSIONS[4], "USD/tC", "Price of the last tonne in 2005, p.", gt=0, overridden_by="backstop"
    )
    backstop_floor: float = field(
        0.1, unit="1", ge=0, doc="Share of that price towards which it falls.", overridden_by="backstop"
    )
    backstop_decline: float = field(0.05, unit="1/decade", lt=1, doc="Speed of that fall.", overridden_by="backstop")
    backstop_collapse: float = field(
        0.5, unit="1", gt=0, doc="Factor on the price in each decade from 2255.", overridden_by="backstop"
    )
    carbon_intensity: Any = series("GtC/(trillion USD)", "Carbon intensity before abatement", ge=0)
    land_emissions: Any = series("GtC/yr", "Land emissions")
    backstop: Any = series("USD/tC", "The price of the last tonne", gt=0)

    def drivers(self, slips: WorkbookSlips) -> dict[str, jax.Array]:
        """Return carbon intensity, land emissions and the backstop price."""
        trend = self.long_run_intensity_growth
        growth = 10 * (trend + (self.intensity_growth - trend) * power(self.intensity_persistence, DECADE))
        growth = slips.intensity_growth(growth, self.intensity_correction).at[0].add(jnp.log(self.intensity_correction))
        falling = power(1 - self.backstop_decline, np.minimum(DECADE, _LAST_BEFORE_COLLAPSE))
        collapse = power(self.backstop_collapse, np.maximum(DECADE - _LAST_BEFORE_COLLAPSE, 0))
        land = self.initial_land_emissions * power(1 - self.land_emissions_decline, DECADE)
        backstop = self.backstop_price * (self.backstop_floor + (1 - self.backstop_floor) * falling) * collapse
        return {
            "carbon_intensity": given(self, "carbon_intensity", grow(self.initial_intensity, growth)),
            "land_emissions": given(self, "land_emissions", land),
            "backstop_price": given(self, "backstop", backstop),
        }

    def flows(self, output: Any, rate: Any, drivers: Any) -> dict[str, jax.Array]:
        """Return industrial emissions, abatement cost and the carbon price."""
        unabated, backstop, exponent = (
            drivers["carbon_intensity"] * output,
            drivers["backstop_price"],
            self.abatement_exponent,
        )
        return {
            "industrial_emissions": unabated * (1 - rate),
            "abatement_cost": unabated * backstop / (1000 * exponent) * power(rate, exponent),
            "carbon_price": backstop * power(rate, exponent - 1),
        }

    def rate(self, price: Any, backstop_price: Any) -> jax.Array:
        """Return the abatement rate with a given marginal cost."""
        return power(price / backstop_price, 1 / (self.abatement_exponent - 1))
