"""The Hull-White plug-in."""

from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Discounting, IamkitError, Setting, Step, Table, field
from iamkit_hull_white._moments import moments, step_transition


@attrs.frozen
class HullWhite(Discounting):
    """Makes the rate of time preference random, with a pull back to its mean.

    dρ = (θ(t) − a(t) ρ) dt + σ(t) dW (Hull and White 1990).

    The rate and its integral over each step are drawn from their exact joint distribution, so there is no
    discretisation error. A table makes a or σ piecewise constant: each value holds from its year on.

    `fit="curve"` chooses θ so that the mean discount factor is the scenario's curve, as in Fries and
    Quante (2025). `fit="mean_rate"` holds the mean short rate on the curve's forward rate instead, so
    volatility raises the weight of the far future.
    """

    short_rate_model: ClassVar[bool] = True

    mean_reversion: Any = field(0.02, unit="1/yr", ge=0, table=True, doc="The speed of mean reversion, a.")
    volatility: Any = field(0.003, unit="1/yr^1.5", ge=0, le=0.1, table=True, doc="The volatility, σ; 0.003 is 0.3 %.")
    fit: str = field("curve", choices=("curve", "mean_rate"), doc="What θ holds fixed.")

    def check(self, setting: Setting) -> None:
        grid = setting.grid
        for name in ("mean_reversion", "volatility"):
            if isinstance(table := getattr(self, name), Table):
                if table.regions:
                    raise IamkitError(f"the table of {name} has regions, but one rate serves all. Give one series.")
                if table.years[0] > grid.years[0] and not table.extend:
                    raise IamkitError(
                        f"the table of {name} must be one series from {grid.years[0]:g} on. Add that year."
                    )
                if len(table.years) > 1 and table.years[-1] < 1000 <= grid.years[0] and not table.extend:
                    raise IamkitError(
                        f"the table of {name} ends in the year {table.years[-1]:g}. Give years, not maturities."
                    )
                for year in table.years[1:]:
                    if grid.years[0] < year < grid.boundaries[-1] and not np.isclose(year, grid.years, 0, 1e-9).any():
                        raise IamkitError(f"{name} changes in {year:g}, inside a step. Move it to a date of the grid.")

    def _transition(self, setting: Setting) -> dict[str, jax.Array]:
        def by_step(value: Any) -> Any:
            if not isinstance(value, Table):
                return value
            return value.values[np.maximum(np.searchsorted(value.years, setting.grid.years + 1e-9) - 1, 0)]

        return step_transition(by_step(self.mean_reversion), by_step(self.volatility), setting.grid.lengths)

    def expected_discount_factors(self, setting: Setting) -> jax.Array:
        if self.fit == "curve":
            return setting.discount_factors
        return setting.discount_factors * jnp.exp(moments(self._transition(setting))[2] / 2)

    def drivers(self, setting: Setting) -> dict[str, jax.Array]:
        transition, steps = self._transition(setting), len(setting.grid)
        variance, covariance, total = (moment[:-1] for moment in moments(transition))
        log_expected = jnp.log(self.expected_discount_factors(setting))
        mean_rate = setting.forward_rates + (covariance if self.fit == "curve" else 0)

        # ln P(t, T) = ln(P(0, T)/P(0, t)) − B (x + Cov(x, ∫x)) − B² Var(x)/2, with x = ρ − mean rate.
        spanned = np.arange(steps)[:, None] + np.arange(setting.bond_horizon)
        at = np.minimum(spanned, steps - 1)
        decayed = jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.log(transition["decay"]))])
        duration = jnp.cumsum(
            jnp.exp(decayed[at] - decayed[:-1, None]) * transition["weight"][at] * (spanned < steps), axis=1
        )
        level = log_expected[setting.bond_dates] - log_expected[:-1, None]
        level -= duration * (covariance - mean_rate)[:, None] + duration**2 * variance[:, None] / 2
        return transition | {
            "mean_rate": mean_rate,
            "log_discount": log_expected[:-1] - total / 2,
            "duration": duration,
            "level": level,
        }

    def noise_size(self) -> int:
        return 2

    def start(self, setting: Setting) -> tuple[float, float]:
        return 0.0, 0.0

    def advance(self, state: Any, noise: jax.Array, step: Step) -> tuple[jax.Array, jax.Array]:
        (x, integral), transition = state, step.drivers
        return (
            transition["decay"] * x + transition["rate_noise"] * noise[0],
            integral
            + transition["weight"] * x
            + transition["shared_noise"] * noise[0]
            + transition["own_noise"] * noise[1],
        )

    def rates(self, state: Any, step: Step) -> tuple[jax.Array, jax.Array]:
        return step.drivers["mean_rate"] + state[0], jnp.exp(step.drivers["log_discount"] - state[1])

    def bond_prices(self, state: Any, step: Step) -> jax.Array:
        return jnp.exp(step.drivers["level"] - step.drivers["duration"] * step.short_rate)
