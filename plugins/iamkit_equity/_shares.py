"""Each cost as a share of GDP."""

from typing import Any

import attrs

from iamkit import Metric, Run, Setting, Variable
from iamkit_equity._regions import base_cost, shares


@attrs.frozen
class CostShares(Metric):
    """Reports each cost as a share of GDP.

    Adds `<stream>_per_gdp` for each cost stream as paid.

    `base_cost_per_gdp` is the total without the streams that cost transformations add, such as a surcharge.
    Those that feedbacks add are real costs, and count.
    """

    def variables(self, setting: Setting) -> dict[str, Variable]:
        titles = {f"{name}_per_gdp": f"{name.replace('_', ' ').capitalize()} per GDP" for name in setting.cost_streams}
        titles["base_cost_per_gdp"] = "Cost per GDP before added streams"
        if setting.model.regions:
            titles |= {f"world_{name}": f"{title} (world)" for name, title in titles.items()}
        return {name: Variable("1", title) for name, title in titles.items()}

    def measure(self, run: Run) -> dict[str, Any]:
        costs: dict[str, Any] = {f"{stream}_per_gdp": run[stream] for stream in run.setting.cost_streams}
        costs["base_cost_per_gdp"] = base_cost(run)
        return shares(costs, run["gross_output"])
