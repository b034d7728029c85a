"""The three carbon reservoirs and two heat reservoirs of DICE-2013R and DICE-2016R."""

import math
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, TimeGrid, Variable, field
from iamkit_climate._calibrated import Calibrated
from iamkit_climate._climate import CO2_PER_CARBON, Climate, InitialClimate

_PERIOD = 5.0  # years; the published matrices refer to this
_CARBON = ("atmospheric_carbon", "upper_ocean_carbon", "deep_ocean_carbon")
_HEAT = ("temperature", "ocean_temperature")


@attrs.frozen(kw_only=True)
class BoxClimate(Climate, Calibrated):
    """DICE's climate, in which carbon and heat flow between the air and the oceans.

    Linear exchange between reservoirs (Nordhaus 2017), in steps of any length Δ (Fries and Quante 2025).

    - M(t+Δ) = Φ^(Δ/5) M + (E Δ/3.666, 0, 0)
    - F = F₂ₓ log₂(M_atmosphere / M_equilibrium) + other forcing
    - T(t+Δ) = Ψ^(Δ/5) T + (c₁ F(t+Δ) Δ/5, 0)

    Φ and Ψ are the published five-year matrices. The defaults are those of DICE-2016R.
    """

    sensitivity: float = field(3.1, unit="degC", gt=0, doc="Equilibrium warming from doubled CO2.")
    doubling_forcing: float = field(3.6813, unit="W/m2", gt=0, doc="Forcing from doubled CO2, F₂ₓ.")
    temperature_adjustment: float = field(0.1005, unit="degC/(W/m2)/(5 yr)", gt=0, doc="Speed of warming, c₁.")
    ocean_heat_exchange: float = field(0.088, unit="W/m2/degC", gt=0, doc="Heat lost to the deep ocean, c₃.")
    ocean_adjustment: float = field(0.025, unit="1/(5 yr)", gt=0, lt=1, doc="Speed of its warming, c₄.")
    initial_ocean_temperature: float = field(0.0068, unit="degC", doc="Deep-ocean warming in the first year.")
    initial_upper_carbon: float = field(460, unit="GtC", gt=0, doc="Upper-ocean carbon in the first year.")
    initial_deep_carbon: float = field(1740, unit="GtC", gt=0, doc="Deep-ocean carbon in the first year.")
    equilibrium_carbon: float = field(588, unit="GtC", gt=0, doc="Preindustrial atmospheric carbon.")
    equilibrium_upper_carbon: float = field(360, unit="GtC", gt=0, doc="Preindustrial upper-ocean carbon.")
    equilibrium_deep_carbon: float = field(1720, unit="GtC", gt=0, doc="Preindustrial deep-ocean carbon.")
    flow_to_upper: float = field(0.12, unit="1/(5 yr)", gt=0, lt=1, doc="Share moving from air to the upper ocean.")
    flow_to_deep: float = field(0.007, unit="1/(5 yr)", gt=0, lt=1, doc="Share moving from there to the deep ocean.")

    def _carbon_matrix(self) -> list[list[Any]]:
        down, deeper = self.flow_to_upper, self.flow_to_deep
        up = down * self.equilibrium_carbon / self.equilibrium_upper_carbon
        rising = deeper * self.equilibrium_upper_carbon / self.equilibrium_deep_carbon
        return [[1 - down, up, 0], [down, 1 - up - deeper, rising], [0, deeper, 1 - rising]]

    def _heat_matrix(self) -> list[list[Any]]:
        speed, exchange, ocean = self.temperature_adjustment, self.ocean_heat_exchange, self.ocean_adjustment
        return [
            [1 - speed * (self.doubling_forcing / self.sensitivity + exchange), speed * exchange],
            [ocean, 1 - ocean],
        ]

    def check(self, grid: TimeGrid) -> None:
        fractional = (grid.lengths % _PERIOD != 0).any()
        for matrix, remedy in (
            (self._heat_matrix(), f"Raise the climate sensitivity (it is {self.sensitivity:g} degC)"),
            (self._carbon_matrix(), "Lower the carbon flows"),
        ):
            lowest = np.linalg.eigvals(np.array(matrix)).real.min()
            if lowest <= -1:
                raise IamkitError(f"BoxClimate oscillates without bound with these parameters. {remedy}.")
            if lowest <= 0 and fractional:
                raise IamkitError(
                    f"BoxClimate overshoots within five years (eigenvalue {lowest:.3g}), which has no meaning for "
                    f"a part of that time. {remedy}, or use steps that are multiples of five years."
                )

    def variables(self) -> dict[str, Variable]:
        return {
            "upper_ocean_carbon": Variable("GtC", "Carbon in the upper ocean"),
            "deep_ocean_carbon": Variable("GtC", "Carbon in the deep ocean"),
            "ocean_temperature": Variable("degC", "Deep-ocean warming"),
        }

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        periods = grid.lengths / _PERIOD
        return {
            "carbon": _powers(jnp.array(self._carbon_matrix()), periods),
            "heat": _powers(jnp.array(self._heat_matrix()), periods),
            "periods": periods,
        }

    def initial_state(self, observed: InitialClimate) -> dict[str, Any]:
        carbon = (observed.atmospheric_carbon, self.initial_upper_carbon, self.initial_deep_carbon)
        return dict(zip(_CARBON + _HEAT, (*carbon, observed.temperature, self.initial_ocean_temperature), strict=True))

    def _forcing(self, carbon: Any) -> jax.Array:
        return self.doubling_forcing / np.log(2) * jnp.log(carbon * (1 / self.equilibrium_carbon))

    def update(
        self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        following = _apply(drivers["carbon"], state, _CARBON) | _apply(drivers["heat"], state, _HEAT)
        following["atmospheric_carbon"] += emissions * (drivers["periods"] * _PERIOD / CO2_PER_CARBON)
        forcing = self._forcing(following["atmospheric_carbon"]) + other_forcing[1]
        following["temperature"] += self.temperature_adjustment * drivers["periods"] * forcing
        now = {name: state[name] for name in following}
        return now | {"forcing": self._forcing(state["atmospheric_carbon"]) + other_forcing[0]}, following


def _apply(matrix: Any, state: Any, names: tuple[str, ...]) -> dict[str, Any]:
    # Written out, because a tiny matrix product keeps the compiler from fusing the step.
    return {name: sum(matrix[i, j] * state[other] for j, other in enumerate(names)) for i, name in enumerate(names)}


def _powers(matrix: jax.Array, exponents: np.ndarray) -> jax.Array:
    """Raise a tridiagonal matrix with positive neighbours to each exponent."""
    distinct, position = np.unique(np.round(exponents, 12), return_inverse=True)
    if (distinct % 1 == 0).all():
        return jnp.stack([jnp.linalg.matrix_power(matrix, int(exponent)) for exponent in distinct])[position]
    # Such a matrix is similar to a symmetric one, whose eigenvectors can be differentiated.
    ratios = [matrix[k + 1, k] / matrix[k, k + 1] for k in range(len(matrix) - 1)]
    scale = jnp.sqrt(jnp.array([math.prod(ratios[:k], start=1.0) for k in range(len(matrix))]))
    similar = scale[:, None] / scale
    values, vectors = jnp.linalg.eigh(matrix / similar)
    return (jnp.einsum("ik,nk,jk->nij", vectors, jnp.exp(distinct[:, None] * jnp.log(values)), vectors) * similar)[
        position
    ]
