"""From forcing to regional and global temperature."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit import field
from iamkit_page._inputs import GAPS, INPUTS, Values
from iamkit_page._part import Part, means

_MEAN = means("climate")
_AREA, _LATITUDE, _TEMPERATURE, _SULPHUR = (
    np.array(INPUTS["base_year"][name]) for name in ("area", "latitude", "temperature", "sulphur")
)
_SHARE_OF_LAND = _AREA / _AREA.sum()
_OCEAN = 1 - _AREA.sum() / 510e6
_NATURAL_FLUX = 7e-8  # TgS per km² and year
_DOUBLING = INPUTS["gases"]["co2"]["slope"] * np.log(2)  # W/m²
_YEARS_TO_DOUBLING = 70  # at 1 % a year, which defines the transient response


def _over_land(values: ArrayLike) -> jax.Array:
    return jnp.sum(_SHARE_OF_LAND * values)


@attrs.frozen(kw_only=True)
class Climate(Part):
    """Each region's U moves towards its own equilibrium: U′ = U + (1 − e^(−Δ/θ)) (S (F + Fₛ)/(5.5 ln 2) − U).

    The sensitivity S follows from θ and the transient response, and Fₛ is the forcing of the region's sulphates.
    Its temperature is U/κ plus a term that grows with latitude, where κ is the ratio of global to land warming.
    The global temperature is κ times the mean over land. All are above preindustrial.
    """

    section: ClassVar[str] = "climate"

    transient_response: float = field(
        _MEAN["transient_response"], unit="degC", gt=0, doc="Warming when CO2 has doubled at 1 % a year."
    )
    response_time: float = field(_MEAN["response_time"], unit="yr", gt=0, doc="The lag of warming, θ.")
    sulphate_direct: float = field(
        _MEAN["sulphate_direct"], unit="W/m2", doc="Direct forcing of sulphates at the mean flux of 2008."
    )
    sulphate_indirect: float = field(
        _MEAN["sulphate_indirect"], unit="W/m2", doc="Their indirect forcing for each doubling of the natural flux."
    )
    land_ocean_ratio: float = field(_MEAN["land_ocean_ratio"], unit="1", gt=0, doc="Warming of land over that of sea.")
    pole_excess: float = field(_MEAN["pole_excess"], unit="degC", doc="Warming at the pole less that at the equator.")

    @property
    def sensitivity(self) -> jax.Array:
        """The equilibrium warming for doubled CO2, in °C."""
        lag = self.response_time / _YEARS_TO_DOUBLING
        return self.transient_response / (1 + lag * jnp.expm1(-1 / lag))

    @property
    def _global_over_land(self) -> float:
        return 1 - _OCEAN + _OCEAN / self.land_ocean_ratio

    @property
    def _polar(self) -> np.ndarray:
        return self.pole_excess * ((_LATITUDE - _SHARE_OF_LAND @ _LATITUDE) / 90)

    def drivers(self, sulphur: ArrayLike) -> Values:
        """Return the speed of warming and the sulphate load, from sulphur emissions as shares of those of 2008."""
        flux = jnp.asarray(sulphur) * _SULPHUR / _AREA
        return {
            "adjustment": 1 - jnp.exp(-GAPS / self.response_time),
            "warming_per_forcing": jnp.full(len(GAPS), self.sensitivity / _DOUBLING),
            "relative_flux": flux / (_SULPHUR.sum() / _AREA.sum()),
            "flux_doublings": jnp.log2(1 + flux / _NATURAL_FLUX),
        }

    def initial_state(self) -> Values:
        """Return the temperatures of 2008."""
        return {
            "unadjusted_temperature": self._global_over_land * (_TEMPERATURE - self._polar),
            "temperature": self._global_over_land * _over_land(_TEMPERATURE),
        }

    def update(self, state: Values, forcing: jax.Array, drivers: Values) -> tuple[Values, Values]:
        """Return the temperatures under a forcing that leaves out sulphates, and the next state."""
        sulphates = self.sulphate_direct * drivers["relative_flux"] + self.sulphate_indirect * drivers["flux_doublings"]
        last = state["unadjusted_temperature"]
        unadjusted = last + drivers["adjustment"] * (drivers["warming_per_forcing"] * (forcing + sulphates) - last)
        regional = unadjusted / self._global_over_land + self._polar
        land = _over_land(regional)
        following = {"unadjusted_temperature": unadjusted, "temperature": self._global_over_land * land}
        return following | {
            "forcing": forcing + _over_land(sulphates),
            "forcing_without_sulphates": forcing,
            "sulphate_forcing": sulphates,
            "regional_temperature": regional,
            "land_temperature": land,
        }, following
