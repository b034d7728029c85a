"""From emissions to concentrations and forcing."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from iamkit import field
from iamkit_page._inputs import BASE_EMISSIONS, GAPS, GASES, INPUTS, Values, named_by_gas
from iamkit_page._part import Part, means

_MEAN = means("atmosphere")
_PREINDUSTRIAL, _CONCENTRATION, _MASS, _FORCING, _SLOPE = (
    np.array([INPUTS["gases"][gas][name] for gas in GASES])
    for name in ("preindustrial", "concentration", "mass", "forcing", "slope")
)
_LIFETIMES = np.array([INPUTS["gases"][gas]["lifetime"] for gas in GASES[1:]])
_EMITTED_BEFORE = 2_050_000  # Mt of CO2 up to 2008
_CARBON_PER_PPB = 2.13e-3  # GtC


def _overlap(methane: ArrayLike, nitrous_oxide: ArrayLike) -> jax.Array:
    """Return the forcing that is lost because both gases absorb in the same bands."""
    log = jnp.log(jnp.multiply(methane, nitrous_oxide))
    return -0.47 * jnp.log(1 + 2.0e-5 * jnp.exp(0.75 * log) + 5.3e-15 * jnp.exp(1.52 * log) * methane)


def _forcing(concentration: list[jax.Array]) -> list[jax.Array]:
    (co2, ch4, n2o, lin), (co2_0, ch4_0, n2o_0, lin_0) = concentration, _CONCENTRATION
    rise = [jnp.log(co2 / co2_0), jnp.sqrt(ch4) - np.sqrt(ch4_0), jnp.sqrt(n2o) - np.sqrt(n2o_0), lin - lin_0]
    overlap = [0, _overlap(ch4, n2o_0) - _overlap(ch4_0, n2o_0), _overlap(ch4_0, n2o) - _overlap(ch4_0, n2o_0), 0]
    return [_FORCING[gas] + _SLOPE[gas] * rise[gas] + overlap[gas] for gas in range(len(GASES))]


@attrs.frozen(kw_only=True)
class Atmosphere(Part):
    """Four gases, each emitted over the Δ years between two dates at the mean of its rates at those dates.

    Of CO2, the share a reaches the air: J since the last date, and K in all up to then. The excess mass is
    R′ = λ K (1 − e^(−Δ/τ)) + R e^(−Δ/τ) + J e^(−Δ/2τ), and the excess concentration is R′ (1 + f)/m, where the
    feedback f grows with the temperature of the date before. The other gases decay at fixed rates.

    Forcing is logarithmic in CO2, goes with the root of CH4 and N2O less their overlap, and is linear in `lin`
    (HFCs, PFCs and SF6).
    """

    section: ClassVar[str] = "atmosphere"

    airborne_fraction: float = field(_MEAN["airborne_fraction"], unit="1", ge=0, le=1, doc="The share a.")
    permanent_fraction: float = field(
        _MEAN["permanent_fraction"], unit="1", ge=0, le=1, doc="The share of that which stays for good, λ."
    )
    co2_lifetime: float = field(_MEAN["co2_lifetime"], unit="yr", gt=0, doc="The lifetime of the rest, τ.")
    carbon_feedback: float = field(_MEAN["carbon_feedback"], unit="1/degC", ge=0, lt=1, doc="f for each degree.")
    carbon_feedback_limit: float = field(_MEAN["carbon_feedback_limit"], unit="1", ge=0, doc="The greatest f.")

    def _gain(self, temperature: jax.Array) -> jax.Array:
        return 1 + jnp.minimum(self.carbon_feedback * temperature, self.carbon_feedback_limit)

    def drivers(self) -> Values:
        """Return the shares of each gas that outlast the years up to each date."""
        return {
            "gap": GAPS,
            "co2_half_way": jnp.exp(-GAPS / (2 * self.co2_lifetime)),
            "others_left": np.exp(-GAPS[:, None] / _LIFETIMES),
        }

    def initial_state(self, temperature: jax.Array) -> Values:
        """Return the masses of 2008, in Mt."""
        excess, emissions = _MASS * (_CONCENTRATION - _PREINDUSTRIAL), BASE_EMISSIONS.sum(axis=1)
        # CO2 is kept apart, since the other gases are the same in every draw and are then computed once.
        return {
            "excess_co2": excess[0] / self._gain(temperature),
            "excess_others": excess[1:],
            "airborne_co2": self.airborne_fraction * _EMITTED_BEFORE,
            "last_co2": emissions[0],
            "last_others": emissions[1:],
        }

    def update(self, state: Values, emissions: list[jax.Array], drivers: Values) -> tuple[Values, Values]:
        """Return concentrations and forcing from the world's emissions of each gas in Mt/yr, and the next state."""
        other_emissions = jnp.stack(emissions[1:])
        added = self.airborne_fraction * drivers["gap"] * (emissions[0] + state["last_co2"]) / 2
        half_way, left = drivers["co2_half_way"], drivers["others_left"]
        lasting = self.permanent_fraction * state["airborne_co2"]
        co2 = lasting + (state["excess_co2"] - lasting) * half_way**2 + added * half_way
        others = state["excess_others"] * left + _LIFETIMES * (1 - left) * (other_emissions + state["last_others"]) / 2
        excess = [co2 * self._gain(state["temperature"]), *others]
        concentration = [_PREINDUSTRIAL[gas] + mass / _MASS[gas] for gas, mass in enumerate(excess)]
        forcing = _forcing(concentration)
        values = named_by_gas("concentration", concentration) | named_by_gas("forcing", forcing)
        values |= {"gas_forcing": sum(forcing), "atmospheric_carbon": _CARBON_PER_PPB * concentration[0]}
        return values, {
            "excess_co2": co2,
            "excess_others": others,
            "airborne_co2": state["airborne_co2"] + added,
            "last_co2": emissions[0],
            "last_others": other_emissions,
        }
