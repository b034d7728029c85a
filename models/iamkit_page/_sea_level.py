"""Sea-level rise."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit import field
from iamkit_page._inputs import GAPS, Values
from iamkit_page._part import Part, means

_MEAN = means("sea_level")


@attrs.frozen(kw_only=True)
class SeaLevel(Part):
    """H′ = H + (1 − e^(−Δ/τ)) (a T + b − H), with T the global temperature of the same date."""

    section: ClassVar[str] = "sea_level"

    initial: float = field(_MEAN["initial"], unit="m", doc="The rise up to 2008.")
    slope: float = field(_MEAN["slope"], unit="m/degC", doc="The long-run rise for each degree, a.")
    intercept: float = field(_MEAN["intercept"], unit="m", doc="The long-run rise without warming, b.")
    response_time: float = field(_MEAN["response_time"], unit="yr", gt=0, doc="The lag of the sea, τ.")

    def drivers(self) -> Values:
        """Return the share of the distance to equilibrium that is left at each date."""
        return {"persistence": jnp.exp(-GAPS / self.response_time)}

    def update(self, last: jax.Array, temperature: jax.Array, drivers: Values) -> Values:
        """Return the sea level and its equilibrium, in metres."""
        equilibrium = self.slope * temperature + self.intercept
        level = equilibrium + drivers["persistence"] * (last - equilibrium)
        return {"sea_level": level, "equilibrium_sea_level": equilibrium}
