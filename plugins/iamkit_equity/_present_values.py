"""Costs and carbon revenue relative to the numéraire."""

import warnings
from typing import Any

import attrs

from iamkit import IamkitError, IamkitWarning, Metric, Run, Setting, Variable
from iamkit_equity._regions import times_by_step, world


@attrs.frozen
class DiscountedCosts(Metric):
    """Reports the present value of each year's costs.

    Adds `discounted_<stream>` = C(t) N(0)/N(t), for each cost stream as paid and for `total_cost`.
    """

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {
            f"discounted_{name}": Variable(
                setting.money, f"Discounted {name.replace('_', ' ')}", additive=True, discounted=True
            )
            for name in (*setting.cost_streams, "total_cost")
        }

    def measure(self, run: Run) -> dict[str, Any]:
        names = (*run.setting.cost_streams, "total_cost")
        return {f"discounted_{name}": times_by_step(run[name], run["discount_factor"]) for name in names}


@attrs.frozen
class SccRevenue(Metric):
    """Compares the revenue from pricing all emissions at the social cost of carbon with total cost.

    Adds `scc_revenue` by year, `scc_revenue_value` and `total_cost_value` (the world's sums relative
    to the numéraire), and the ratio of their means, `scc_coverage`. Needs `iamkit.SocialCostOfCarbon`.
    """

    def variables(self, setting: Setting) -> dict[str, Variable]:
        amount = f"trillion {setting.model.currency}"
        return {
            "scc_revenue": Variable(setting.money, "Revenue at the social cost of carbon", additive=True),
            "scc_revenue_value": Variable(amount, "Present value of that revenue", dims=()),
            "total_cost_value": Variable(amount, "Present value of total cost", dims=()),
            "scc_coverage": Variable("1", "Share of total cost that the revenue covers", dims=()),
        }

    def measure(self, run: Run) -> dict[str, Any]:
        if "scc" not in run:
            raise IamkitError("SccRevenue needs the social cost of carbon. Attach iamkit.SocialCostOfCarbon() too.")
        price = run["world_scc" if run.setting.model.regions else "scc"]
        revenue, weights = (
            times_by_step(run["emissions"], price / 1000),
            run["discount_factor"] * run.setting.grid.lengths,
        )
        return {
            "scc_revenue": revenue,
            "scc_revenue_value": world(revenue) @ weights,
            "total_cost_value": world(run["total_cost"]) @ weights,
        }

    def combine(self, means: dict[str, Any], setting: Setting) -> dict[str, Any]:
        if means["total_cost_value"] < 0:
            message = "Total cost is negative, so there is nothing to cover. Read scc_revenue_value, not scc_coverage."
            warnings.warn(message, IamkitWarning, stacklevel=1)
        return {"scc_coverage": means["scc_revenue_value"] / means["total_cost_value"]}
