"""The time loop of one path: policies, the model's first half, cost transformations, its second half."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Assembly
from iamkit._basics.errors import IamkitError, blame
from iamkit._contract.model import Values
from iamkit._contract.setting import Setting, Step
from iamkit._engine.rates import Rates, bond_prices, curve_rates, expected_discount
from iamkit._engine.scan import as_floats, clock, drivers_of, same_layout


def run_path(
    assembly: Assembly, rates: Rates | None, pulses: Mapping[str, Any], held: Mapping[str, Any], windfall: Any
) -> tuple[Values, Any]:
    """Return every variable of the model and the transformations by step with `welfare`, and the states by step.

    `held` may give the `controls` and the `state` of another run, which then replace this run's own.
    `windfall` is a share of output added to consumption; the solver values it to learn the size of welfare.
    """
    model, setting, steps = assembly.model, assembly.setting(), len(assembly.grid)
    shapes = {name: control.start.shape[1:] for name, control in setting.controls.items()}
    policies, transformations = assembly.all("policy"), assembly.all("cost_transformation")
    rates = rates or curve_rates(setting)
    process = assembly.one("discounting") if rates.bond_prices is None and setting.bond_horizon else None
    zero = jnp.zeros((len(model.regions),) if model.regions else ())
    no_costs = dict.fromkeys(setting.cost_streams, zero)
    rows = {
        "clock": clock(assembly.grid),
        "rates": rates._replace(rescaling=None),
        "expected": expected_discount(assembly, setting) * (1 if rates.rescaling is None else rates.rescaling),
        "pulses": dict(pulses),
        "held": dict(held),
        "model": assembly.model_drivers(),
        "process": process and drivers_of(process, setting, steps),
        "policies": [drivers_of(policy, setting, steps) for policy in policies],
        "transformations": [drivers_of(plugin, setting, steps) for plugin in transformations],
    }

    def step(carry: Any, row: Any) -> tuple[Any, Any]:
        welfare, (state, ledgers) = carry[0], row["held"].get("state", carry[1])
        pulse, discount = row["pulses"], row["rates"].surprise * row["expected"]
        now = Step(
            **row["clock"],
            short_rate=row["rates"].short_rate,
            discount_factor=discount,
            bond_prices=row["rates"].bond_prices,
            state=state,
        )
        if process:
            prices = bond_prices(process, None, attrs.evolve(now, drivers=row["process"]), setting)
            now = attrs.evolve(now, bond_prices=prices)
        inside = attrs.evolve(now, drivers=row["model"], emissions_pulse=pulse.get("emissions", zero))
        now = attrs.evolve(now, abatement_at_price=lambda price: model.abatement_at_price(price, inside))

        controls = {}
        for policy, drivers in zip(policies, row["policies"], strict=True):
            with blame(policy, "decide"):
                value = jnp.asarray(policy.decide(attrs.evolve(now, drivers=drivers)), float)
                value = jnp.broadcast_to(value, shapes[policy.control])
            value = row["held"].get("controls", {}).get(policy.control, value)
            controls[policy.control] = value + pulse.get(policy.control, 0.0)

        with blame(model, "produce"):
            flows = model.produce(dict(state), dict(controls), inside)
        produced = _require(model, "produce", flows, ["gross_output", "emissions", *model.cost_streams], zero.shape)
        raw = {stream: produced.pop(stream) for stream in model.cost_streams}

        now = attrs.evolve(now, gross_output=produced["gross_output"])
        costs, ledgers, observed = _transform(transformations, no_costs | raw, ledgers, row, now, setting)
        costs = {stream: cost + pulse.get(stream, 0.0) for stream, cost in costs.items()}

        gift = pulse.get("consumption", zero) + windfall * produced["gross_output"]
        with blame(model, "consume"):
            outcome, following = model.consume(
                dict(state), dict(controls), flows, dict(costs), attrs.evolve(inside, consumption_pulse=gift)
            )
        consumed = _require(model, "consume", outcome, ["consumption", "utility"], zero.shape)
        following = same_layout(model, "consume", following, state)

        # Some utility functions return a number for negative consumption, which would pass as a result.
        utility = jnp.where(consumed["consumption"] > 0, consumed["utility"], jnp.nan).sum()
        total = sum(costs.values())
        values = _require(model, "produce or consume", {**flows, **outcome, **controls}, model.variables())
        values |= produced | controls | costs | observed | consumed
        values |= {f"raw_{stream}": cost for stream, cost in raw.items()}
        values |= {"total_cost": total, "cost_per_gdp": total / produced["gross_output"]}
        values |= {"discount_factor": discount, "short_rate": now.short_rate}
        return (welfare + utility * discount * now.length, (following, ledgers)), (values, carry[1])

    with blame(model, "initial_state"):
        state = as_floats(dict(model.initial_state()))
    ledgers = []
    for plugin in transformations:
        with blame(plugin, "init"):
            ledgers.append(as_floats(plugin.init(setting, dict(no_costs))))
    # Recomputing a step in the backward pass is cheaper than storing all that it computed.
    body = jax.checkpoint(step, prevent_cse=False)
    (welfare, _), (values, states) = jax.lax.scan(body, (jnp.zeros(()), (state, ledgers)), rows)
    return values | {"welfare": welfare}, states


def _transform(
    transformations: list[Any], costs: Values, ledgers: list[Any], row: Any, step: Step, setting: Setting
) -> tuple[Values, list[Any], Values]:
    """Chain the init/update pairs."""
    updated = []
    observed: Values = {}
    for plugin, ledger, drivers in zip(transformations, ledgers, row["transformations"], strict=True):
        now = attrs.evolve(step, drivers=drivers)
        with blame(plugin, "update"):
            paid, following = plugin.update(dict(costs), ledger, now)
            if extra := paid.keys() - costs.keys():
                raise IamkitError(
                    f"{type(plugin).__name__}.update returns the stream {min(extra)!r}, but the scenario has "
                    f"{', '.join(costs)}. Correct the name, or list a new stream in `added_streams`."
                )
        costs = _require(plugin, "update", paid, costs, jnp.shape(step.gross_output))
        updated.append(same_layout(plugin, "update", following, ledger))
        if not hasattr(plugin, "measure"):
            with blame(plugin, "observe"):
                observed |= _require(plugin, "observe", plugin.observe(following, now), plugin.variables(setting))
    return costs, updated, observed


def _require(
    owner: object, method: str, values: Any, names: Iterable[str], shape: tuple[int, ...] | None = None
) -> Values:
    """Pick the named values, and say which is missing or misshapen."""
    where, picked = f"{type(owner).__name__}.{method}", {}
    for name in names:
        if not isinstance(values, Mapping) or name not in values:
            raise IamkitError(f"{where} does not return {name!r}. Return a dict that includes it.")
        picked[name] = jnp.asarray(values[name], float)
        if shape is not None and picked[name].shape != shape:
            expected = f"one value for each region, {shape}" if shape else "a single number"
            raise IamkitError(f"{where} returns {name!r} with the shape {picked[name].shape}. Return {expected}.")
    return picked
