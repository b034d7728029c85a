"""The market-model plug-in."""

import math
import warnings
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Discounting, IamkitError, IamkitWarning, Setting, Step, field


@attrs.frozen
class MarketModel(Discounting):
    """Makes the whole curve of interest rates random, with several sources of risk.

    Makes the simple forward rate L of every step random, under the rolling bank account.

    dL = drift + σ e^(−κτ) s(L) b(τ) · dW, with τ the time until the rate is fixed. s is 1 (normal
    volatility), or (L + d)/(L(0) + d) with a displacement d, so the Black volatility of L + d is
    σ/(L(0) + d). The unit vector b has entries in proportion to xᵏ/√k!, with
    x = decorrelation · (1 − e^(−τ/correlation_time)).

    Each step moves discounted bond prices as exact martingales, so the curve is matched and loans
    keep their present value on any grid. Volatility is frozen within a step, which gives option
    prices an error of first order in its length. Work grows with the square of the number of steps.
    """

    volatility: float = field(0.003, unit="1/yr^1.5", ge=0, le=0.1, doc="The absolute volatility at the start, σ.")
    decay: float = field(0.02, unit="1/yr", ge=0, doc="How fast volatility falls with maturity, κ.")
    factors: int = field(3, unit="1", ge=1, le=20, static=True, doc="The number of Brownian motions.")
    decorrelation: float = field(1.0, unit="1", ge=0, doc="How far distant rates part from near ones.")
    correlation_time: float = field(30.0, unit="yr", gt=0, doc="The maturity over which they do.")
    displacement: float | None = field(None, unit="1/yr", doc="Rates stay above −d. By default volatility is normal.")

    def __attrs_post_init__(self) -> None:
        usual = attrs.fields_dict(type(self))
        for cause, value, names in (
            ("volatility", 0, ("decay", "decorrelation", "correlation_time", "displacement")),
            ("factors", 1, ("decorrelation", "correlation_time")),
            ("decorrelation", 0, ("correlation_time",)),
        ):
            idle = ", ".join(name for name in names if getattr(self, name) not in (usual[name].default, 0))
            if getattr(self, cause) == value and idle:
                message = f"MarketModel: {cause}={value} leaves {idle} without effect."
                warnings.warn(message, IamkitWarning, stacklevel=3)
                break

    def check(self, setting: Setting) -> None:
        if self.factors % 1:
            raise IamkitError("`factors` must be a whole number.")
        lowest = float(jnp.min(jnp.expm1(setting.forward_rates * setting.grid.lengths) / setting.grid.lengths))
        if self.displacement is not None and lowest + self.displacement <= 0:
            raise IamkitError(f"the curve has a forward rate of {lowest:.4g}. Use a displacement above {-lowest:.4g}.")

    def drivers(self, setting: Setting) -> np.ndarray:
        return setting.bond_dates

    def noise_size(self) -> int:
        return int(self.factors)

    def start(self, setting: Setting) -> dict[str, Any]:
        grid = setting.grid
        growth = setting.forward_rates * grid.lengths  # ln(1 + ΔL), the state that moves
        return {
            "growth": growth,
            "first": jnp.expm1(growth),
            "times": grid.times,
            "lengths": grid.lengths,
            "accrued": 0.0,
        }

    def _loadings(self, maturity: Any) -> list[jax.Array]:
        x = -self.decorrelation * jnp.expm1(-maturity / self.correlation_time)
        entries = [x**k / math.sqrt(math.factorial(k)) for k in range(self.noise_size())]
        size = self.volatility * jnp.exp(-self.decay * maturity) / jnp.sqrt(sum(entry**2 for entry in entries))
        return [size * entry for entry in entries]

    def advance(self, state: Any, noise: jax.Array, step: Step) -> dict[str, Any]:
        growth, lengths = state["growth"], state["lengths"]
        if self.displacement is None:
            level = lengths * jnp.exp(-growth)
        else:
            shift = lengths * self.displacement
            level = lengths * jnp.maximum(1 - (1 - shift) * jnp.exp(-growth), 0) / (state["first"] + shift)
        level *= jnp.sqrt(step.length) * (np.arange(len(growth)) > step.index)
        maturity = jnp.maximum(state["times"] - step.time - step.length / 2, 0)
        moved = growth
        for draw, loading in zip(noise, self._loadings(maturity), strict=True):
            exposure = level * loading
            moved += exposure * (draw + jnp.cumsum(exposure) - exposure / 2)
        return state | {"growth": moved, "accrued": state["accrued"] + growth[step.index]}

    def rates(self, state: Any, step: Step) -> tuple[jax.Array, jax.Array]:
        return state["growth"][step.index] / step.length, jnp.exp(-state["accrued"])

    def bond_prices(self, state: Any, step: Step) -> jax.Array:
        dates = step.drivers
        return jnp.exp(-jnp.cumsum(state["growth"][dates - 1] * (jnp.diff(dates, prepend=step.index) > 0)))
