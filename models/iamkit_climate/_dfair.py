"""DFAIR, the climate of DICE-2023."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, TimeGrid, Variable, field
from iamkit_climate._climate import CO2_PER_CARBON, Climate, InitialClimate

_CO2_PER_POOL_CARBON = 3.667  # the published model uses both ratios
_LOG_SCALING_RANGE = np.log([0.1, 100])


def _vector(default: list[float], unit: str, doc: str, **limits: Any) -> Any:
    return field(default, unit=unit, doc=doc, array=True, **limits)


@attrs.frozen(kw_only=True)
class Dfair(Climate):
    """DICE-2023's climate, in which the sinks take up less carbon as they fill and warm.

    Four carbon pools whose lifetimes stretch as sinks fill, and two heat boxes (Barrage and Nordhaus 2024).

    - P(t) = λ P(t−Δ) + a α τ (1 − λ) E(t)/3.667, with λ = exp(−Δ/(ατ))
    - T_j(t) = e^(−Δ/d) T_j(t−Δ) + q F(t) (1 − e^(−Δ/d))
    - Σ a α τ (1 − exp(−100/(ατ))) = r₀ + r_C · (carbon in sinks) + r_T T(t)

    The last equation fixes α in each step, within the published range of 0.1 to 100. A step's
    emissions reach that step's temperature, and those of the first step never reach the pools.
    On an uneven grid the pools run ahead of emissions by the shortest step, δ: in place of E(t) they take
    the mean of E(t) over δ and of the step before over Δ − δ, so no tonne arrives twice or goes missing later.
    The calibration is for 2020. In a model that starts elsewhere, pools, sinks and boxes are scaled
    in proportion to its observed excess carbon and warming.
    """

    sensitivity: float = field(3.00252, unit="degC", gt=0, doc="Equilibrium warming from doubled CO2, F₂ₓ (q₁ + q₂).")
    doubling_forcing: float = field(3.93, unit="W/m2", gt=0, doc="Forcing from doubled CO2, F₂ₓ.")
    slow_share: float = field(0.324 / 0.764, unit="1", ge=0, le=1, doc="Share of the slow box, q₁/(q₁ + q₂).")
    response_times: Any = _vector([236, 4.07], "yr", "Response times of the slow and the fast box, d.", gt=0)
    pool_shares: Any = _vector([0.2173, 0.224, 0.2824, 0.2763], "1", "Share of emissions in each pool, a.", ge=0)
    pool_lifetimes: Any = _vector([1e6, 394.4, 36.53, 4.304], "yr", "Lifetimes before scaling, τ.", gt=0)
    base_response: float = field(32.4, unit="yr", gt=0, doc="Preindustrial 100-year integrated response, r₀.")
    carbon_feedback: float = field(0.019, unit="yr/GtC", ge=0, doc="Its rise with carbon in sinks, r_C.")
    temperature_feedback: float = field(4.165, unit="yr/degC", ge=0, doc="Its rise with warming, r_T.")
    equilibrium_carbon: float = field(588, unit="GtC", gt=0, doc="Preindustrial atmospheric carbon.")
    calibration_carbon: float = field(886.5128014, unit="GtC", gt=0, doc="Atmospheric carbon in 2020.")
    calibration_pools: Any = _vector([150.093, 102.698, 39.534, 6.1865], "GtC", "The pools in 2020.")
    calibration_emissions: float = field(633.5, unit="GtC", doc="Cumulative emissions in 2020.")
    calibration_temperature: float = field(1.24715, unit="degC", gt=0, doc="Warming in 2020.")
    calibration_boxes: Any = _vector([0.1477, 1.099454], "degC", "The slow and the fast box in 2020.")

    def check(self, grid: TimeGrid) -> None:
        pools = {np.shape(values) for values in (self.pool_shares, self.pool_lifetimes, self.calibration_pools)}
        if len(pools) > 1 or {np.shape(self.response_times), np.shape(self.calibration_boxes)} != {(2,)}:
            raise IamkitError("Dfair needs one share, lifetime and content for each pool, and two heat boxes.")

    def variables(self) -> dict[str, Variable]:
        return {
            "lifetime_scaling": Variable("1", "Scaling of carbon lifetimes"),
            "cumulative_emissions": Variable("GtC", "Cumulative emissions"),
        }

    def drivers(self, grid: TimeGrid) -> dict[str, Any]:
        elapsed = np.append(0, grid.lengths[:-1])
        rest = np.round(grid.lengths - grid.lengths.min(), 8)  # an even grid has none, whatever its rounding
        return {
            "elapsed": elapsed,
            "carried": np.append(0, (rest / grid.lengths)[:-1]),
            "length": grid.lengths,
            "heat_left": jnp.exp(-elapsed[:, None] / self.response_times),
        }

    def initial_state(self, observed: InitialClimate) -> dict[str, Any]:
        floor = self.equilibrium_carbon
        carbon = (observed.atmospheric_carbon - floor) / (self.calibration_carbon - floor)
        return {
            "carbon_pools": self.calibration_pools * carbon,
            "heat_boxes": self.calibration_boxes * observed.temperature / self.calibration_temperature,
            "cumulative_emissions": self.calibration_emissions * carbon,
            # As last computed: this step's values depend on this step's emissions.
            "atmospheric_carbon": observed.atmospheric_carbon,
            "temperature": observed.temperature,
            "lifetime_scaling": 0.5,
            "last_emissions": 0.0,
        }

    def update(
        self, state: Any, emissions: Any, other_forcing: tuple[Any, Any], drivers: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        first = drivers["elapsed"] == 0
        arriving = emissions + drivers["carried"] * (state["last_emissions"] - emissions)
        response = self.sensitivity / self.doubling_forcing * jnp.array([self.slow_share, 1 - self.slow_share])

        def climate(log_scaling: Any) -> tuple[dict[str, Any], jax.Array]:
            lifetimes = jnp.exp(log_scaling) * self.pool_lifetimes
            lost = -jnp.expm1(-drivers["elapsed"] / lifetimes)
            inflow = self.pool_shares * lifetimes * arriving / _CO2_PER_POOL_CARBON
            pools = state["carbon_pools"] + lost * (inflow - state["carbon_pools"])
            carbon = jnp.where(first, state["atmospheric_carbon"], self.equilibrium_carbon + pools.sum())
            forcing = self.doubling_forcing * jnp.log2(carbon / self.equilibrium_carbon) + other_forcing[0]
            boxes = drivers["heat_left"] * state["heat_boxes"] + (1 - drivers["heat_left"]) * response * forcing
            temperature = jnp.where(first, state["temperature"], boxes.sum())
            sinks = state["cumulative_emissions"] - (carbon - self.equilibrium_carbon)
            wanted = self.base_response + self.carbon_feedback * sinks + self.temperature_feedback * temperature
            gap = (self.pool_shares * lifetimes * -jnp.expm1(-100 / lifetimes)).sum() - wanted
            values = {"carbon_pools": pools, "heat_boxes": boxes, "atmospheric_carbon": carbon, "forcing": forcing}
            return values | {"temperature": temperature, "lifetime_scaling": jnp.exp(log_scaling)}, gap

        def equation(log_scaling: Any) -> jax.Array:
            # Zero at the root, or at the end of the range if the root lies beyond it.
            return jnp.clip(climate(log_scaling)[1] / 10, *(log_scaling - end for end in _LOG_SCALING_RANGE[::-1]))

        # custom_root differentiates the equation at its solution, not the iterations that find it.
        root = jax.lax.custom_root(equation, jnp.log(state["lifetime_scaling"]), _newton, lambda f, y: y / f(1.0))
        now = climate(root)[0] | {"cumulative_emissions": state["cumulative_emissions"]}
        following = {name: value for name, value in now.items() if name != "forcing"} | {"last_emissions": emissions}
        following["cumulative_emissions"] += drivers["length"] * emissions / CO2_PER_CARBON
        return now, following


def _newton(equation: Any, guess: jax.Array) -> jax.Array:
    def step(carry: Any) -> Any:
        x, _, count = carry
        value, slope = jax.jvp(equation, (x,), (jnp.ones_like(x),))
        change = jnp.clip(value / slope, -1, 1)
        return x - change, change, count + 1

    def unfinished(carry: Any) -> Any:
        return (abs(carry[1]) > 1e-9) & (carry[2] < 50)

    root, change, _ = jax.lax.while_loop(unfinished, step, (guess, jnp.ones_like(guess), 0))
    return jnp.where(abs(change) <= 1e-9, root, jnp.nan)
