"""A LIBOR market model (Brace, Gatarek and Musiela 1997) with one forward rate for each step of the grid."""

import math
import warnings
from typing import TypeAlias

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import Discounting, IamkitError, IamkitWarning, Setting, Step, field

_State: TypeAlias = dict[str, jax.Array]
"""The curve on one path. With Δ the length of a step and L its simple forward rate, the entries are:

- `growth`: ln(1 + ΔL) for each step. This is what the random draws move.
- `first`: ΔL for each step, on the initial curve.
- `times` and `lengths`: those of the grid, in years.
- `accrued`: the logarithm of the bank account, which is the sum of `growth` over past steps.
"""


@attrs.frozen
class MarketModel(Discounting):
    """Makes the whole curve of interest rates random, with several sources of risk.

    This is a LIBOR market model (Brace, Gatarek and Musiela 1997) whose numéraire is the rolling bank account.
    The simple forward rate L of each step follows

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
        """Warn if the value of one field leaves others without effect, and the user has set those."""
        declared = attrs.fields_dict(type(self))
        for cause, disabling_value, disabled in (
            ("volatility", 0, ("decay", "decorrelation", "correlation_time", "displacement")),
            ("factors", 1, ("decorrelation", "correlation_time")),
            ("decorrelation", 0, ("correlation_time",)),
        ):
            changed = [name for name in disabled if getattr(self, name) not in (declared[name].default, 0)]
            if getattr(self, cause) == disabling_value and changed:
                message = f"MarketModel: {cause}={disabling_value} leaves {', '.join(changed)} without effect."
                warnings.warn(message, IamkitWarning, stacklevel=3)
                break

    def check(self, setting: Setting) -> None:
        if self.factors % 1 != 0:
            raise IamkitError("`factors` must be a whole number.")
        lengths = setting.grid.lengths
        simple_rates = jnp.expm1(setting.forward_rates * lengths) / lengths
        lowest = float(jnp.min(simple_rates))
        if self.displacement is not None and lowest + self.displacement <= 0:
            raise IamkitError(f"the curve has a forward rate of {lowest:.4g}. Use a displacement above {-lowest:.4g}.")

    def drivers(self, setting: Setting) -> np.ndarray:
        return setting.bond_dates

    def noise_size(self) -> int:
        return int(self.factors)

    def start(self, setting: Setting) -> dict[str, jax.Array | np.ndarray | float]:
        grid = setting.grid
        growth = setting.forward_rates * grid.lengths
        return {
            "growth": growth,
            "first": jnp.expm1(growth),
            "times": grid.times,
            "lengths": grid.lengths,
            "accrued": 0.0,
        }

    def _loadings(self, maturity: jax.Array) -> list[jax.Array]:
        """Return the factor loadings σ e^(−κτ) b(τ) at each maturity τ in years, with one array for each factor."""
        x = -self.decorrelation * jnp.expm1(-maturity / self.correlation_time)
        entries = [x**k / math.sqrt(math.factorial(k)) for k in range(self.noise_size())]
        scale = self.volatility * jnp.exp(-self.decay * maturity) / jnp.sqrt(sum(entry**2 for entry in entries))
        return [scale * entry for entry in entries]

    def _local_volatility(self, state: _State) -> jax.Array:
        """Return Δ s(L) / (1 + ΔL) for each step, which turns a factor loading into a volatility of ln(1 + ΔL)."""
        growth, lengths = state["growth"], state["lengths"]
        if self.displacement is None:
            return lengths * jnp.exp(-growth)
        shift = lengths * self.displacement
        return lengths * jnp.maximum(1 - (1 - shift) * jnp.exp(-growth), 0) / (state["first"] + shift)

    def advance(self, state: _State, noise: jax.Array, step: Step) -> _State:
        growth = state["growth"]
        scale = self._local_volatility(state)
        # The rates of this step and of earlier ones are already fixed.
        scale *= jnp.sqrt(step.length) * (np.arange(len(growth)) > step.index)
        maturity = jnp.maximum(state["times"] - step.time - step.length / 2, 0)  # from the middle of this step
        next_growth = growth
        for draw, loading in zip(noise, self._loadings(maturity), strict=True):
            deviation = scale * loading
            # The terms after the draw are the drift that makes each discounted bond price a martingale.
            next_growth += deviation * (draw + jnp.cumsum(deviation) - deviation / 2)
        return state | {"growth": next_growth, "accrued": state["accrued"] + growth[step.index]}

    def rates(self, state: _State, step: Step) -> tuple[jax.Array, jax.Array]:
        short_rate = state["growth"][step.index] / step.length
        return short_rate, jnp.exp(-state["accrued"])

    def bond_prices(self, state: _State, step: Step) -> jax.Array:
        due = step.drivers  # the index of the boundary at which each bond is due
        growth = state["growth"][due - 1]
        # Near the end of the grid the last boundary repeats, and its step must count only once.
        is_new_boundary = jnp.diff(due, prepend=step.index) > 0
        return jnp.exp(-jnp.cumsum(growth * is_new_boundary))
