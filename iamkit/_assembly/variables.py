"""Which variables a scenario has, and what they mean."""

from __future__ import annotations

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


def scenario_variables(assembly: Assembly, setting: Setting) -> dict[str, Variable]:
    """Return every variable by name, and refuse a name that two parties claim."""
    model = assembly.model
    with blame(model, "variables"):
        own = dict(model.variables())

    declared, owned = [(type(model).__name__, own)], dict(own)
    for plugin in assembly.plugins():
        with blame(plugin, "variables"):
            declared.append((type(plugin).__name__, dict(plugin.variables(setting))))
        owned |= declared[-1][1] if isinstance(plugin, Feedback) else {}

    def money(long_name: str) -> Variable:
        return Variable(setting.money, long_name.replace("_", " ").capitalize(), additive=True)

    variables = {
        "gross_output": money("gross output"),
        "emissions": Variable(f"{model.emissions_unit}/yr", "Emissions", additive=True),
        "consumption": money("consumption"),
    }
    for policy in assembly.all("policy"):
        if not (meaning := (_USUAL_CONTROLS | owned).get(policy.control)):
            raise IamkitError(
                f"The control {policy.control} has no unit. Declare it in `variables`, where it is defined."
            )
        variables[policy.control] = meaning
        next((names for _, names in declared if policy.control in names), {}).pop(policy.control, None)
    taken = set(variables)
    variables |= {stream: money(f"{stream} as paid") for stream in setting.cost_streams}
    derived = {f"raw_{stream}": money(f"{stream} before transformation") for stream in setting.incurred_streams}
    derived |= {
        "total_cost": money("total cost as paid"),
        "cost_per_gdp": Variable("1", "Total cost per GDP"),
        "discount_factor": Variable("1", "Discount factor", discounted=True),
        "short_rate": Variable("1/yr", "Short rate"),
        "utility": Variable("utils/yr", "Utility", additive=True),
        "welfare": Variable("utils", "Welfare", dims=()),
    }
    variables |= derived
    for stream in {*taken, *derived, *_DIMENSIONS, *own}.intersection(setting.cost_streams):
        adder = next((plugin for plugin in assembly.plugins() if stream in getattr(plugin, "added_streams", ())), model)
        raise IamkitError(
            f"{type(adder).__name__} calls a cost stream {stream!r}, but on {type(model).__name__} that is another "
            f'variable. Streams are money: give it a name of its own, such as "{stream}_cost".'
        )
    owners = dict.fromkeys([*variables, *_DIMENSIONS], "the kernel")
    for owner, added in declared:
        for name, variable in added.items():
            if name in owners:
                raise IamkitError(
                    f"{owners[name]} and {owner} both define the variable {name!r}. Rename or remove one of them."
                )
            if not isinstance(variable, Variable):
                raise IamkitError(f"{owner} declares {name!r} as {variable!r}. Use iamkit.Variable(units, long_name).")
            owners[name], variables[name] = owner, variable
    if model.regions:
        averaged = {"cost_per_gdp", *(policy.control for policy in assembly.all("policy"))}
        for name, variable in list(variables.items()):
            if variable.additive or name in averaged:
                suffix = "world" if variable.additive else "world, weighted by output"
                variables[f"world_{name}"] = attrs.evolve(variable, long_name=f"{variable.long_name} ({suffix})")
    return variables


def coordinates(assembly: Assembly, setting: Setting) -> dict[str, np.ndarray]:
    """Return the labels along every dimension but `path`."""
    labels = {"year": as_coordinate(assembly.grid.years)}
    if assembly.model.regions:
        labels["region"] = np.array(assembly.model.regions)
    for metric in assembly.all("metrics"):
        with blame(metric, "coordinates"):
            for name, values in metric.coordinates(setting).items():
                values = np.asarray(values)
                values = as_coordinate(values) if values.dtype.kind == "f" else values
                if not np.array_equal(labels.setdefault(name, values), values):
                    raise IamkitError(f"{label(metric)} relabels the dimension {name!r}. Give it another name.")
    return labels


def dimensions(variable: Variable, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Name the axes of a variable on one path."""
    return (*variable.dims, "region") if len(shape) > len(variable.dims) else variable.dims
