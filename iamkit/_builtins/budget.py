"""A limit on cumulative emissions."""

from __future__ import annotations

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.input_units import EMITTED_MASS
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import field
from iamkit._basics.grid import SAME_DATE, TimeGrid
from iamkit._basics.types import Values
from iamkit._builtins.pulses import world_total
from iamkit._builtins.risk import Span, span_field, upper_tail_mean
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Constraint, Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting


def _year_in_name(year: float) -> str:
    """Write a year so that it can be part of an identifier: 2020.5 becomes "2020p5"."""
    return f"{year:.10g}".replace(".", "p")


@attrs.frozen
class CarbonBudget(Metric, Constraint):
    """Limits the world's cumulative net emissions during `optimize`. Its shadow price shows in the SCC.

    Adds the total as `cumulative_world_emissions`, and `cumulative_world_emissions_shadow_price`: the gain in the
    objective from one more unit. With `years`, the name goes on as in `cumulative_world_emissions_2020_to_2100`,
    `…_to_2100` or `…_from_2020`.

    (2020, 2100) is the 80 years up to the start of 2100, and a step that straddles an end counts by the share of it
    that lies inside. Only the total is limited, so negative emissions can make up for an overshoot, and emissions
    outside the years are free. Under uncertainty the limit holds for the mean over paths, or over the highest `tail`.
    """

    total: float = field(unit=EMITTED_MASS, doc="The most that may be emitted.")
    years: Span = span_field("When the count starts and ends; None leaves an end open.", kw_only=False)
    tail: float | None = field(
        None, unit="1", gt=0, le=1, kw_only=True, doc="The share of paths whose mean is limited."
    )

    @property
    def variable(self) -> str:
        name = "cumulative_world_emissions"
        start, end = self.years or (None, None)
        if start is not None and end is not None:
            return f"{name}_{_year_in_name(start)}_to_{_year_in_name(end)}"
        if start is not None:
            return f"{name}_from_{_year_in_name(start)}"
        if end is not None:
            return f"{name}_to_{_year_in_name(end)}"
        return name

    def _years_counted(self, grid: TimeGrid) -> np.ndarray:
        """Return how many years of each step lie within `years`."""
        start, end = self.years or (None, None)
        if start is None:
            start = -np.inf
        if end is None:
            end = np.inf
        return np.diff(np.clip(grid.boundaries, start, end))

    def check(self, setting: Setting) -> None:
        first, last = setting.grid.boundaries[[0, -1]]
        if not self._years_counted(setting.grid).sum() > 0:
            raise IamkitError(
                f"its years cover no time between {first:g} and {last:g}. Give a start and a later end on the grid."
            )
        stated_years = [year for year in self.years or () if year is not None]
        if not all(first - SAME_DATE <= year <= last + SAME_DATE for year in stated_years):
            warn(
                f"The years of a CarbonBudget reach beyond the run, so only emissions between {first:g} and {last:g} "
                "count. Give years within those, and take what is emitted outside them off the total."
            )

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {self.variable: Variable(setting.model.emissions_unit, "Cumulative emissions (world)", dims=())}

    def measure(self, run: Run) -> Values:
        return {self.variable: world_total(run["emissions"]) @ self._years_counted(run.setting.grid)}

    def excess(self, values: jax.Array, setting: Setting, weights: jax.Array | None = None) -> jax.Array:
        emitted = upper_tail_mean(values, self.tail, weights)
        return jnp.reshape(emitted - self.total, (1,))
