"""One path with all that follows from it: world totals, metrics and reruns."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Literal

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import ByStep, Values
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.loop import READ_PREFIX, Loop, Perturbations, State
from iamkit._engine.rates import Rates
from iamkit._engine.stages.known_values import world_value


@attrs.frozen(eq=False)
class PathRun(Run):
    """The kernel's implementation of `Run`. Making one runs the time loop, and a metric runs when it is first read.

    Attributes:
        _rates: The path's random rates, or None for those of the discount curve.
        _shadow_prices: The Lagrange multipliers of each constrained variable on this path.
        _origin: The run of which this is a rerun, if there are events.
        _measured: What `measure` has returned so far, by the number of the metric.
        _path: What `Loop.run` returned.
    """

    _assembly: Assembly
    _rates: Rates | None = None
    _shadow_prices: Mapping[str, jax.Array] = attrs.field(factory=dict)
    _perturbations: Perturbations = attrs.field(factory=Perturbations)
    _feedback_draws: FeedbackDraws | None = None
    _origin: PathRun | None = None
    _measured: dict[int, Values] = attrs.field(factory=dict, init=False)
    _path: tuple[Values, State] = attrs.field(init=False)

    @_path.default
    def _run(self) -> tuple[Values, State]:
        return Loop(self._assembly, self._rates, self._feedback_draws, self._perturbations).run()

    @property
    def steps(self) -> Values:
        """The variables of the time loop by step, and `welfare`. Metrics and world totals are not among them."""
        values, _ = self._path
        return values

    @property
    def setting(self) -> Setting:
        return self._assembly.setting()

    @property
    def policy_parameters(self) -> Values:
        policy_parts = {place[0] for place in self._assembly.locations_for("policy")}
        return {
            path: value
            for path, location, _, value in self._assembly.fields()
            if location[0] in policy_parts and isinstance(value, jax.Array)
        }

    @property
    def lagrangian(self) -> jax.Array:
        terms = (jnp.sum(multipliers * self[name]) for name, multipliers in self._shadow_prices.items())
        return self["welfare"] - sum(terms)

    def rerun(
        self,
        *,
        pulses: Mapping[str, ByStep] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        hold: Literal["controls", "state"] | None = None,
    ) -> PathRun:
        pulses, parameters = pulses or {}, parameters or {}
        controls = [policy.control for policy in self._assembly.plugins_for("policy")]
        self._check_rerun(pulses, parameters, hold, controls)
        locations = self._assembly.locations()
        assembly = self._assembly.override({locations[path]: value for path, value in parameters.items()})
        # Held values come from this run and not from stop_gradient, which would also cut derivatives of a metric.
        _, states = self._path
        perturbations = Perturbations(
            pulses=pulses,
            controls={name: self.steps[name] for name in controls} if hold else {},
            state=states if hold == "state" else None,
        )
        if not self._feedback_draws or "probability" not in self.steps:
            return PathRun(assembly, self._rates, self._shadow_prices, perturbations, self._feedback_draws)
        feedback_draws = self._feedback_draws.with_event_dates(self.steps["event_dates"])
        return PathRun(assembly, self._rates, self._shadow_prices, perturbations, feedback_draws, self._origin or self)

    def _check_rerun(
        self, pulses: Mapping[str, ByStep], parameters: Iterable[str], hold: str | None, controls: list[str]
    ) -> None:
        by_region = ["emissions", "consumption", *self.setting.cost_streams]
        _check_names("pulse", pulses, [*by_region, *self.setting.model.levers, *controls])
        _check_names("policy parameter", parameters, self.policy_parameters)
        if hold:
            _check_names("value of `hold`", [hold], ["controls", "state"])
        for name, pulse in pulses.items():
            if name in by_region and jnp.shape(pulse) != self.steps[name].shape:
                raise IamkitError(
                    f"A pulse of {name} has the shape {jnp.shape(pulse)}. Give it {self.steps[name].shape}, as "
                    f"jnp.zeros_like(run[{name!r}]) does: one number for all regions would count once for each."
                )

    def without_events(self) -> PathRun:
        """Return the path with the same rates and shocks on which no event ever falls."""
        feedback_draws = self._feedback_draws.with_event_dates(jnp.inf) if self._feedback_draws else None
        return PathRun(self._assembly, self._rates, self._shadow_prices, feedback_draws=feedback_draws)

    def term_of_mean(self, name: str, branches: int) -> jax.Array:
        """Return this path's term in the unweighted mean of a variable over a sample.

        The term's derivative allows for the change in the probability of events. In a tree of `branches` paths it is
        weighted by that probability. For sampled events it is the likelihood-ratio estimator of `events.py`.
        """
        if "probability" not in self.steps:
            return self[name]
        if branches > 1:
            return branches * self.steps["probability"] * self[name]
        ratio = likelihood_ratio(self.steps["probability"], jax.lax.stop_gradient(self.steps["probability"]))
        return self[name] + (ratio - 1) * (self[name] - self.without_events()[name])

    @cached_property
    def _steps_without_events(self) -> Values:
        return (self._origin or self).without_events().steps

    def __getitem__(self, name: str) -> jax.Array:
        if name in self.steps and self._origin:
            # A rerun keeps the dates of its events, so the change in their probability acts through this ratio.
            ratio = likelihood_ratio(self.steps["probability"], self._origin.steps["probability"])
            return self.steps[name] + (ratio - 1) * (self.steps[name] - self._steps_without_events[name])
        if name in self.steps:
            return self.steps[name]
        if name not in self._variables:
            raise IamkitError.unknown("variable", name, self._variables)
        for number, metric in enumerate(self._assembly.plugins_for("metrics")):
            if name in metric.variables(self.setting):
                if name not in self._measure(number):
                    raise IamkitError(
                        f"{name} belongs to the whole sample and has no value on one path. "
                        f"Use a variable that {type(metric).__name__}.measure returns."
                    )
                return self._measure(number)[name]
        return self._world_value(name.removeprefix("world_"))

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def _world_value(self, name: str) -> jax.Array:
        values = {name: self[name], "gross_output": self["gross_output"]}
        variable = self._variables[name]
        return world_value(values, name, variable, len(variable.dims))

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return scenario_variables(self._assembly, self.setting)

    def _measure(self, number: int) -> Values:
        """Return what the metric of this number measures on this path."""
        if number not in self._measured:
            metric = self._assembly.plugins_for("metrics")[number]
            with blame(metric, "measure"):
                measured = metric.measure(self)
                self._measured[number] = {name: jnp.asarray(value, float) for name, value in measured.items()}
        return self._measured[number]

    def all_variables(self, wanted: frozenset[str] | None = None) -> Values:
        """Return the variables that have a value on one path: all, or those wanted and those that the kernel needs.

        A value that a metric measures but does not declare is named `<number of the metric>:<name>`.
        """
        assembly = self._assembly
        values = {name: value for name, value in self.steps.items() if not name.startswith(READ_PREFIX)}
        needed = {"consumption", "probability", *(policy.control for policy in assembly.plugins_for("policy"))}
        needed |= {constraint.variable for constraint in assembly.plugins_for("constraints")}
        for number, metric in enumerate(assembly.plugins_for("metrics")):
            declared = metric.variables(self.setting)
            has_combine = type(metric).combine is not Metric.combine
            for name, value in self._measure(number).items():
                key = name if name in declared else f"{number}:{name}"
                values[key] = value
                if has_combine:
                    needed.add(key)
        values |= {f"world_{name}": self[f"world_{name}"] for name in values if f"world_{name}" in self}
        if wanted is not None:
            values = {name: value for name, value in values.items() if name in wanted or name in needed}
        # These two give standard errors that allow for the rescaling of discount factors.
        utility = self["utility"].reshape(len(assembly.grid), -1).sum(axis=1)
        values["welfare_by_step"] = utility * self["discount_factor"] * assembly.grid.lengths
        if self._rates:
            values["sampled_and_exact"] = self._rates.sampled_and_exact()
        return values


def _check_names(kind: str, names: Iterable[str], choices: Collection[str]) -> None:
    for name in names:
        if name not in choices:
            raise IamkitError.unknown(kind, name, choices)
