"""The funding plug-in."""

import warnings
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from iamkit import CostTransformation, IamkitError, IamkitWarning, Setting, Step, TimeGrid, field


@attrs.frozen
class AbatementFunding(CostTransformation):
    """Pays for abatement with loans, so that later years bear the cost.

    A loan of x taken at t and due at T costs x e^(spread (T − t)) / P(t, T).

    P is the bond price on that path, so without a spread present value is unchanged. With
    `repayment="annual"` a step's cost becomes loans of equal present value, one for each later date
    of the grid within the term. With `"bullet"` it is one loan, due at the last of those dates. A
    positive term reaches at least the next date. Near the horizon the term shortens to the dates
    that remain and the last step pays cash, so no debt vanishes.
    """

    years: float = field(60, unit="yr", ge=0, static=True, doc="The term of the loans; 0 pays cash.")
    repayment: str = field("annual", choices=("annual", "bullet"), doc="At every date of the term, or at its end.")
    spread: float = field(0.0, unit="1/yr", gt=-0.5, lt=0.5, doc="Interest on top of the discount rate.")
    stream: str = field("abatement_cost", kind=str, doc="The cost stream that is funded.")

    def check(self, setting: Setting) -> None:
        if self.stream not in setting.cost_streams:
            raise IamkitError.unknown("cost stream", self.stream, setting.cost_streams)
        if note := self._not_as_stated(setting.grid):
            warnings.warn(f"AbatementFunding: {note}", IamkitWarning, stacklevel=2)

    def _not_as_stated(self, grid: TimeGrid) -> str | None:
        reach, shortest = self.bond_horizon(grid), grid.from_date_to_date.lengths.min()
        if reach == 0 and (self.spread or self.repayment == "bullet"):
            return "every cost is paid in cash, so `spread` and `repayment` have no effect. Give the loans a term."
        if 0 < self.years < shortest - 1e-9:
            return (
                f"a term of {self.years:g} years is shorter than any step, so each loan runs to the next date, "
                f"{shortest:g} years or more. Use a longer term or shorter steps."
            )
        if reach == 1 and self.repayment == "bullet":
            return "the term reaches one date only, so `repayment` has no effect. Use a longer term or shorter steps."
        return None

    def _dates(self, grid: TimeGrid) -> np.ndarray:
        """Return for each step the number of later dates within the term."""
        index = np.arange(len(grid))
        within = np.searchsorted(grid.years, grid.years + self.years + 1e-9) - 1 - index
        return np.minimum(np.maximum(within, self.years > 0), len(grid) - 1 - index)

    def bond_horizon(self, grid: TimeGrid) -> int:
        return int(self._dates(grid).max())

    def drivers(self, setting: Setting) -> dict[str, Any]:
        grid, dates = setting.grid, self._dates(setting.grid)[:, None]
        ahead = np.arange(1, dates.max() + 1)
        shares = (ahead == dates) if self.repayment == "bullet" else (ahead <= dates) / np.maximum(dates, 1)
        due = np.minimum(np.arange(len(grid))[:, None] + ahead, len(grid) - 1)
        # Costs are flows, so an amount is spread over the length of the step in which it falls due.
        flows = shares * grid.lengths[:, None] / grid.lengths[due]
        return {
            "loans": flows * jnp.exp(self.spread * (grid.years[due] - grid.years[:, None])),
            "cash": dates[:, 0] == 0,
        }

    def init(self, setting: Setting, costs: dict[str, Any]) -> Any:
        # The next payment is also held on its own, so that the backward pass need not store the whole schedule.
        zero = costs[self.stream]
        return zero, jnp.zeros((*zero.shape, self.bond_horizon(setting.grid)))

    def update(self, costs: dict[str, Any], state: Any, step: Step) -> tuple[dict[str, Any], Any]:
        (due, schedule), cost, loans = state, costs[self.stream], step.drivers["loans"]
        if not len(loans):
            return costs, state
        schedule = jnp.concatenate([schedule[..., 1:], jnp.zeros_like(schedule[..., :1])], axis=-1)
        schedule += cost[..., None] * (loans / step.bond_prices[: len(loans)])
        return costs | {self.stream: due + cost * step.drivers["cash"]}, (schedule[..., 0], schedule)
