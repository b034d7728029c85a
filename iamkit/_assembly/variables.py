"""The variables of a scenario, with their units, dimensions and coordinates."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import as_coordinate
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Variable
from iamkit._contract.setting import Setting

_DIMENSIONS = ("year", "path", "region", "step_length", "path_weight")
_USUAL_CONTROLS = {
    "abatement_rate": Variable("1", "Abatement rate"),
    "savings_rate": Variable("1", "Savings rate"),
}


class _Declaration(NamedTuple):
    """The variables that the model or one plug-in declares, and the name of its class."""

    owner: str
    variables: dict[str, Variable]


def scenario_variables(assembly: Assembly, setting: Setting) -> dict[str, Variable]:
    """Return every variable by name: the kernel's, the model's and the plug-ins'. Refuse a name that two define."""
    model = assembly.model
    with blame(model, "variables"):
        model_variables = dict(model.variables())
    declarations = [_Declaration(type(model).__name__, model_variables)]
    possible_controls = _USUAL_CONTROLS | model_variables
    for plugin in assembly.plugins():
        with blame(plugin, "variables"):
            plugin_variables = dict(plugin.variables(setting))
        declarations.append(_Declaration(type(plugin).__name__, plugin_variables))
        if isinstance(plugin, Feedback):
            possible_controls |= plugin_variables

    variables = {
        "gross_output": _money("gross output", setting),
        "emissions": Variable(f"{model.emissions_unit}/yr", "Emissions", additive=True),
        "consumption": _money("consumption", setting),
    }
    controls = [policy.control for policy in assembly.plugins_for("policy")]
    for control in controls:
        if not possible_controls.get(control):
            raise IamkitError(f"The control {control} has no unit. Declare it in `variables`, where it is defined.")
        variables[control] = possible_controls[control]
        _remove_first_declaration(control, declarations)

    derived = _derived_variables(setting)
    _check_stream_names(assembly, setting, taken={*variables, *derived, *_DIMENSIONS, *model_variables})
    variables |= {stream: _money(f"{stream} as paid", setting) for stream in setting.cost_streams}
    variables |= derived
    variables = _with_declared(variables, declarations)
    if model.regions:
        variables |= _world_variables(variables, controls)
    return variables


def _money(long_name: str, setting: Setting) -> Variable:
    return Variable(setting.money, long_name.replace("_", " ").capitalize(), additive=True)


def _remove_first_declaration(control: str, declarations: list[_Declaration]) -> None:
    """Remove a control that is already listed among the variables, so that only a second declaration conflicts."""
    for declaration in declarations:
        if control in declaration.variables:
            del declaration.variables[control]
            return


def _derived_variables(setting: Setting) -> dict[str, Variable]:
    """Return the variables of costs, discounting and welfare, which every scenario has."""
    raw_costs = {
        f"raw_{stream}": _money(f"{stream} before transformation", setting) for stream in setting.incurred_streams
    }
    return raw_costs | {
        "total_cost": _money("total cost as paid", setting),
        "cost_per_gdp": Variable("1", "Total cost per GDP"),
        "discount_factor": Variable("1", "Discount factor", discounted=True),
        "short_rate": Variable("1/yr", "Short rate"),
        "utility": Variable("utils/yr", "Utility", additive=True),
        "welfare": Variable("utils", "Welfare", dims=()),
    }


def _check_stream_names(assembly: Assembly, setting: Setting, taken: set[str]) -> None:
    """Refuse a cost stream that has the name of another variable or of a dimension."""
    for stream in setting.cost_streams:
        if stream in taken:
            plugins = [plugin for plugin in assembly.plugins() if stream in getattr(plugin, "added_streams", ())]
            owner = plugins[0] if plugins else assembly.model
            raise IamkitError(
                f"{type(owner).__name__} calls a cost stream {stream!r}, but on {type(assembly.model).__name__} that "
                f'is another variable. Streams are money: give it a name of its own, such as "{stream}_cost".'
            )


def _with_declared(kernel_variables: dict[str, Variable], declarations: list[_Declaration]) -> dict[str, Variable]:
    """Return the kernel's variables followed by the declared ones, and refuse a name that occurs twice."""
    variables = dict(kernel_variables)
    owners = dict.fromkeys([*variables, *_DIMENSIONS], "the kernel")
    for declaration in declarations:
        owner = declaration.owner
        for name, variable in declaration.variables.items():
            if name in owners:
                raise IamkitError(
                    f"{owners[name]} and {owner} both define the variable {name!r}. Rename or remove one of them."
                )
            if not isinstance(variable, Variable):
                raise IamkitError(f"{owner} declares {name!r} as {variable!r}. Use iamkit.Variable(units, long_name).")
            owners[name] = owner
            variables[name] = variable
    return variables


def _world_variables(variables: dict[str, Variable], controls: list[str]) -> dict[str, Variable]:
    """Return a regional model's `world_<name>`: sums of additive variables, and means of controls and cost per GDP."""
    averaged = {"cost_per_gdp", *controls}
    world = {}
    for name, variable in variables.items():
        if variable.additive or name in averaged:
            suffix = "world" if variable.additive else "world, weighted by output"
            world[f"world_{name}"] = attrs.evolve(variable, long_name=f"{variable.long_name} ({suffix})")
    return world


def coordinates(assembly: Assembly, setting: Setting) -> dict[str, np.ndarray]:
    """Return the labels along every dimension but `path`."""
    labels = {"year": as_coordinate(assembly.grid.years)}
    if assembly.model.regions:
        labels["region"] = np.array(assembly.model.regions)
    for metric in assembly.plugins_for("metrics"):
        with blame(metric, "coordinates"):
            for name, values in metric.coordinates(setting).items():
                values = np.asarray(values)
                if values.dtype.kind == "f":
                    values = as_coordinate(values)
                labels.setdefault(name, values)
                if not np.array_equal(labels[name], values):
                    raise IamkitError(f"{label(metric)} relabels the dimension {name!r}. Give it another name.")
    return labels


def dimensions(variable: Variable, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Name the axes of a variable on one path. An axis beyond those that it declares runs over the regions."""
    return (*variable.dims, "region") if len(shape) > len(variable.dims) else variable.dims
