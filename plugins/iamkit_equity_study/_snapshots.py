"""The few numbers of each path that the claims need, so that whole paths need not be saved."""

from typing import Any

import attrs

from iamkit import Metric, Run, Setting, Variable, field


@attrs.frozen
class Snapshots(Metric):
    """Adds the world's emissions of all years, and the short rate and the cost before surcharge at one date each."""

    rate_year: float | None = field(None, unit="year", static=True, doc="The date of `snapshot_rate`, if there is one.")
    cost_year: float | None = field(None, unit="year", static=True, doc="The date of `snapshot_cost`, likewise.")

    def variables(self, setting: Setting) -> dict[str, Variable]:
        found = {"snapshot_emissions": Variable(setting.model.emissions_unit, "Emissions of all years", dims=())}
        if self.rate_year is not None:
            found["snapshot_rate"] = Variable("1/yr", f"Short rate in {self.rate_year:g}", dims=())
        if self.cost_year is not None:
            found["snapshot_cost"] = Variable("1", f"Cost per GDP before added streams in {self.cost_year:g}", dims=())
        return found

    def measure(self, run: Run) -> dict[str, Any]:
        grid, world = run.setting.grid, "world_" * bool(run.setting.model.regions)
        found = {"snapshot_emissions": (grid.lengths @ run["emissions"]).sum()}
        if self.rate_year is not None:
            found["snapshot_rate"] = run["short_rate"][grid.years.searchsorted(self.rate_year)]
        if self.cost_year is not None:
            found["snapshot_cost"] = run[f"{world}base_cost_per_gdp"][grid.years.searchsorted(self.cost_year)]
        return found


SNAPSHOTS = ("snapshot_emissions", "snapshot_rate", "snapshot_cost")
