"""The time loop of one path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from iamkit._assembly.assembly import Assembly, drivers_of
from iamkit._basics.compilation.tracing import independent_of
from iamkit._basics.errors import blame
from iamkit._basics.types import ByStep, PyTree, Regional, Scalar, Values
from iamkit._contract.feedback import Feedback, has_event
from iamkit._contract.plugin import CostTransformation, Plugin
from iamkit._contract.step import Step
from iamkit._engine.events import Events, FeedbackDraws, dates_and_probability
from iamkit._engine.rates import Rates, bond_prices, curve_rates, expected_discount
from iamkit._engine.stages import plugin_calls
from iamkit._engine.stages.guards import ReadOnly, clock, first_state, require, same_layout
from iamkit._engine.stages.known_values import KnownValues, NotYetKnown

# Besides its variables, a run keeps two kinds of values for the kernel's use, under names with these prefixes.
READ_PREFIX = "seen:"  # the values that the policies read
LEVER_PREFIX = f"{READ_PREFIX}lever:"  # each lever, combined over all feedbacks


class State(NamedTuple):
    """What one step leaves to the next. `reported` holds its values of the variables that plug-ins read."""

    model: Values
    feedbacks: list[PyTree]
    transformations: list[PyTree]
    events: Events | None
    reported: Values


@attrs.frozen(eq=False)
class Perturbations:
    """The perturbations of a run, with respect to which derivatives are taken. All but the last are arrays by step.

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
    """The time loop of one path of an assembly, as a `lax.scan` over `step`. The methods after `step` are its stages.

    A `row` is one step's slice of the scan's inputs, which `_rows` computes before the loop starts.
    """

    def __init__(
        self,
        assembly: Assembly,
        rates: Rates | None,
        feedback_draws: FeedbackDraws | None,
        perturbations: Perturbations,
    ) -> None:
        self.assembly = assembly
        self.model = assembly.model
        self.setting = assembly.setting()
        self.rates = rates or curve_rates(self.setting)
        self.feedback_draws = feedback_draws
        self.perturbations = perturbations
        self.policies = assembly.plugins_for("policy")
        self.feedbacks = assembly.plugins_for("feedback")
        self.transformations = assembly.plugins_for("cost_transformation")
        # A short-rate model's bonds are priced here, since storing them for all paths would take too much memory.
        needs_bond_prices = self.rates.bond_prices is None and self.setting.bond_horizon > 0
        self.bond_pricer = assembly.plugin_for("discounting") if needs_bond_prices else None
        self.zero = jnp.zeros((len(self.model.regions),) if self.model.regions else ())
        self.known_values = KnownValues(assembly, self.setting)
        self.added_controls = {id(each): tuple(each.controls(self.setting.grid)) for each in self.feedbacks}

    def run(self) -> tuple[Values, State]:
        """Return every variable by step with `welfare`, and the state at the start of each step."""
        rows = self._rows()
        first = jnp.zeros(()), self._first_state(rows)
        # Recomputing a step in the backward pass is cheaper than storing all that it computed.
        (welfare, _), (values, states) = jax.lax.scan(jax.checkpoint(self.step, prevent_cse=False), first, rows)
        if "events" in values:
            happened, exposure = values.pop("events")
            values["event_dates"], values["probability"] = dates_and_probability(happened, exposure)
        return values | {"welfare": welfare}, states

    def step(self, carry: tuple[Scalar, State], row: Values) -> tuple[tuple[Scalar, State], tuple[Values, State]]:
        welfare, carried_state = carry
        state = row["state"] or carried_state  # a rerun may hold the state fixed

        # 1. The date, this path's interest rates, and what can be observed before any choice is made.
        now = self._start_step(state, row)
        observed = self._observe(state, now, row)
        known = self.known_values.parameters | state.reported | observed | self._predetermined(state, now, row)
        # 2. The policies set the controls.
        controls = self._decide(known, now, row)
        read_by_policies = self.known_values.pick(known, [name for policy in self.policies for name in policy.reads])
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
        consumed, model_state = self._consume(state, controls, flows, paid, levers, now, row)
        # 8. Discounted utility adds to welfare. It is NaN without positive consumption, whatever the model says.
        utility = jnp.where(consumed["consumption"] > 0, consumed["utility"], jnp.nan).sum()
        welfare += utility * now.discount_factor * now.length

        values = self._report(produced | consumed | controls | observed | accounts, incurred, paid)
        reported = {name: values[name] for name in state.reported}
        next_state = State(model_state, feedbacks, transformations, events, reported)
        values |= {READ_PREFIX + name: value for name, value in read_by_policies.items()}
        if self.feedbacks:
            values |= {LEVER_PREFIX + lever: value for lever, value in levers.items()}
        if events:
            values["events"] = (events.happened, exposure)
        return (welfare, next_state), (values, carried_state)

    def _start_step(self, state: State, row: Values) -> Step:
        """Return the fields of `Step` that the model and all plug-ins share: the date, the rates and the state."""
        now = Step(
            **row["clock"],
            short_rate=row["rates"].short_rate,
            discount_factor=row["rates"].relative_discount * row["mean_discount"],
            bond_prices=row["rates"].bond_prices,
            state=ReadOnly(state.model),
        )
        if self.bond_pricer:
            for_pricer = attrs.evolve(now, drivers=row["pricer"], length=now.gap)
            now = attrs.evolve(now, bond_prices=bond_prices(self.bond_pricer, None, for_pricer, self.setting))
        for_model = self._for_model({}, now, row)
        return attrs.evolve(now, abatement_at_price=lambda price: self.model.abatement_at_price(price, for_model))

    def _observe(self, state: State, now: Step, row: Values) -> Values:
        observed = {"short_rate": now.short_rate, "discount_factor": now.discount_factor}
        for feedback, its_state, (drivers, _) in zip(self.feedbacks, state.feedbacks, row["feedbacks"], strict=True):
            step = attrs.evolve(now, drivers=drivers, known=NotYetKnown())
            observed |= plugin_calls.observe(feedback, its_state, step, self.setting)
        return observed

    def _predetermined(self, state: State, now: Step, row: Values) -> Values:
        """Return the model's variables that plug-ins read and that this step's controls and levers cannot change.

        The model produces once more for them, with its start controls. The compiler keeps only the few operations
        that these values need.
        """
        if not self.known_values.predetermined:
            return {}
        _, produced, _ = self._produce(state, row["start"], {}, now, row)
        return {name: produced[name] for name in sorted(self.known_values.predetermined)}

    def _decide(self, known: Values, now: Step, row: Values) -> Values:
        controls = {}
        for policy, drivers in zip(self.policies, row["policies"], strict=True):
            with blame(policy, "decide"):
                value = jnp.asarray(policy.decide(self._for_plugin(policy, known, now, drivers)), float)
                value = jnp.broadcast_to(value, jnp.shape(self.setting.controls[policy.control].start)[1:])
            value = row["controls"].get(policy.control, value)
            controls[policy.control] = value + row["pulses"].get(policy.control, 0.0)
        return controls

    def _pull(self, state: State, known: Values, now: Step, row: Values) -> tuple[Values, list[PyTree]]:
        """Return the levers, combined over a rerun's pulses and all feedbacks, and the feedbacks' new states."""
        pulses = {}
        for lever, pulse in row["pulses"].items():
            if lever in ("emissions", *self.model.levers):
                pulses[lever] = 1 + pulse if lever == "output_level" else pulse
        pulled = [pulses]
        new_states = []
        for feedback, its_state, inputs in zip(self.feedbacks, state.feedbacks, row["feedbacks"], strict=True):
            output_shares = self._output_shares(known)
            step = self._for_plugin(feedback, known, now, *inputs)
            levers, new_state = plugin_calls.pull(feedback, its_state, step, self.model, output_shares)
            pulled.append(levers)
            new_states.append(new_state)
        return plugin_calls.combine_levers(pulled), new_states

    def _output_shares(self, known: Values) -> Regional:
        """Return each region's share of the latest known gross output, or 1 in a global model."""
        if not self.model.regions:
            return self.zero + 1
        return known["gross_output"] / known["gross_output"].sum()

    def _produce(self, state: State, controls: Values, levers: Values, now: Step, row: Values) -> tuple[Values, ...]:
        """Return all that the model hands to `consume`, the declared variables among that, and the costs."""
        model = self.model
        with blame(model, "produce"):
            flows = model.produce(dict(state.model), self._model_controls(controls), self._for_model(levers, now, row))
        produced = require(model, "produce", flows, ["gross_output", "emissions"], self.zero.shape)
        produced |= require(model, "produce", flows, [name for name in model.variables() if name in flows])
        return flows, produced, require(model, "produce", flows, model.cost_streams, self.zero.shape)

    def _draw_events(
        self, events: Events | None, states: list[PyTree], known: Values, now: Step, row: Values
    ) -> tuple[Events | None, jax.Array | None]:
        """Return the events after this step, and the step's hazard × time for each."""
        if events is None or self.feedback_draws is None:
            return None, None
        hazards = []
        for feedback, its_state, inputs in zip(self.feedbacks, states, row["feedbacks"], strict=True):
            if has_event(feedback):
                with blame(feedback, "hazard_rate"):
                    hazard = feedback.hazard_rate(its_state, self._for_plugin(feedback, known, now, *inputs))
                hazards.append(require(feedback, "hazard_rate", {"hazard": hazard}, ["hazard"], ())["hazard"])
        exposure = jnp.stack(hazards) * now.gap
        return events.after(exposure, now.index, self.feedback_draws), exposure

    def _incur(
        self, costs: Values, states: list[PyTree], events: Events | None, known: Values, now: Step, row: Values
    ) -> tuple[Values, list[PyTree]]:
        """Pass the model's costs through each feedback. Return the costs as incurred and the next states."""
        costs = dict.fromkeys(self.setting.incurred_streams, self.zero) | costs
        next_states = []
        happened = iter(events.happened if events else ())
        for feedback, its_state, inputs in zip(self.feedbacks, states, row["feedbacks"], strict=True):
            step = self._for_plugin(feedback, known, now, *inputs)
            if has_event(feedback):
                step = attrs.evolve(step, event=next(happened, jnp.zeros(())))
            costs, next_state = plugin_calls.update(feedback, costs, its_state, step)
            next_states.append(next_state)
        return costs, next_states

    def _pay(
        self, costs: Values, state: State, known: Values, now: Step, row: Values
    ) -> tuple[Values, list[PyTree], Values]:
        """Pass the costs through each transformation. Return the costs as paid, the next states and their variables."""
        costs = dict.fromkeys(self.setting.cost_streams, self.zero) | costs
        next_states = []
        accounts: Values = {}
        for plugin, its_state, drivers in zip(
            self.transformations, state.transformations, row["transformations"], strict=True
        ):
            step = self._for_plugin(plugin, known, now, drivers)
            costs, next_state = plugin_calls.update(plugin, costs, its_state, step)
            accounts |= plugin_calls.observe(plugin, next_state, step, self.setting)
            next_states.append(next_state)
        paid = {stream: cost + row["pulses"].get(stream, 0.0) for stream, cost in costs.items()}
        return paid, next_states, accounts

    def _consume(
        self, state: State, controls: Values, flows: Values, paid: Values, levers: Values, now: Step, row: Values
    ) -> tuple[Values, Values]:
        """Return consumption, utility and the model's declared variables, and the model's next state."""
        model = self.model
        pulse = (
            row["pulses"].get("consumption", self.zero) + self.perturbations.extra_consumption * flows["gross_output"]
        )
        step = attrs.evolve(self._for_model(levers, now, row), consumption_pulse=pulse)
        model_controls = self._model_controls(controls)
        with blame(model, "consume"):
            outcome, next_state = model.consume(dict(state.model), model_controls, flows, dict(paid), step)
        consumed = require(model, "consume", outcome, ["consumption", "utility"], self.zero.shape)
        consumed |= require(model, "produce or consume", {**flows, **outcome, **controls}, model.variables())
        return consumed, same_layout(model, "consume", next_state, state.model)

    def _report(self, values: Values, incurred: Values, paid: Values) -> Values:
        """Add the costs to the values: each stream as paid, as incurred (`raw_`), and their total."""
        total = sum(paid.values(), self.zero)
        values |= paid | {f"raw_{stream}": cost for stream, cost in incurred.items()}
        return values | {"total_cost": total, "cost_per_gdp": total / values["gross_output"]}

    def _model_controls(self, controls: Values) -> Values:
        """Leave out the controls that feedbacks added, which the model does not know."""
        added = {name for names in self.added_controls.values() for name in names}
        return {name: value for name, value in controls.items() if name not in added}

    def _for_model(self, levers: Values, now: Step, row: Values) -> Step:
        """Return the step with the model's drivers and the levers."""
        return attrs.evolve(now, drivers=row["model"], **plugin_calls.as_step_fields(levers, self.zero))

    def _for_plugin(self, plugin: Plugin, known: Values, now: Step, drivers: PyTree, shocks: PyTree = None) -> Step:
        """Return the step with a plug-in's drivers and shocks, the values that it reads and the controls it added."""
        added_controls = [name for name in self.added_controls.get(id(plugin), ()) if name in known]
        picked = self.known_values.pick(known, [*plugin.reads, *added_controls])
        return attrs.evolve(now, drivers=drivers, shocks=shocks, known=picked)

    def _rows(self) -> Values:
        """Return the inputs of the scan: all that is known before the loop starts, with steps on the first axis."""
        setting, rates, pricer = self.setting, self.rates, self.bond_pricer
        grid = setting.grid
        steps = len(grid)
        expected = expected_discount(self.assembly, setting)
        shocks: Sequence[jax.Array | None]
        if self.feedback_draws:
            shocks = self.feedback_draws.shocks
        else:
            shocks = [jnp.zeros((steps, feedback.shocks)) for feedback in self.feedbacks]
        return {
            "clock": clock(grid) | {"forward_rate": -jnp.diff(jnp.log(expected)) / grid.from_date_to_date.lengths},
            "rates": rates._replace(rescaling=None, expected=None),
            "mean_discount": expected[:-1] * (1 if rates.rescaling is None else rates.rescaling),
            "pulses": dict(self.perturbations.pulses),
            "controls": dict(self.perturbations.controls),
            "state": self.perturbations.state,
            # The start values of the controls are needed only to find what plug-ins read before the policies decide.
            "start": {name: control.start for name, control in setting.controls.items() if self.known_values.names},
            "model": self.assembly.model_drivers(),
            "pricer": drivers_of(pricer, self.assembly.setting(pricer), steps) if pricer else None,
            "policies": [drivers_of(policy, setting, steps) for policy in self.policies],
            "feedbacks": [
                (drivers_of(feedback, setting, steps), its_shocks)
                for feedback, its_shocks in zip(self.feedbacks, shocks, strict=True)
            ],
            "transformations": [drivers_of(plugin, setting, steps) for plugin in self.transformations],
        }

    def _first_state(self, rows: Values) -> State:
        def init(plugin: Feedback | CostTransformation, streams: tuple[str, ...]) -> PyTree:
            with blame(plugin, "init"):
                return first_state(plugin, "init", plugin.init(self.setting, dict.fromkeys(streams, self.zero)))

        with blame(self.model, "initial_state"):
            model = first_state(self.model, "initial_state", dict(self.model.initial_state()))
        feedbacks = [init(plugin, self.setting.incurred_streams) for plugin in self.feedbacks]
        transformations = [init(plugin, self.setting.cost_streams) for plugin in self.transformations]
        none_yet = jnp.zeros(sum(map(has_event, self.feedbacks)))
        events = Events(none_yet, none_yet) if self.feedback_draws and len(none_yet) else None
        state = State(model, feedbacks, transformations, events, {})
        if not self.known_values.names:
            return state
        first_row = jax.tree.map(lambda by_step: by_step[0], rows)
        return state._replace(reported=self._trial_step(state, first_row))

    def _trial_step(self, state: State, row: Values) -> Values:
        """Run the model's first step with its start controls, and with no policy, lever or change of costs.

        This shows which of the variables that plug-ins read are predetermined. The others are read from the step
        before, which the first step lacks, so their values in this trial are returned to stand in for it.
        """
        now = self._start_step(state, row)
        row = row | {"pulses": {}}
        flows, produced, costs = self._produce(state, row["start"], {}, now, row)
        now = attrs.evolve(now, gross_output=produced["gross_output"])
        costs = dict.fromkeys(self.setting.cost_streams, self.zero) | costs
        values = produced | row["start"] | self._observe(state, now, row)
        consumed, _ = self._consume(state, row["start"], flows, costs, {}, now, row)
        values |= consumed
        for plugin, its_state, drivers in zip(
            self.transformations, state.transformations, row["transformations"], strict=True
        ):
            step = attrs.evolve(now, drivers=drivers, known=dict.fromkeys(plugin.reads, self.zero) | values)
            values |= plugin_calls.observe(plugin, its_state, step, self.setting)
        values = self._report(values, costs, costs)

        def produce(controls_and_levers: tuple[Values, Values]) -> Values:
            _, variables, _ = self._produce(state, *controls_and_levers, now, row)
            return variables

        levers = {lever: self.zero if lever == "emissions" else 0.0 for lever in ("emissions", *self.model.levers)}
        independent_of_choices = independent_of((row["start"], levers), produce)
        return self.known_values.split_predetermined(values, independent_of_choices)
