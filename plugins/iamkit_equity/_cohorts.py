"""The burden of each birth cohort, and how unequal it is."""

from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, Metric, Run, Setting, Table, Variable, field
from iamkit_equity._regions import base_cost, shares, times_by_step

# World life expectancy at birth: United Nations, DESA, Population Division, World Population
# Prospects 2024 (CC BY 3.0 IGO). Estimates up to 2020, then the medium projection.
_UN = {
    2000: 66.4333, 2005: 68.1405, 2010: 70.089, 2015: 71.606, 2020: 71.9166, 2025: 73.5179, 2030: 74.3853,
    2040: 75.8129, 2050: 77.023, 2060: 78.0628, 2070: 79.0605, 2080: 79.9792, 2090: 80.8593, 2100: 81.7342,
}  # fmt: skip


@attrs.frozen
class CohortBurden(Metric):
    """Reports the share of its lifetime income that each generation pays.

    Adds `cohort_burden`: discounted cost over discounted GDP across a lifetime, by `birth_year`.

    A cohort is born at the date of each step, and a step counts for the part that it lives. One that outlives the
    horizon has no value and no label. If cost transformations add streams, such as a surcharge, `base_cohort_burden`
    leaves those out. The spread of the world's mean burden b over cohorts is given as:

    - `cohort_gini`, the Gini coefficient of b;
    - `cohort_atkinson`, 1 − mean(b^(1−ε))^(1/(1−ε)) / mean(b);
    - `worst_cohort` and `worst_cohort_burden`.

    Cohorts count by the length of their step, not by their size.
    """

    life_expectancy: Any = field(
        Table(list(_UN), list(_UN.values()), extend="hold"),
        unit="yr",
        gt=0,
        table=True,
        static=True,
        doc="One lifetime, or a table by year of birth. By default, UN figures, held after 2100.",
    )
    last_birth_year: float | None = field(None, unit="year", static=True, doc="Leave out cohorts born later.")
    inequality_aversion: float = field(0.5, unit="1", ge=0, doc="The ε of the Atkinson index.")
    spread: bool = field(True, kind=bool, doc="Whether to add the measures of spread, which need b ≥ 0.")

    def _deaths(self, setting: Setting) -> np.ndarray:
        """Return the year of death for the steps from the first on whose cohorts are covered."""
        births, life = setting.grid.years, self.life_expectancy
        births = births[births <= (self.last_birth_year or np.inf)]
        deaths = births + (life.at(births) if isinstance(life, Table) and len(births) else np.full(len(births), life))
        return (
            deaths[np.logical_and.accumulate(deaths <= setting.grid.boundaries[-1] + 1e-9)] if len(births) else births
        )

    def check(self, setting: Setting) -> None:
        if isinstance(life := self.life_expectancy, Table) and life.regions and "World" not in life.regions:
            raise IamkitError(
                f"its life table is for {', '.join(life.regions)}, but a cohort has one lifetime in all regions. "
                "Give a single series, such as the world's."
            )
        self.coordinates(setting)

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        if not (count := len(self._deaths(setting))):
            raise IamkitError(
                f"no cohort lives its whole life within {setting.grid}. Lengthen it, or raise `last_birth_year`."
            )
        return {"birth_year": setting.grid.years[:count]}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        titles = {"cohort_burden": "Lifetime cost per GDP"}
        if setting.cost_streams != setting.incurred_streams:
            titles["base_cohort_burden"] = "Lifetime cost per GDP before added streams"
        if setting.model.regions:
            titles |= {f"world_{name}": f"{title} (world)" for name, title in titles.items()}
        variables = {name: Variable("1", title, dims=("birth_year",)) for name, title in titles.items()}
        spread = {
            "cohort_gini": Variable("1", "Gini coefficient of cohort burdens", dims=()),
            "cohort_atkinson": Variable("1", "Atkinson index of cohort burdens", dims=()),
            "worst_cohort": Variable("year", "Birth year of the cohort with the greatest burden", dims=()),
            "worst_cohort_burden": Variable("1", "Greatest cohort burden", dims=()),
        }
        return variables | spread if self.spread else variables

    def measure(self, run: Run) -> dict[str, Any]:
        grid, deaths = run.setting.grid, self._deaths(run.setting)
        last = np.minimum(np.searchsorted(grid.boundaries, deaths, side="right") - 1, len(grid) - 1)
        lived = (deaths - grid.boundaries[last]) / grid.lengths[last]
        unborn = ((grid.years - grid.boundaries[:-1]) / grid.lengths)[: len(deaths)]

        def lifetime(flow: Any) -> Any:
            amounts = times_by_step(flow, run["discount_factor"] * grid.lengths)
            # Summed from the end, because late amounts would vanish in a sum from the start.
            remaining = jnp.cumsum(amounts[::-1], axis=0)[::-1]
            at_birth = remaining[: len(deaths)] - times_by_step(amounts[: len(deaths)], unborn)
            return at_birth - remaining[last] + times_by_step(amounts[last], lived)

        costs = {"cohort_burden": lifetime(run["total_cost"])}
        if run.setting.cost_streams != run.setting.incurred_streams:
            costs["base_cohort_burden"] = lifetime(base_cost(run))
        return shares(costs, lifetime(run["gross_output"]))

    def combine(self, means: dict[str, Any], setting: Setting) -> dict[str, Any]:
        if not self.spread:
            return {}
        burden = means["world_cohort_burden" if setting.model.regions else "cohort_burden"]
        if burden.min() < 0:
            raise IamkitError(
                "Some cohorts gain, so the Gini and Atkinson indices are undefined. Use CohortBurden(spread=False)."
            )
        weights = setting.grid.lengths[: len(burden)] / setting.grid.lengths[: len(burden)].sum()
        mean, order, exponent = weights @ burden, np.argsort(burden), 1 - self.inequality_aversion
        rank = 2 * np.cumsum(weights[order]) - weights[order] - 1
        equivalent = (weights @ burden**exponent) ** (1 / exponent) if exponent else np.exp(weights @ np.log(burden))
        return {
            "cohort_gini": (weights * burden)[order] @ rank / mean if mean else 0.0,
            "cohort_atkinson": 1 - equivalent / mean if mean else 0.0,
            "worst_cohort": setting.grid.years[burden.argmax()],
            "worst_cohort_burden": burden.max(),
        }
