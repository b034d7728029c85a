from typing import Any, ClassVar

import attrs
import jax.numpy as jnp

import iamkit


@attrs.frozen
class RandomWalk(iamkit.Discounting):
    """A short rate that follows a Brownian motion, fitted to the curve (the Ho-Lee model)."""

    short_rate_model: ClassVar[bool] = True

    volatility: float = iamkit.field(0.0002, unit="1/yr^1.5", ge=0, doc="The volatility, σ.")

    def drivers(self, setting: iamkit.Setting) -> dict[str, Any]:
        curve, grid = setting.discount_factors, setting.grid
        return {
            "curve": curve[:-1],
            "forward": setting.forward_rates,
            "bonds": curve[setting.bond_dates] / curve[:-1, None],
            "terms": grid.boundaries[setting.bond_dates] - grid.years[:, None],
        }

    def noise_size(self) -> int:
        return 2  # the walk, and its integral over the step

    def start(self, setting: iamkit.Setting) -> Any:
        return 0.0, 0.0

    def advance(self, state: Any, noise: Any, step: iamkit.Step) -> Any:
        (walk, integral), size = state, self.volatility * jnp.sqrt(step.length)
        return walk + size * noise[0], integral + step.length * (walk + size * (noise[0] / 2 + noise[1] / 12**0.5))

    def rates(self, state: Any, step: iamkit.Step) -> Any:
        (walk, integral), drift = state, (self.volatility * step.time) ** 2 / 2
        return step.drivers["forward"] + drift + walk, step.drivers["curve"] * jnp.exp(
            -integral - drift * step.time / 3
        )

    def bond_prices(self, state: Any, step: iamkit.Step) -> Any:
        terms, above = step.drivers["terms"], step.short_rate - step.drivers["forward"]
        return step.drivers["bonds"] * jnp.exp(-terms * above - (self.volatility * terms) ** 2 * step.time / 2)
