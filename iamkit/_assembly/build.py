"""Builds an assembly from a model and plug-ins, and refuses one that cannot run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import attrs

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.declared_jumps import check_jumps
from iamkit._assembly.distributions.blocks import check_uncertain
from iamkit._assembly.distributions.marginal import Distribution
from iamkit._assembly.hooks import check_plugin_class, name_plugins, wire
from iamkit._assembly.input_units import in_model_units_and_order
from iamkit._assembly.requirements import check_requirements
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.component import check_component, label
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
    uncertain: Mapping[str, Distribution],
    default_policy: Callable[[str], Policy],
) -> Assembly:
    """Connect the plug-ins to their hooks, convert all inputs to the model's units, and check the whole.

    Args:
        model: The model.
        grid: The time grid, or None for the model's own.
        attached: The attached plug-ins, in order.
        defaults: Default policies to keep, each for as long as no attached policy sets its control.
        uncertain: The distribution at each dotted path that has one.
        default_policy: Makes the policy for a control that has none in `attached` or `defaults`.
    """
    check_jax((model, attached, defaults))
    model_alone = _model_alone(model, grid)
    for plugin in attached:
        check_plugin_class(plugin)
    forget_edited_code([model, *attached, *defaults])
    with blame(model, "check_plugins"):
        model.check_plugins(attached, model_alone.grid)

    plugins = name_plugins(attached)
    wired = attrs.evolve(model_alone, parts=model_alone.parts | plugins, slots=wire(plugins))
    policies = _default_policies(wired, defaults, default_policy)
    slots = wired.slots + tuple(("policy", (name,)) for name in policies)
    assembly = Assembly(wired.parts | policies, wired.grid, slots, tuple(policies), dict(uncertain))

    variables = scenario_variables(assembly, assembly.setting())
    for constraint in assembly.plugins_for("constraints"):
        if constraint.variable not in variables:
            raise IamkitError.unknown("variable", constraint.variable, variables, label(constraint))
    check_requirements(assembly, variables)
    assembly = attrs.evolve(assembly, parts=in_model_units_and_order(assembly.parts, variables, assembly.grid))
    assembly.check()
    check_uncertain(assembly)
    check_jumps(assembly)
    return assembly


def _default_policies(
    assembly: Assembly, defaults: Sequence[Policy], default_policy: Callable[[str], Policy]
) -> dict[str, Policy]:
    """Return a policy, by name, for each control that no attached policy sets. Refuse one for an unknown control."""
    controls = assembly.setting().controls
    attached = {policy.control: policy for policy in assembly.plugins_for("policy")}
    for control, policy in attached.items():
        if control not in controls:
            raise IamkitError.unknown("control", control, controls, f"{label(policy)} on {label(assembly.model)}")
    kept = {policy.control: policy for policy in defaults}
    policies = [kept.get(control) or default_policy(control) for control in controls if control not in attached]
    return {policy.name: policy for policy in policies}


def _model_alone(model: Model, grid: TimeGrid | None) -> Assembly:
    """Return a checked assembly of the model without plug-ins, so that it is safe to ask the model for its controls."""
    if not isinstance(model, Model):
        raise IamkitError(f"A scenario takes an instance of iamkit.Model, such as Dice2016(), not {model!r}.")
    check_component(model)
    if not isinstance(getattr(model, "currency", None), str):
        raise IamkitError(f'{type(model).__name__} states no price year. Give it `currency = "2010 USD"` or the like.')
    with blame(model, "default_grid"):
        if grid is None:
            grid = model.default_grid()
    if not isinstance(grid, TimeGrid):
        raise IamkitError(f"The grid is {grid!r}. Use TimeGrid(boundaries) or TimeGrid.regular(start, end, step).")
    alone = Assembly(in_model_units_and_order({"model": model}, {}, grid), grid)
    alone.check()
    return alone
