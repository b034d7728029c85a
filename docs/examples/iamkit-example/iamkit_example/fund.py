from typing import Any, ClassVar

import attrs
import jax.numpy as jnp

import iamkit


@attrs.frozen
class ClimateFund(iamkit.CostTransformation):
    """Collects a fixed share of GDP and pays the climate costs from its balance.

    The balance earns interest. What it cannot cover is paid as before, and what is left at the end is handed back.
    """

    added_streams: ClassVar[tuple[str, ...]] = ("fund_contribution",)

    share: float = iamkit.field(0.02, unit="1", ge=0, lt=1, doc="The share of GDP that the fund collects.")

    def bond_horizon(self, grid: iamkit.TimeGrid) -> int:
        return 1  # the balance is invested until the next date

    def drivers(self, setting: iamkit.Setting) -> Any:
        return setting.grid.years == setting.grid.years[-1]

    def variables(self, setting: iamkit.Setting) -> dict[str, iamkit.Variable]:
        unit = f"trillion {setting.model.currency}"
        return {"fund_balance": iamkit.Variable(unit, "Balance of the fund at the end of the step", additive=True)}

    def init(self, setting: iamkit.Setting, costs: dict[str, Any]) -> Any:
        return costs["fund_contribution"]  # zero, with one entry for each region if there are any

    def update(self, costs: dict[str, Any], state: Any, step: iamkit.Step) -> tuple[dict[str, Any], Any]:
        due, contribution = sum(costs.values()), self.share * step.gross_output
        available = state / step.length + contribution  # costs are flows per year; the balance is an amount
        paid = jnp.minimum(due, available)
        refund = jnp.where(step.drivers, available - paid, 0)
        uncovered = 1 - paid / jnp.where(due == 0, 1, due)
        costs = {name: cost * uncovered for name, cost in costs.items()}
        costs["fund_contribution"] += contribution - refund
        return costs, (available - paid - refund) * step.length / step.bond_prices[0]

    def observe(self, state: Any, step: iamkit.Step) -> dict[str, Any]:
        return {"fund_balance": state}
