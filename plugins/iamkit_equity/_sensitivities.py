"""How costs, weighted by their effect on welfare, answer a change of policy."""

import warnings
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit import IamkitError, IamkitWarning, Metric, Run, Setting, Variable
from iamkit_equity._regions import times_by_step, world


def _weight(run: Run) -> jax.Array:
    """Return −∂V(t)/∂C(t) · N(0)/N(t), with V the utility of the same step."""
    # A model that has no cost to add to gives up consumption instead.
    name, sign = (run.setting.cost_streams[0], 1) if run.setting.cost_streams else ("consumption", -1)

    def utility(pulse: jax.Array) -> jax.Array:
        return run.rerun(pulses={name: sign * pulse}, hold="state")["utility"].sum()

    return times_by_step(-jax.grad(utility)(jnp.zeros_like(run[name])), run["discount_factor"])


@attrs.frozen
class CostToValueWeight(Metric):
    """Reports how much welfare a unit of cost takes away in each year.

    Adds `cost_to_value_weight` = −∂V(t)/∂C(t) · N(0)/N(t): the discounted utility lost to a unit of cost.

    V is the utility of the same step, so the later effect of lower investment is left out.
    """

    def variables(self, setting: Setting) -> dict[str, Variable]:
        unit = f"utils/(trillion {setting.model.currency})"
        return {"cost_to_value_weight": Variable(unit, "Cost-to-value weight", discounted=True)}

    def measure(self, run: Run) -> dict[str, Any]:
        return {"cost_to_value_weight": _weight(run)}


def _names(names: Any) -> tuple[str, ...]:
    return tuple(np.ravel(names).tolist())


@attrs.frozen
class CostSensitivity(Metric):
    """Reports how each cost answers to a change in the policy's parameters.

    Adds `<stream>_sensitivity`: the derivative of each cost stream, times the cost-to-value weight.

    The derivative is with respect to each policy parameter, along the dimension `policy_parameter`.
    A parameter that is an array is shifted as a whole.

    Attributes:
        parameters: One or more dotted paths, such as `"ramp.full_abatement_time"`.
    """

    parameters: tuple[str, ...] = attrs.field(converter=_names, metadata={"static": True})

    def check(self, setting: Setting) -> None:
        if not self.parameters:
            raise IamkitError('it has no parameter. Name one, such as "ramp.full_abatement_time".')

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"policy_parameter": np.array(self.parameters)}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {
            f"{stream}_sensitivity": Variable(
                "utils/yr per unit of the parameter",
                f"Weighted sensitivity of {stream.replace('_', ' ')}",
                dims=("year", "policy_parameter"),
                additive=True,
                discounted=True,
            )
            for stream in setting.cost_streams
        }

    def measure(self, run: Run) -> dict[str, Any]:
        known, streams, weight = run.policy_parameters, run.setting.cost_streams, _weight(run)
        for path in self.parameters:
            if path not in known:
                raise IamkitError.unknown("policy parameter", path, known, "CostSensitivity")

        def costs(shifts: jax.Array) -> dict[str, jax.Array]:
            moved = run.rerun(parameters={path: known[path] + shifts[k] for k, path in enumerate(self.parameters)})
            return {f"{stream}_sensitivity": weight * moved[stream] for stream in streams}

        return {name: jnp.moveaxis(x, -1, 1) for name, x in jax.jacfwd(costs)(jnp.zeros(len(self.parameters))).items()}


def _years(years: Any) -> tuple[float, ...]:
    if np.asarray(years).dtype.kind not in "iuf" or not np.size(years):
        raise IamkitError(f"DamageDensity.years is {years!r}. Give one or more calendar years.")
    return tuple(np.unique(years).astype(float).tolist())


@attrs.frozen
class DamageDensity(Metric):
    """Reports when in the future one year's abatement pays off.

    Adds `damage_density`, γ(s; t): the weighted damage avoided at t for each unit of weighted abatement cost at s.

    At a free-form optimum it integrates to about 1 over t (`damage_density_integral`), and
    `damage_delay` is its mean time after s. Under uncertainty it is a ratio of means over paths.
    A regional model abates more in all regions at once. Both costs are taken before transformation.

    Attributes:
        years: The calendar years s. Each must be the date of a step.
        damages: The cost streams that count as damage. By default, `damage_cost` and those that feedbacks add.
    """

    years: tuple[float, ...] = attrs.field(converter=_years, metadata={"static": True})
    damages: tuple[str, ...] = attrs.field(default=(), converter=_names, kw_only=True, metadata={"static": True})

    def _damages(self, setting: Setting) -> tuple[str, ...]:
        added = [stream for stream in setting.incurred_streams if stream not in setting.model.cost_streams]
        return tuple(dict.fromkeys(self.damages or ("damage_cost", *added)))

    def _steps(self, setting: Setting) -> np.ndarray:
        return abs(setting.grid.years[:, None] - np.array(self.years)).argmin(axis=0)

    def check(self, setting: Setting) -> None:
        if "abatement_rate" not in setting.controls or "abatement_cost" not in setting.incurred_streams:
            raise IamkitError(
                "it needs the control abatement_rate and the cost stream abatement_cost. "
                "Give the model both under these names, or use CostSensitivity."
            )
        for stream in self._damages(setting):
            if stream not in setting.incurred_streams:
                raise IamkitError(
                    f"there is no cost stream {stream}. Name those that are damage with `damages=`, "
                    f"from {', '.join(setting.incurred_streams)}."
                )
        for year, nearest in zip(self.years, setting.grid.years[self._steps(setting)], strict=True):
            if not abs(year - nearest) < 1e-9:
                raise IamkitError(
                    f"no step starts in {year:g}. Give calendar years of the grid; the nearest is {nearest:g}."
                )

    def coordinates(self, setting: Setting) -> dict[str, np.ndarray]:
        return {"abatement_year": np.array(self.years)}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {
            "damage_density": Variable("1/yr", "Damage avoided per abatement cost", dims=("year", "abatement_year")),
            "damage_density_integral": Variable("1", "Integral of the damage density", dims=("abatement_year",)),
            "damage_delay": Variable("yr", "Mean delay from abatement to avoided damage", dims=("abatement_year",)),
        }

    def measure(self, run: Run) -> dict[str, Any]:
        weight, steps = _weight(run), self._steps(run.setting)

        def costs(shifts: jax.Array) -> list[jax.Array]:
            pulse = jnp.zeros(len(run.setting.grid)).at[steps].add(shifts)
            moved = run.rerun(pulses={"abatement_rate": pulse}, hold="controls")
            damage = sum(moved[f"raw_{stream}"] for stream in self._damages(run.setting))
            return [world(weight * moved["raw_abatement_cost"]), world(weight * damage)]

        abatement, damage = jax.jacfwd(costs)(jnp.zeros(len(steps)))
        return {"spent": abatement[steps, np.arange(len(steps))] * run.setting.grid.lengths[steps], "avoided": -damage}

    def combine(self, means: dict[str, Any], setting: Setting) -> dict[str, Any]:
        if saving := [f"{year:g}" for year, spent in zip(self.years, means["spent"], strict=True) if spent < 0]:
            message = (
                f"More abatement saves money in {', '.join(saving)}, so damage_density there is negative where damage "
                "is avoided, and is no ratio of benefit to cost. Choose other years, or a policy that abates more."
            )
            warnings.warn(message, IamkitWarning, stacklevel=1)
        grid, density = setting.grid, means["avoided"] / means["spent"]
        integral = grid.lengths @ density
        delay = (grid.lengths * grid.years) @ density / integral - np.array(self.years)
        return {"damage_density": density, "damage_density_integral": integral, "damage_delay": delay}
