"""The time loop of one path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly, drivers_of
from iamkit._basics.arrays import ByStep, PyTree, Scalar, Values
from iamkit._basics.errors import IamkitError, blame
from iamkit._contract.plugin import Metric
from iamkit._contract.step import Step
from iamkit._engine.carry import ReadOnly, clock, first_state, require, same_layout
from iamkit._engine.rates import Rates, bond_prices, curve_rates, expected_discount


class State(NamedTuple):
    """What one step leaves to the next."""

    model: Values
    transformations: list[PyTree]


@attrs.frozen(eq=False)
class Changes:
    """What sets a rerun apart, for the sake of a derivative. All but the last go by step.

    Attributes:
        pulses: Additions to emissions, consumption, controls and costs as paid.
        controls: Values that take the place of the policies' decisions.
        state: Values that take the place of what the step before left.
        extra_consumption: A share of output that is added to consumption.
    """

    pulses: Mapping[str, ByStep] = attrs.field(factory=dict)
    controls: Mapping[str, ByStep] = attrs.field(factory=dict)
    state: State | None = None
    extra_consumption: ArrayLike = 0.0


class Loop:
    """One path of an assembly. `step` is the whole story, and the methods after it are its stages."""

    def __init__(self, assembly: Assembly, rates: Rates | None, changes: Changes) -> None:
        self.assembly, self.model, self.setting = assembly, assembly.model, assembly.setting()
        self.rates, self.changes = rates or curve_rates(self.setting), changes
        self.policies, self.transformations = assembly.all("policy"), assembly.all("cost_transformation")
        # A short-rate model's bonds are priced here, since storing them for all paths would take too much memory.
        self.pricer = (
            assembly.one("discounting") if self.rates.bond_prices is None and self.setting.bond_horizon else None
        )
        self.zero = jnp.zeros((len(self.model.regions),) if self.model.regions else ())
        self.no_costs = dict.fromkeys(self.setting.cost_streams, self.zero)

    def run(self) -> tuple[Values, State]:
        """Return every variable by step with `welfare`, and the state at the start of each step."""
        # Recomputing a step in the backward pass is cheaper than storing all that it computed.
        step = jax.checkpoint(self.step, prevent_cse=False)
        (welfare, _), (values, states) = jax.lax.scan(step, (jnp.zeros(()), self._first_state()), self._rows())
        return values | {"welfare": welfare}, states

    def step(self, carry: tuple[Scalar, State], row: Values) -> tuple[tuple[Scalar, State], tuple[Values, State]]:
        welfare, state = carry[0], row["state"] or carry[1]

        # 1. The date and this path's interest rates.
        now = self._open(state, row)
        # 2. The policies set the controls.
        controls = self._decide(now, row)
        # 3. The model produces: output, emissions, climate, and costs as incurred.
        flows, produced, incurred = self._produce(state, controls, now, row)
        now = attrs.evolve(now, gross_output=produced["gross_output"])
        # 4. Cost transformations turn them into costs as paid.
        paid, transformations, observed = self._transform(self.no_costs | incurred, state, now, row)
        # 5. The model consumes and invests what is left.
        outcome, consumed, following = self._consume(state, controls, flows, paid, now, row)
        # 6. Discounted utility adds to welfare. Some utilities give a number for negative consumption; it is none.
        utility = jnp.where(consumed["consumption"] > 0, consumed["utility"], jnp.nan).sum()
        welfare += utility * now.discount_factor * now.length

        values = require(self.model, "produce or consume", {**flows, **outcome, **controls}, self.model.variables())
        values |= produced | controls | paid | observed | consumed
        values |= {f"raw_{stream}": cost for stream, cost in incurred.items()}
        values |= {"total_cost": sum(paid.values()), "cost_per_gdp": sum(paid.values()) / now.gross_output}
        values |= {"discount_factor": now.discount_factor, "short_rate": now.short_rate}
        return (welfare, State(following, transformations)), (values, carry[1])

    def _first_state(self) -> State:
        with blame(self.model, "initial_state"):
            state = State(first_state(self.model, "initial_state", dict(self.model.initial_state())), [])
        for plugin in self.transformations:
            with blame(plugin, "init"):
                state.transformations.append(
                    first_state(plugin, "init", plugin.init(self.setting, dict(self.no_costs)))
                )
        return state

    def _rows(self) -> Values:
        """Return all that is known by step before the loop starts."""
        setting, grid, rates = self.setting, self.setting.grid, self.rates
        expected = expected_discount(self.assembly, setting)
        return {
            "clock": clock(grid) | {"forward_rate": -jnp.diff(jnp.log(expected)) / grid.from_date_to_date.lengths},
            "rates": rates._replace(rescaling=None),
            "mean_discount": expected[:-1] * (1 if rates.rescaling is None else rates.rescaling),
            "pulses": dict(self.changes.pulses),
            "controls": dict(self.changes.controls),
            "state": self.changes.state,
            "model": self.assembly.model_drivers(),
            "pricer": self.pricer and drivers_of(self.pricer, self.assembly.setting(self.pricer), len(grid)),
            "policies": [drivers_of(policy, setting, len(grid)) for policy in self.policies],
            "transformations": [drivers_of(plugin, setting, len(grid)) for plugin in self.transformations],
        }

    def _open(self, state: State, row: Values) -> Step:
        now = Step(
            **row["clock"],
            short_rate=row["rates"].short_rate,
            discount_factor=row["rates"].relative_discount * row["mean_discount"],
            bond_prices=row["rates"].bond_prices,
            state=ReadOnly(state.model),
        )
        if self.pricer:
            prices = bond_prices(
                self.pricer, None, attrs.evolve(now, drivers=row["pricer"], length=now.gap), self.setting
            )
            now = attrs.evolve(now, bond_prices=prices)
        for_model = self._for_model(now, row)
        return attrs.evolve(now, abatement_at_price=lambda price: self.model.abatement_at_price(price, for_model))

    def _for_model(self, now: Step, row: Values) -> Step:
        pulse = row["pulses"].get("emissions", self.zero)
        return attrs.evolve(
            now, drivers=row["model"], emissions_pulse=pulse, regional_pulse=pulse if pulse.ndim else None
        )

    def _decide(self, now: Step, row: Values) -> Values:
        controls = {}
        for policy, drivers in zip(self.policies, row["policies"], strict=True):
            with blame(policy, "decide"):
                value = jnp.asarray(policy.decide(attrs.evolve(now, drivers=drivers)), float)
                value = jnp.broadcast_to(value, jnp.shape(self.setting.controls[policy.control].start)[1:])
            value = row["controls"].get(policy.control, value)
            controls[policy.control] = value + row["pulses"].get(policy.control, 0.0)
        return controls

    def _produce(self, state: State, controls: Values, now: Step, row: Values) -> tuple[Values, Values, Values]:
        with blame(self.model, "produce"):
            flows = self.model.produce(dict(state.model), dict(controls), self._for_model(now, row))
        produced = require(self.model, "produce", flows, ["gross_output", "emissions"], self.zero.shape)
        return flows, produced, require(self.model, "produce", flows, self.model.cost_streams, self.zero.shape)

    def _transform(self, costs: Values, state: State, now: Step, row: Values) -> tuple[Values, list[PyTree], Values]:
        states, observed = [], {}
        for plugin, own, drivers in zip(
            self.transformations, state.transformations, row["transformations"], strict=True
        ):
            step = attrs.evolve(now, drivers=drivers)
            with blame(plugin, "update"):
                paid, following = plugin.update(dict(costs), own, step)
                if extra := paid.keys() - costs.keys():
                    raise IamkitError(
                        f"{type(plugin).__name__}.update returns the stream {min(extra)!r}, but the scenario has "
                        f"{', '.join(costs)}. Correct the name, or list a new stream in `added_streams`."
                    )
            costs = require(plugin, "update", paid, costs, self.zero.shape)
            states.append(same_layout(plugin, "update", following, own))
            with blame(plugin, "observe"):
                seen, declared = plugin.observe(following, step), plugin.variables(self.setting)
                # What is also a metric may leave some of its variables to `measure`.
                names = [name for name in declared if name in seen or not isinstance(plugin, Metric)]
            observed |= require(plugin, "observe", seen, names)
        return {stream: cost + row["pulses"].get(stream, 0.0) for stream, cost in costs.items()}, states, observed

    def _consume(
        self, state: State, controls: Values, flows: Values, paid: Values, now: Step, row: Values
    ) -> tuple[Values, Values, Values]:
        pulse = row["pulses"].get("consumption", self.zero) + self.changes.extra_consumption * now.gross_output
        step = attrs.evolve(self._for_model(now, row), consumption_pulse=pulse)
        with blame(self.model, "consume"):
            outcome, following = self.model.consume(dict(state.model), dict(controls), flows, dict(paid), step)
        consumed = require(self.model, "consume", outcome, ["consumption", "utility"], self.zero.shape)
        return outcome, consumed, same_layout(self.model, "consume", following, state.model)
