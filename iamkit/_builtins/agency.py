"""The social cost of a gas as agencies compute it: marginal damage, discounted by consumption."""

from __future__ import annotations

from typing import cast

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._basics.grid import SAME_DATE
from iamkit._basics.types import Values
from iamkit._builtins.pulses import GASES, steps_of, world_total, years_field
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._engine.events import likelihood_ratio
from iamkit._engine.path import PathRun


@attrs.frozen
class AgencyScc(Metric):
    """Reports the social cost of a gas as agencies do, with damages discounted at a rate that you set.

    Adds `agency_scc` = Σ exp(−ρ (t − v)) (c(t) / c(v))^(−η) MD(t) by `emission_year` v, as in US EPA (2023).

    MD(t) is the world's consumption lost in the step of t to one more tonne in v, with controls held fixed, and c is
    the world's consumption per head on the same path. The scenario's own discounting and limits play no part.
    Also adds:

    - `direct_agency_scc`, where MD is the rise in costs as a share of output, times output.
    - `certainty_equivalent_agency_scc` and `certainty_equivalent_direct_agency_scc`, which weigh paths by c(v)^(−η).
    - `agency_scc_by_year`, the terms of the sum.
    - `agency_scc_by_stream`, the direct part of each `cost_stream` as paid, and the rest as `"indirect"`.
    """

    rate: float = field(unit="1/yr", gt=-0.5, lt=0.5, doc="The rate on consumption; with `elasticity`, Ramsey's ρ.")
    elasticity: float | None = field(
        None, unit="1", ge=0, doc="The η of Ramsey discounting, which needs the model's `population`."
    )
    years: tuple[float, ...] | None = years_field("The years of emission, which must be given. Each is a step's date.")
    horizon: float | None = field(
        None, unit="year", static=True, kw_only=True, doc="The last date whose step counts; by default, the grid's."
    )
    compounding: str = field(
        "continuous", choices=("continuous", "annual"), kw_only=True, doc='With "annual", ρ is ln(1 + rate).'
    )
    gas: str = field("co2", choices=tuple(GASES), kw_only=True, doc="The gas that is emitted.")
    name: str = field(
        "agency_scc", kind=str, kw_only=True, doc="Its name in variables and parameter paths, so several can attach."
    )

    @property
    def remedy_for_jumps(self) -> str:
        return "To see how much they add, compare SocialCostOfCarbon(pulse=100, years=...) with a small pulse."

    def check(self, setting: Setting) -> None:
        model, grid = setting.model, setting.grid
        if not self.name.isidentifier():
            raise IamkitError('its name must serve as that of a variable. Use one like "scc_at_2_percent".')
        if self.years is None:
            raise IamkitError(f"it has no year of emission. Give one or more, as in years={grid.years[0]:g}.")
        steps_of(self.years, grid)  # raises if a year is not a date of the grid
        if self.horizon is not None and not self.years[-1] <= self.horizon <= grid.boundaries[-1]:
            raise IamkitError(
                f"its horizon must be a calendar year from the last emission ({self.years[-1]:g}) to the end of the "
                f"grid ({grid.boundaries[-1]:g}). Change it, leave it out, or lengthen the grid."
            )
        if self.elasticity is not None and "population" not in model.variables():
            raise IamkitError(
                "Ramsey discounting needs the variable `population`. Declare it in the model's `variables` and return "
                "it from `produce`, or leave out `elasticity` for a constant rate."
            )
        if self.gas != "co2" and GASES[self.gas].lever not in model.levers:
            raise IamkitError(f"the model has no lever {GASES[self.gas].lever}. Give it a climate part with this gas.")

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"emission_year": np.array(self.years), "cost_stream": np.array([*setting.cost_streams, "indirect"])}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        gas = GASES[self.gas]

        def variable(detail: str, *dims: str) -> Variable:
            title = f"Social cost of {gas.title}, discounted by consumption{detail}"
            return Variable(gas.unit(setting.model), title, dims=(*dims, "emission_year"))

        return {
            self.name: variable(""),
            f"direct_{self.name}": variable(": direct"),
            f"certainty_equivalent_{self.name}": variable(": certainty equivalent"),
            f"certainty_equivalent_direct_{self.name}": variable(": direct, certainty equivalent"),
            f"{self.name}_by_year": variable(", by year of damage", "year"),
            f"{self.name}_by_stream": variable(", by cost stream", "cost_stream"),
        }

    def measure(self, run: Run) -> Values:
        grid = run.setting.grid
        steps = steps_of(self.years, grid)
        marginal_utility = jnp.ones(len(grid))
        if self.elasticity is not None:
            consumption_per_head = world_total(run["consumption"]) / world_total(run["population"])
            marginal_utility = consumption_per_head**-self.elasticity
        rate = jnp.log1p(self.rate) if self.compounding == "annual" else self.rate

        # These three go by year of damage and year of emission.
        delay = grid.years[:, None] - grid.years[steps]
        is_counted = (delay >= 0) & (grid.years[:, None] <= (self.horizon or np.inf) + SAME_DATE)
        discount = jnp.exp(-rate * np.maximum(delay, 0)) * marginal_utility[:, None] / marginal_utility[steps]

        damages = self._marginal_damage(cast(PathRun, run), steps)
        present_values = damages * discount * is_counted * grid.lengths[:, None]
        by_year = present_values[0]
        total = by_year.sum(axis=0)
        by_stream = present_values[1:].sum(axis=1)
        path_weight = marginal_utility[steps]
        direct = by_stream.sum(axis=0)
        return {
            self.name: total,
            f"direct_{self.name}": direct,
            f"{self.name}_by_year": by_year,
            f"{self.name}_by_stream": jnp.vstack([by_stream, total - direct]),
            "weighted sums": path_weight * jnp.stack([jnp.ones_like(total), total, direct]),
        }

    def _marginal_damage(self, run: PathRun, steps: np.ndarray) -> jax.Array:
        """Return the damage per year from one more tonne emitted in each of `steps`, by forward differentiation.

        The shape is (1 + cost streams, years of damage, years of emission). The first entry is the loss of
        consumption, and the others are the rise in each cost stream.
        """
        grid = run.setting.grid
        gas = GASES[self.gas]

        def losses(path: Values) -> jax.Array:
            # Costs are scaled to the output of the run without a pulse, so only a change in their share counts.
            scale = run["gross_output"] / path["gross_output"]
            costs = [world_total(scale * path[stream]) for stream in run.setting.cost_streams]
            return jnp.stack([-world_total(path["consumption"]), *costs])

        def losses_after_pulses(masses: jax.Array) -> jax.Array:
            rates = jnp.zeros(len(grid)).at[steps].add(masses / grid.lengths[steps])
            pulsed = cast(PathRun, gas.emit(run, rates)).steps
            if "probability" not in pulsed:
                return losses(pulsed)
            # A pulse makes events likelier. That is a small chance of a large loss, which the marginal utility after
            # the event would overvalue, so the loss is valued at the mean marginal utility over its whole size.
            with_events = losses(run.steps)
            without_events = losses(run.without_events().steps)
            event_loss = with_events - without_events
            event_loss *= _mean_marginal_utility(without_events[0] / with_events[0], self.elasticity)
            return losses(pulsed) + likelihood_ratio(pulsed["probability"], run.steps["probability"]) * event_loss

        return gas.per_tonne * jax.jacfwd(losses_after_pulses)(jnp.zeros(len(steps)))

    def combine(self, means: Values, setting: Setting) -> Values:
        mean_weight, weighted_total, weighted_direct = means["weighted sums"]
        return {
            f"certainty_equivalent_{self.name}": weighted_total / mean_weight,
            f"certainty_equivalent_direct_{self.name}": weighted_direct / mean_weight,
        }


def _mean_marginal_utility(ratio: jax.Array, elasticity: float | None) -> jax.Array | float:
    """Return the mean of x^(−η) over x from 1 to `ratio`, with η the elasticity."""
    if elasticity is None:
        return 1.0
    return _exprel((1 - elasticity) * jnp.log(ratio)) / _exprel(jnp.log(ratio))


def _exprel(x: jax.Array) -> jax.Array:
    """Return (exp(x) − 1) / x, as `scipy.special.exprel` does. Near 0 its Taylor series keeps the gradient finite."""
    safe = jnp.where(abs(x) < 1e-8, 1.0, x)
    return jnp.where(abs(x) < 1e-8, 1 + x / 2, jnp.expm1(safe) / safe)
