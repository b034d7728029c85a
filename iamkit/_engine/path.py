"""One path with all that follows from it: world totals, metrics and reruns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import attrs
import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import Values
from iamkit._contract.model import Variable
from iamkit._contract.plugin import Metric
from iamkit._contract.run import Run
from iamkit._contract.setting import Setting
from iamkit._engine.events import FeedbackDraws, likelihood_ratio
from iamkit._engine.loop import READ_PREFIX, Changes, Loop, State
from iamkit._engine.rates import Rates
from iamkit._engine.stages.known_values import world


@attrs.frozen(eq=False)
class PathRun(Run):
    """The loop is traced when this is made, and each metric when it is first asked for."""

    _assembly: Assembly
    _rates: Rates | None = None
    _shadow_prices: Mapping[str, Any] = attrs.field(factory=dict)
    _changes: Changes = attrs.field(factory=Changes)
    _feedback_draws: FeedbackDraws | None = None
    _origin: PathRun | None = None  # the run of which this is a rerun, if there are events
    _measured: dict[int, Values] = attrs.field(factory=dict, init=False)
    _path: tuple[Values, State] = attrs.field(init=False)

    @_path.default
    def _run(self) -> tuple[Values, State]:
        return Loop(self._assembly, self._rates, self._feedback_draws, self._changes).run()

    @property
    def steps(self) -> Values:
        return self._path[0]

    @property
    def setting(self) -> Setting:
        return self._assembly.setting()

    @property
    def policy_parameters(self) -> Values:
        owners = {place[0] for place in self._assembly.places("policy")}
        return {
            path: value
            for path, location, _, value in self._assembly.fields()
            if location[0] in owners and isinstance(value, jax.Array)
        }

    @property
    def lagrangian(self) -> jax.Array:
        return self["welfare"] - sum(jnp.sum(price * self[name]) for name, price in self._shadow_prices.items())

    def rerun(
        self,
        *,
        pulses: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        hold: Literal["controls", "state"] | None = None,
    ) -> PathRun:
        controls = [policy.control for policy in self._assembly.all("policy")]
        by_region = ["emissions", "consumption", *self.setting.cost_streams]
        valid = [*by_region, *self.setting.model.levers, *controls]
        for kind, names, choices in [
            ("pulse", pulses or (), valid),
            ("policy parameter", parameters or (), self.policy_parameters),
            ("value of `hold`", [hold] if hold else (), ["controls", "state"]),
        ]:
            for name in names:
                if name not in choices:
                    raise IamkitError.unknown(kind, name, choices)
        for name, pulse in (pulses or {}).items():
            if name in by_region and jnp.shape(pulse) != self.steps[name].shape:
                raise IamkitError(
                    f"A pulse of {name} has the shape {jnp.shape(pulse)}. Give it {self.steps[name].shape}, as "
                    f"jnp.zeros_like(run[{name!r}]) does: one number for all regions would count once for each."
                )
        places = self._assembly.locations()
        assembly = self._assembly.override({places[path]: value for path, value in (parameters or {}).items()})
        # Held values come from this run and not from stop_gradient, which would also cut derivatives of a metric.
        held = {name: self.steps[name] for name in controls} if hold else {}
        changes = Changes(pulses or {}, held, self._path[1] if hold == "state" else None)
        if not self._feedback_draws or "probability" not in self.steps:
            return PathRun(assembly, self._rates, self._shadow_prices, changes, self._feedback_draws)
        feedback_draws = self._feedback_draws.with_event_dates(self.steps["event_dates"])
        return PathRun(assembly, self._rates, self._shadow_prices, changes, feedback_draws, self._origin or self)

    def without_events(self) -> PathRun:
        return PathRun(
            self._assembly,
            self._rates,
            self._shadow_prices,
            feedback_draws=self._feedback_draws and self._feedback_draws.with_event_dates(jnp.inf),
        )

    def term_of_mean(self, name: str, branches: int) -> jax.Array:
        """Return what this path adds to the plain mean of a variable over a sample, with the right derivative."""
        if "probability" not in self.steps:
            return self[name]
        if branches > 1:
            return branches * self.steps["probability"] * self[name]
        ratio = likelihood_ratio(self.steps["probability"], jax.lax.stop_gradient(self.steps["probability"]))
        return self[name] + (ratio - 1) * (self[name] - self.without_events()[name])

    @cached_property
    def _eventless(self) -> Values:
        return (self._origin or self).without_events().steps

    def __getitem__(self, name: str) -> jax.Array:
        if name in self.steps and self._origin:
            ratio = likelihood_ratio(self.steps["probability"], self._origin.steps["probability"])
            return self.steps[name] + (ratio - 1) * (self.steps[name] - self._eventless[name])
        if name in self.steps:
            return self.steps[name]
        if name not in self._catalogue:
            raise IamkitError.unknown("variable", name, self._catalogue)
        for number, metric in enumerate(self._assembly.all("metrics")):
            if name in metric.variables(self.setting):
                if name not in self._measure(number):
                    raise IamkitError(
                        f"{name} belongs to the whole sample and has no value on one path. "
                        f"Use a variable that {type(metric).__name__}.measure returns."
                    )
                return self._measure(number)[name]
        return self._world(name.removeprefix("world_"))

    def __contains__(self, name: str) -> bool:
        return name in self._catalogue

    def _world(self, name: str) -> jax.Array:
        values = {name: self[name], "gross_output": self["gross_output"]}
        return world(values, name, self._catalogue[name], len(self._catalogue[name].dims))

    @cached_property
    def _catalogue(self) -> dict[str, Variable]:
        return scenario_variables(self._assembly, self.setting)

    def _measure(self, number: int) -> Values:
        if number not in self._measured:
            metric = self._assembly.all("metrics")[number]
            with blame(metric, "measure"):
                self._measured[number] = {name: jnp.asarray(x, float) for name, x in metric.measure(self).items()}
        return self._measured[number]

    def everything(self, wanted: frozenset[str] | None = None) -> Values:
        """Return what has a value on one path: all of it, or what is wanted and what the kernel itself needs.

        A metric's undeclared values are keyed `<number>:<name>`.
        """
        assembly, values = (
            self._assembly,
            {name: x for name, x in self.steps.items() if not name.startswith(READ_PREFIX)},
        )
        needed = {"consumption", "probability", *(policy.control for policy in assembly.all("policy"))}
        needed |= {constraint.variable for constraint in assembly.all("constraints")}
        for number, metric in enumerate(assembly.all("metrics")):
            declared = metric.variables(self.setting)
            measured = {
                name if name in declared else f"{number}:{name}": x for name, x in self._measure(number).items()
            }
            values |= measured
            needed |= set(measured) if type(metric).combine is not Metric.combine else set()
        values |= {f"world_{name}": self[f"world_{name}"] for name in values if f"world_{name}" in self}
        values = {name: x for name, x in values.items() if wanted is None or name in wanted | needed}
        # These two give standard errors that allow for the rescaling of discount factors.
        utility = self["utility"].reshape(len(assembly.grid), -1).sum(axis=1)
        values["welfare_by_step"] = utility * self["discount_factor"] * assembly.grid.lengths
        return values | ({"sampled_and_exact": self._rates.sampled_and_exact()} if self._rates else {})
