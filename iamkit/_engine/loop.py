"""The time loop of one path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly, drivers_of
from iamkit._basics.compilation.tracing import independent_of
from iamkit._basics.errors import blame
from iamkit._basics.types import ByStep, PyTree, Scalar, Values
from iamkit._contract.feedback import has_event
from iamkit._contract.step import Step
from iamkit._engine.events import Events, FeedbackDraws, history
from iamkit._engine.rates import Rates, bond_prices, curve_rates, expected_discount
from iamkit._engine.stages import plugin_calls
from iamkit._engine.stages.guards import ReadOnly, clock, first_state, require, same_layout
from iamkit._engine.stages.known_values import KnownValues, NotYetKnown

READ_PREFIX = "seen:"  # starts the name under which a run keeps what the policies read
LEVER_PREFIX = f"{READ_PREFIX}lever:"  # and the sum of each lever


class State(NamedTuple):
    """What one step leaves to the next. `reported` holds its values of the variables that plug-ins read."""

    model: Values
    feedbacks: list[PyTree]
    transformations: list[PyTree]
    events: Events | None
    reported: Values


@attrs.frozen(eq=False)
class Changes:
    """What sets a rerun apart, for the sake of a derivative. All but the last go by step.

    Attributes:
        pulses: Additions to the model's levers, consumption, controls and costs as paid.
        controls: Values that take the place of the policies' decisions.
        state: Values that take the place of what the step before left.
        extra_consumption: A share of output that is added to consumption.
    """

    pulses: Mapping[str, ByStep] = attrs.field(factory=dict)
    controls: Mapping[str, ByStep] = attrs.field(factory=dict)
    state: State | None = None
    extra_consumption: ArrayLike = 0.0


class Loop:
    """One path of an assembly. `step` is the whole story, and the methods after it are its stages.

    A `row` holds this step's share of all that is known before the loop starts.
    """

    def __init__(
        self, assembly: Assembly, rates: Rates | None, feedback_draws: FeedbackDraws | None, changes: Changes
    ) -> None:
        self.assembly, self.model, self.setting = assembly, assembly.model, assembly.setting()
        self.rates, self.feedback_draws, self.changes = rates or curve_rates(self.setting), feedback_draws, changes
        self.policies, self.feedbacks = assembly.all("policy"), assembly.all("feedback")
        self.transformations = assembly.all("cost_transformation")
        # A short-rate model's bonds are priced here, since storing them for all paths would take too much memory.
        unpriced = self.rates.bond_prices is None and self.setting.bond_horizon
        self.pricer = assembly.one("discounting") if unpriced else None
        self.zero = jnp.zeros((len(self.model.regions),) if self.model.regions else ())
        self.reading = KnownValues(assembly, self.setting)
        self.added_controls = {id(each): tuple(each.controls(self.setting.grid)) for each in self.feedbacks}

    def run(self) -> tuple[Values, State]:
        """Return every variable by step with `welfare`, and the state at the start of each step."""
        rows = self._rows()
        first = jnp.zeros(()), self._first_state(rows)
        # Recomputing a step in the backward pass is cheaper than storing all that it computed.
        (welfare, _), (values, states) = jax.lax.scan(jax.checkpoint(self.step, prevent_cse=False), first, rows)
        if events := values.pop("events", None):
            values["event_dates"], values["probability"] = history(*events)
        return values | {"welfare": welfare}, states

    def step(self, carry: tuple[Scalar, State], row: Values) -> tuple[tuple[Scalar, State], tuple[Values, State]]:
        welfare, state = carry[0], row["state"] or carry[1]

        # 1. The date, this path's interest rates, and what can be observed before any choice is made.
        now = self._open(state, row)
        observed = self._observe(state, now, row)
        known = self.reading.parameters | state.reported | observed | self._settled(state, now, row)
        # 2. The policies set the controls.
        controls = self._decide(known, now, row)
        seen = self.reading.pick(known, [name for policy in self.policies for name in policy.reads])
        known |= controls
        # 3. Feedbacks pull their levers: emissions, forcing and the level of output.
        levers, feedbacks = self._pull(state, known, now, row)
        # 4. The model produces: output, emissions, climate and its own costs.
        flows, produced, costs = self._produce(state, controls, levers, now, row)
        known |= produced
        now = attrs.evolve(now, gross_output=produced["gross_output"])
        # 5. Events fall, and feedbacks change costs and add theirs. These are the costs as incurred.
        events, exposure = self._draw_events(state.events, feedbacks, known, now, row)
        incurred, feedbacks = self._incur(costs, feedbacks, events, known, now, row)
        # 6. Cost transformations turn them into costs as paid.
        paid, transformations, accounts = self._pay(incurred, state, known, now, row)
        # 7. The model consumes and invests what is left.
        consumed, following = self._consume(state, controls, flows, paid, levers, now, row)
        # 8. Discounted utility adds to welfare. Some utilities give a number for negative consumption; it is none.
        utility = jnp.where(consumed["consumption"] > 0, consumed["utility"], jnp.nan).sum()
        welfare += utility * now.discount_factor * now.length

        values = self._report(produced | consumed | controls | observed | accounts, incurred, paid)
        left = State(following, feedbacks, transformations, events, {name: values[name] for name in state.reported})
        values |= {READ_PREFIX + name: value for name, value in seen.items()}
        values |= {LEVER_PREFIX + lever: value for lever, value in levers.items()} if self.feedbacks else {}
        values |= {"events": (events.happened, exposure)} if events else {}
        return (welfare, left), (values, carry[1])

    def _open(self, state: State, row: Values) -> Step:
        now = Step(
            **row["clock"],
            short_rate=row["rates"].short_rate,
            discount_factor=row["rates"].relative_discount * row["mean_discount"],
            bond_prices=row["rates"].bond_prices,
            state=ReadOnly(state.model),
        )
        if self.pricer:
            for_pricer = attrs.evolve(now, drivers=row["pricer"], length=now.gap)
            now = attrs.evolve(now, bond_prices=bond_prices(self.pricer, None, for_pricer, self.setting))
        for_model = self._for_model({}, now, row)
        return attrs.evolve(now, abatement_at_price=lambda price: self.model.abatement_at_price(price, for_model))

    def _observe(self, state: State, now: Step, row: Values) -> Values:
        observed = {"short_rate": now.short_rate, "discount_factor": now.discount_factor}
        for feedback, own, (drivers, _) in zip(self.feedbacks, state.feedbacks, row["feedbacks"], strict=True):
            step = attrs.evolve(now, drivers=drivers, known=NotYetKnown())
            observed |= plugin_calls.observe(feedback, own, step, self.setting)
        return observed

    def _settled(self, state: State, now: Step, row: Values) -> Values:
        """Ask the model ahead of time. The compiler keeps only the few operations that these values need."""
        produced = self._produce(state, row["start"], {}, now, row)[1] if self.reading.settled else {}
        return {name: produced[name] for name in sorted(self.reading.settled)}

    def _decide(self, known: Values, now: Step, row: Values) -> Values:
        controls = {}
        for policy, drivers in zip(self.policies, row["policies"], strict=True):
            with blame(policy, "decide"):
                value = jnp.asarray(policy.decide(self._for(policy, known, now, drivers)), float)
                value = jnp.broadcast_to(value, jnp.shape(self.setting.controls[policy.control].start)[1:])
            value = row["controls"].get(policy.control, value)
            controls[policy.control] = value + row["pulses"].get(policy.control, 0.0)
        return controls

    def _pull(self, state: State, known: Values, now: Step, row: Values) -> tuple[Values, list[PyTree]]:
        pulses = {lever: pulse for lever, pulse in row["pulses"].items() if lever in ("emissions", *self.model.levers)}
        pulled, states = [{lever: 1 + x if lever == "output_level" else x for lever, x in pulses.items()}], []
        for feedback, own, given in zip(self.feedbacks, state.feedbacks, row["feedbacks"], strict=True):
            shares = known["gross_output"] / known["gross_output"].sum() if self.model.regions else self.zero + 1
            levers, own = plugin_calls.pull(feedback, own, self._for(feedback, known, now, *given), self.model, shares)
            pulled.append(levers)
            states.append(own)
        return plugin_calls.combine(pulled), states

    def _produce(self, state: State, controls: Values, levers: Values, now: Step, row: Values) -> tuple[Values, ...]:
        """Return all that the model hands to `consume`, the declared variables among that, and the costs."""
        model = self.model
        with blame(model, "produce"):
            flows = model.produce(dict(state.model), self._own(controls), self._for_model(levers, now, row))
        produced = require(model, "produce", flows, ["gross_output", "emissions"], self.zero.shape)
        produced |= require(model, "produce", flows, [name for name in model.variables() if name in flows])
        return flows, produced, require(model, "produce", flows, model.cost_streams, self.zero.shape)

    def _draw_events(
        self, events: Events | None, states: list[PyTree], known: Values, now: Step, row: Values
    ) -> tuple[Events | None, jax.Array | None]:
        if events is None or self.feedback_draws is None:
            return None, None
        hazards = []
        for feedback, own, given in zip(self.feedbacks, states, row["feedbacks"], strict=True):
            if has_event(feedback):
                with blame(feedback, "hazard_rate"):
                    hazard = feedback.hazard_rate(own, self._for(feedback, known, now, *given))
                hazards.append(require(feedback, "hazard_rate", {"hazard": hazard}, ["hazard"], ())["hazard"])
        exposure = jnp.stack(hazards) * now.gap
        return events.after(exposure, now.index, self.feedback_draws), exposure

    def _incur(
        self, costs: Values, states: list[PyTree], events: Events | None, known: Values, now: Step, row: Values
    ) -> tuple[Values, list[PyTree]]:
        costs, following = dict.fromkeys(self.setting.incurred_streams, self.zero) | costs, []
        happened = iter(events.happened if events else ())
        for feedback, own, given in zip(self.feedbacks, states, row["feedbacks"], strict=True):
            step = self._for(feedback, known, now, *given)
            step = attrs.evolve(step, event=next(happened, jnp.zeros(()))) if has_event(feedback) else step
            costs, own = plugin_calls.update(feedback, costs, own, step)
            following.append(own)
        return costs, following

    def _pay(
        self, costs: Values, state: State, known: Values, now: Step, row: Values
    ) -> tuple[Values, list[PyTree], Values]:
        costs, following = dict.fromkeys(self.setting.cost_streams, self.zero) | costs, []
        accounts: Values = {}
        for plugin, own, drivers in zip(
            self.transformations, state.transformations, row["transformations"], strict=True
        ):
            step = self._for(plugin, known, now, drivers)
            costs, own = plugin_calls.update(plugin, costs, own, step)
            accounts |= plugin_calls.observe(plugin, own, step, self.setting)
            following.append(own)
        return {stream: cost + row["pulses"].get(stream, 0.0) for stream, cost in costs.items()}, following, accounts

    def _consume(
        self, state: State, controls: Values, flows: Values, paid: Values, levers: Values, now: Step, row: Values
    ) -> tuple[Values, Values]:
        model, output = self.model, flows["gross_output"]
        pulse = row["pulses"].get("consumption", self.zero) + self.changes.extra_consumption * output
        step = attrs.evolve(self._for_model(levers, now, row), consumption_pulse=pulse)
        with blame(model, "consume"):
            outcome, following = model.consume(dict(state.model), self._own(controls), flows, dict(paid), step)
        consumed = require(model, "consume", outcome, ["consumption", "utility"], self.zero.shape)
        consumed |= require(model, "produce or consume", {**flows, **outcome, **controls}, model.variables())
        return consumed, same_layout(model, "consume", following, state.model)

    def _report(self, values: Values, incurred: Values, paid: Values) -> Values:
        total = sum(paid.values(), self.zero)
        values |= paid | {f"raw_{stream}": cost for stream, cost in incurred.items()}
        return values | {"total_cost": total, "cost_per_gdp": total / values["gross_output"]}

    def _own(self, controls: Values) -> Values:
        """Leave out the controls that feedbacks added, which are none of the model's business."""
        added = {name for names in self.added_controls.values() for name in names}
        return {name: value for name, value in controls.items() if name not in added}

    def _for_model(self, levers: Values, now: Step, row: Values) -> Step:
        return attrs.evolve(now, drivers=row["model"], **plugin_calls.as_step_fields(levers, self.zero))

    def _for(self, plugin: Any, known: Values, now: Step, drivers: PyTree, shocks: Any = None) -> Step:
        names = [*plugin.reads, *(name for name in self.added_controls.get(id(plugin), ()) if name in known)]
        return attrs.evolve(now, drivers=drivers, shocks=shocks, known=self.reading.pick(known, names))

    def _rows(self) -> Values:
        setting, grid, rates = self.setting, self.setting.grid, self.rates
        expected = expected_discount(self.assembly, setting)
        shocks = (
            self.feedback_draws.shocks
            if self.feedback_draws
            else [jnp.zeros((len(grid), each.shocks)) for each in self.feedbacks]
        )
        return {
            "clock": clock(grid) | {"forward_rate": -jnp.diff(jnp.log(expected)) / grid.from_date_to_date.lengths},
            "rates": rates._replace(rescaling=None, expected=None),
            "mean_discount": expected[:-1] * (1 if rates.rescaling is None else rates.rescaling),
            "pulses": dict(self.changes.pulses),
            "controls": dict(self.changes.controls),
            "state": self.changes.state,
            "start": {name: control.start for name, control in setting.controls.items() if self.reading.names},
            "model": self.assembly.model_drivers(),
            "pricer": self.pricer and drivers_of(self.pricer, self.assembly.setting(self.pricer), len(grid)),
            "policies": [drivers_of(policy, setting, len(grid)) for policy in self.policies],
            "feedbacks": [
                (drivers_of(f, setting, len(grid)), own) for f, own in zip(self.feedbacks, shocks, strict=True)
            ],
            "transformations": [drivers_of(plugin, setting, len(grid)) for plugin in self.transformations],
        }

    def _first_state(self, rows: Values) -> State:
        def init(plugin: Any, streams: tuple[str, ...]) -> PyTree:
            with blame(plugin, "init"):
                return first_state(plugin, "init", plugin.init(self.setting, dict.fromkeys(streams, self.zero)))

        with blame(self.model, "initial_state"):
            model = first_state(self.model, "initial_state", dict(self.model.initial_state()))
        feedbacks = [init(plugin, self.setting.incurred_streams) for plugin in self.feedbacks]
        transformations = [init(plugin, self.setting.cost_streams) for plugin in self.transformations]
        none_yet = jnp.zeros(sum(map(has_event, self.feedbacks)))
        events = Events(none_yet, none_yet) if self.feedback_draws and len(none_yet) else None
        state = State(model, feedbacks, transformations, events, {})
        if not self.reading.names:
            return state
        return state._replace(reported=self._rehearse(state, jax.tree.map(lambda x: x[0], rows)))

    def _rehearse(self, state: State, row: Values) -> Values:
        """Run the model's first step alone, to find the settled variables and first values for the others."""
        now, row = self._open(state, row), row | {"pulses": {}}
        flows, produced, costs = self._produce(state, row["start"], {}, now, row)
        now = attrs.evolve(now, gross_output=produced["gross_output"])
        costs = dict.fromkeys(self.setting.cost_streams, self.zero) | costs
        values = produced | row["start"] | self._observe(state, now, row)
        values |= self._consume(state, row["start"], flows, costs, {}, now, row)[0]
        for plugin, own, drivers in zip(
            self.transformations, state.transformations, row["transformations"], strict=True
        ):
            step = attrs.evolve(now, drivers=drivers, known=dict.fromkeys(plugin.reads, self.zero) | values)
            values |= plugin_calls.observe(plugin, own, step, self.setting)
        values = self._report(values, costs, costs)

        levers = {lever: self.zero if lever == "emissions" else 0.0 for lever in ("emissions", *self.model.levers)}
        unmoved = independent_of((row["start"], levers), lambda x: self._produce(state, x[0], x[1], now, row)[1])
        return self.reading.settle(values, unmoved)
