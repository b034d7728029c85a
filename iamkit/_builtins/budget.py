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
from iamkit._builtins.pulses import world
from iamkit._builtins.risk import Span, highest_mean, span_field
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Constraint, Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting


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
        start, end = (None if year is None else f"{year:.10g}".replace(".", "p") for year in self.years or (None, None))
        span = f"_{start}_to_{end}" if start and end else f"_from_{start}" if start else f"_to_{end}" if end else ""
        return f"cumulative_world_emissions{span}"

    def _years_counted(self, grid: TimeGrid) -> np.ndarray:
        start, end = self.years or (None, None)
        return np.diff(np.clip(grid.boundaries, -np.inf if start is None else start, np.inf if end is None else end))

    def check(self, setting: Setting) -> None:
        first, last = setting.grid.boundaries[[0, -1]]
        if not self._years_counted(setting.grid).sum() > 0:
            raise IamkitError(
                f"its years cover no time between {first:g} and {last:g}. Give a start and a later end on the grid."
            )
        if any(year is not None and not first - SAME_DATE <= year <= last + SAME_DATE for year in self.years or ()):
            warn(
                f"The years of a CarbonBudget reach beyond the run, so only emissions between {first:g} and {last:g} "
                "count. Give years within those, and take what is emitted outside them off the total."
            )

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {self.variable: Variable(setting.model.emissions_unit, "Cumulative emissions (world)", dims=())}

    def measure(self, run: Run) -> Values:
        return {self.variable: world(run["emissions"]) @ self._years_counted(run.setting.grid)}

    def excess(self, values: jax.Array, setting: Setting, weights: jax.Array | None = None) -> jax.Array:
        return jnp.reshape(highest_mean(values, self.tail, weights) - self.total, (1,))
