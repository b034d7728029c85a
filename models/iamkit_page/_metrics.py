"""The results for which PAGE09 is quoted."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, Metric, Run, Setting, Variable, field
from iamkit_page._inputs import CURRENCY, REGIONS, YEARS, Values
from iamkit_page._valuation import WEIGHTINGS, capped, cost_groups, first_year_discount, page_of, present_values

_PER_TONNE = 1000  # trillions per gigatonne


def _weighting() -> Any:
    return field(
        "equity",
        choices=WEIGHTINGS,
        doc='"equity" weights; none, with each region\'s consumption discount rate ("regional"); '
        'or none, with the EU\'s rate for all impacts ("eu"), as in Mimi-PAGE.',
    )


@attrs.frozen(kw_only=True)
class PageTotals(Metric):
    """Reports PAGE09's total impacts and its total costs of abatement and adaptation.

    Adds `total_impacts`, `total_abatement_cost`, `total_adaptation_cost` and their sum, `total_effect`.

    They are the world's present values in 2008, of costs as paid. Each cost is valued as if it were the only one, so
    the sum is close to minus welfare, but not equal. Impacts and the sum are capped at `civilisation_value`.
    Output that feedbacks take counts as an impact, and streams that plug-ins add count as `total_added_cost`.
    """

    weighting: str = _weighting()
    weighted_share: float = field(1.0, unit="1", ge=0, le=1, doc="The share of the costs that gets equity weights.")

    def check(self, setting: Setting) -> None:
        page_of(setting)
        if self.weighting != "equity" and self.weighted_share != 1:
            raise IamkitError('`weighted_share` applies only to weighting="equity". Leave out one of the two.')

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {
            f"total_{name}": Variable(f"trillion {CURRENCY}", f"Total {name.replace('_', ' ')}", dims=())
            for name in ("impacts", *cost_groups(setting), "effect")
        }

    def measure(self, run: Run) -> Values:
        totals = {
            f"total_{name}": x.sum() for name, x in present_values(run, self.weighting, self.weighted_share).items()
        }
        totals["total_impacts"] = capped(run, totals["total_impacts"])
        return totals | {"total_effect": capped(run, sum(totals.values()))}


def _years(years: Any) -> tuple[float, ...]:
    if np.asarray(years).dtype.kind not in "iuf" or not np.size(years) or not np.isin(years, YEARS).all():
        dates = ", ".join(f"{year:g}" for year in YEARS)
        raise IamkitError(f"PageScc.years is {years!r}. Give one or more of PAGE09's dates: {dates}.")
    return tuple(np.unique(years).astype(float).tolist())


@attrs.frozen
class PageScc(Metric):
    """Reports the social cost of carbon as PAGE09 defines it.

    Adds `page_scc` by `pulse_year`: the rise in `total_impacts` for each tonne of a large pulse of CO2.

    It is valued in the EU's baseline consumption of that year, as in Mimi-PAGE (Moore et al. 2018). Both runs share
    their draws and controls. The pulse is large so that it brings the discontinuity forward in some draws.
    """

    years: tuple[float, ...] = attrs.field(
        default=tuple(YEARS.tolist()),
        converter=_years,
        metadata={"static": True, "doc": "The dates of the pulses. Each costs one more run."},
    )
    pulse: float = field(100.0, unit="GtCO2", gt=0, kw_only=True, doc="The size of the pulse.")
    weighting: str = _weighting()

    def check(self, setting: Setting) -> None:
        page_of(setting)

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"pulse_year": np.array(self.years)}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"page_scc": Variable(f"{CURRENCY}/tCO2", "Social cost of carbon by PAGE09", dims=("pulse_year",))}

    def measure(self, run: Run) -> Values:
        def impacts(path: Run) -> jax.Array:
            return capped(path, present_values(path, self.weighting)["impacts"].sum())

        def with_pulse(rates: jax.Array) -> jax.Array:
            shared = jnp.outer(rates, jnp.full(len(REGIONS), 1 / len(REGIONS)))
            return impacts(run.rerun(pulses={"emissions": shared}, hold="controls"))

        steps = np.searchsorted(YEARS, self.years)
        harm = jax.lax.map(with_pulse, self.pulse * np.diag(1 / run.setting.grid.lengths)[steps]) - impacts(run)
        value = first_year_discount(run) * run["discount_factor"][steps] * run["equity_weight"][steps, 0]
        return {"page_scc": _PER_TONNE * harm / self.pulse / value}
