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
from iamkit._builtins.pulses import GASES, steps_of, world, years_field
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
        steps_of(self.years, grid)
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
            marginal_utility = (world(run["consumption"]) / world(run["population"])) ** -self.elasticity
        rate = jnp.log1p(self.rate) if self.compounding == "annual" else self.rate
        delay = grid.years[:, None] - grid.years[steps]
        counts = (delay >= 0) & (grid.years[:, None] <= (self.horizon or np.inf) + SAME_DATE)
        discount = jnp.exp(-rate * np.maximum(delay, 0)) * marginal_utility[:, None] / marginal_utility[steps]

        terms = self._marginal_damage(cast(PathRun, run), steps) * discount * counts * grid.lengths[:, None]
        total, streams, weight = terms[0].sum(axis=0), terms[1:].sum(axis=1), marginal_utility[steps]
        direct = streams.sum(axis=0)
        return {
            self.name: total,
            f"direct_{self.name}": direct,
            f"{self.name}_by_year": terms[0],
            f"{self.name}_by_stream": jnp.vstack([streams, total - direct]),
            "weighted sums": weight * jnp.stack([jnp.ones_like(total), total, direct]),
        }

    def _marginal_damage(self, run: PathRun, steps: np.ndarray) -> jax.Array:
        """Return the loss of consumption and then of each stream, per tonne, by year of damage and of emission."""
        grid, gas = run.setting.grid, GASES[self.gas]

        def losses(path: Values) -> jax.Array:
            scale = run["gross_output"] / path["gross_output"]
            costs = [world(scale * path[stream]) for stream in run.setting.cost_streams]
            return jnp.stack([-world(path["consumption"]), *costs])

        def after(masses: jax.Array) -> jax.Array:
            moved = cast(PathRun, gas.emit(run, jnp.zeros(len(grid)).at[steps].add(masses / grid.lengths[steps]))).steps
            if "probability" not in moved:
                return losses(moved)
            # A likelier event is a small chance of a large loss, which marginal utility alone would overvalue.
            here, eventless = losses(run.steps), losses(run.without_events().steps)
            at_stake = (here - eventless) * _mean_marginal_utility(eventless[0] / here[0], self.elasticity)
            return losses(moved) + likelihood_ratio(moved["probability"], run.steps["probability"]) * at_stake

        return gas.per_tonne * jax.jacfwd(after)(jnp.zeros(len(steps)))

    def combine(self, means: Values, setting: Setting) -> Values:
        weight, total, direct = means["weighted sums"]
        return {
            f"certainty_equivalent_{self.name}": total / weight,
            f"certainty_equivalent_direct_{self.name}": direct / weight,
        }


def _mean_marginal_utility(ratio: jax.Array, elasticity: float | None) -> jax.Array | float:
    """Return the mean of x^(−η) over x from 1 to `ratio`."""

    def growth(x: jax.Array) -> jax.Array:
        safe = jnp.where(abs(x) < 1e-8, 1.0, x)
        return jnp.where(abs(x) < 1e-8, 1 + x / 2, jnp.expm1(safe) / safe)

    return 1.0 if elasticity is None else growth((1 - elasticity) * jnp.log(ratio)) / growth(jnp.log(ratio))
