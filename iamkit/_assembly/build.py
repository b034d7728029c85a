"""Makes an assembly from a model and plug-ins, and refuses one that cannot run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.declared_jumps import check_jumps
from iamkit._assembly.distributions.blocks import check_uncertain
from iamkit._assembly.hooks import check_plugin_class, name_plugins, wire
from iamkit._assembly.input_units import in_model_units_and_order
from iamkit._assembly.requirements import check_requirements
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.component import check_component, label, lookup
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid
from iamkit._basics.introspection.edits import forget_edited_code
from iamkit._contract.model import Model
from iamkit._contract.plugin import Plugin, Policy


def assemble(
    model: Model,
    grid: TimeGrid | None,
    attached: Sequence[Plugin],
    defaults: Sequence[Policy],
    uncertain: Mapping[str, Any],
    default_policy: Callable[[str], Policy],
) -> Assembly:
    """Wire and check. A control that no attached policy sets keeps its entry of `defaults`, or gets a new one."""
    check_jax((model, attached, defaults))
    alone = _model_alone(model, grid)
    for plugin in attached:
        check_plugin_class(plugin)
    forget_edited_code([model, *attached, *defaults])
    with blame(model, "check_plugins"):
        model.check_plugins(attached, alone.grid)
    named = name_plugins(attached)
    wired = attrs.evolve(alone, parts=alone.parts | named, slots=wire(named))

    controls, ruled = wired.setting().controls, {policy.control: policy for policy in wired.all("policy")}
    for control, policy in ruled.items():
        if control not in controls:
            raise IamkitError.unknown("control", control, controls, f"{label(policy)} on {label(model)}")
    given = {policy.control: policy for policy in defaults}
    standing_in = [given.get(name) or default_policy(name) for name in controls if name not in ruled]
    added = {policy.name: policy for policy in standing_in}
    slots = wired.slots + tuple(("policy", (name,)) for name in added)
    assembly = Assembly(wired.parts | added, alone.grid, slots, tuple(added), dict(uncertain))

    variables = scenario_variables(assembly, assembly.setting())
    for place in assembly.places("constraints"):
        if (constraint := lookup(assembly.parts, place)).variable not in variables:
            raise IamkitError.unknown("variable", constraint.variable, variables, label(constraint))
    check_requirements(assembly, variables)
    assembly = attrs.evolve(assembly, parts=in_model_units_and_order(assembly.parts, variables, assembly.grid))
    assembly.check()
    check_uncertain(assembly)
    check_jumps(assembly)
    return assembly


def _model_alone(model: Model, grid: TimeGrid | None) -> Assembly:
    """Check the model before its controls are asked for."""
    if not isinstance(model, Model):
        raise IamkitError(f"A scenario takes an instance of iamkit.Model, such as Dice2016(), not {model!r}.")
    check_component(model)
    if not isinstance(getattr(model, "currency", None), str):
        raise IamkitError(f'{type(model).__name__} states no price year. Give it `currency = "2010 USD"` or the like.')
    with blame(model, "default_grid"):
        grid = model.default_grid() if grid is None else grid
    if not isinstance(grid, TimeGrid):
        raise IamkitError(f"The grid is {grid!r}. Use TimeGrid(boundaries) or TimeGrid.regular(start, end, step).")
    alone = Assembly(in_model_units_and_order({"model": model}, {}, grid), grid)
    alone.check()
    return alone
