"""Serialises a scenario to data that JSON can hold, its description, and restores it from that.

Restoring never imports or runs what the data names: classes are looked up among those that are installed or already
imported. A function cannot be saved, so a description records only its name, under the key "code".
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.dependence import Copula, JointMember, TableRows
from iamkit._assembly.distributions.marginal import Independent, is_distribution
from iamkit._assembly.registry import installed
from iamkit._basics.component import KNOWN_CLASSES, Component, class_name, fields
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._basics.units.labels import labelled
from iamkit._basics.units.quantity import Stated, stated, units_of
from iamkit._contract.model import Model
from iamkit._contract.plugin import Plugin, Policy
from iamkit._files.scipy_distributions import (
    make_distribution,
    make_random_variable,
    name_and_arguments,
    reference_quantiles,
)

Json: TypeAlias = Any
"""Numbers, text and None, in lists and dicts."""


class RestoredScenario(NamedTuple):
    """The pieces of a scenario, as they come out of its description. `uncertain` has the distributions by path."""

    model: Model
    grid: TimeGrid
    plugins: tuple[Plugin, ...]
    default_policies: tuple[Policy, ...]
    uncertain: dict[str, Any]


def describe_scenario(assembly: Assembly) -> dict[str, Json]:
    """Return the description of a scenario, which is saved with its results and hashed for its fingerprint."""
    grid = assembly.grid
    description = {"model": describe(assembly.model), "grid": grid.boundaries.tolist()}
    if grid.from_date_to_date is not grid:  # the dates are not simply the starts of the steps
        description["dates"] = grid.years.tolist()
    description["plugins"] = describe(assembly.attached)
    description["default_policies"] = describe(assembly.default_policies)
    description["uncertain"] = describe_distributions(assembly.uncertain)
    return description


def restore_scenario(description: Mapping[str, Json]) -> RestoredScenario:
    """Rebuild what `describe_scenario` has described."""
    return RestoredScenario(
        model=_restore(description["model"]),
        grid=TimeGrid(description["grid"], dates=description.get("dates")),
        plugins=_restore(description["plugins"]),
        default_policies=_restore(description["default_policies"]),
        uncertain=_restore_distributions(description["uncertain"]),
    )


def describe(value: object) -> Json:
    """Describe a component or the value of a field. The keys of a dict in the description say what it stands for."""
    if isinstance(value, Component):
        return _describe_component(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return {"array": value.tolist()} if value.ndim else value.item()
    if isinstance(value, Mapping):
        return {"mapping": {key: describe(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Independent):
        return {"independent": describe(value.laws)}
    code_name = getattr(value, "__qualname__", type(value).__qualname__)
    if not is_distribution(value):
        return {"code": code_name}
    construction = name_and_arguments(value)
    if construction is None:
        return {"code": code_name, "quantiles": reference_quantiles(value)}
    return {key: describe(item) for key, item in construction.items()}


def _describe_component(component: Component) -> dict[str, Json]:
    """Describe every field, even at its default, so that a later change of a default cannot alter a saved scenario."""
    values = {field.alias: getattr(component, field.name) for field in fields(component) if field.init}
    description: dict[str, Json] = {
        "class": class_name(type(component)),
        "fields": {name: describe(value) for name, value in values.items()},
    }
    # The units from which and to which numbers were converted, so that another model can convert them again.
    conversions = {
        name: list(units_of(value))
        for name, value in values.items()
        if isinstance(value, Stated) and all(units_of(value))
    }
    if conversions:
        description["units"] = conversions
    return description


def describe_distributions(uncertain: Mapping[str, Any]) -> dict[str, Json]:
    """Describe the distributions of the uncertain parameters, by dotted path.

    Each member of a joint distribution names, under "joint", the member whose path is first in alphabetical order.
    Only that member's description holds what they share: the weights of a table's rows, or a correlation matrix.
    """
    described: dict[str, Json] = {}
    first_paths: dict[TableRows | Copula, str] = {}
    for path, distribution in sorted(uncertain.items()):
        if not isinstance(distribution, JointMember):
            described[path] = describe(distribution)
            continue
        source = distribution.source
        first_path = first_paths.setdefault(source, path)
        member = {"joint": first_path, "law": describe(distribution.law), "columns": list(distribution.columns)}
        if path == first_path and isinstance(source, TableRows):
            member |= {"rows": source.count, "weights": describe(source.weights)}
        elif path == first_path and isinstance(source, Copula):
            member |= {"correlation": describe(source.matrix)}
        described[path] = member
    return {path: described[path] for path in uncertain}


def distributions_key(uncertain: Mapping[str, Any]) -> tuple[dict[str, Json], dict[str, Any]]:
    """Return a value that is equal for two scenarios if their parameters have the same distributions.

    A distribution that is described only by its quantiles enters as the object itself, and so equals no other.
    """
    described = describe_distributions(uncertain)
    defined_by_code = {path: value for path, value in uncertain.items() if "'quantiles'" in repr(described[path])}
    return described, defined_by_code


def _restore_distributions(described: Mapping[str, Json]) -> dict[str, Any]:
    """Rebuild what `describe_distributions` has described."""
    sources: dict[str, TableRows | Copula] = {}
    for path, data in described.items():
        if "rows" in data:
            sources[path] = TableRows.weighted(data["rows"], _restore(data["weights"]))
        elif "correlation" in data:
            sources[path] = Copula(_restore(data["correlation"]))
    distributions = {}
    for path, data in described.items():
        if "joint" in data:
            distributions[path] = JointMember(sources[data["joint"]], _restore(data["law"]), tuple(data["columns"]))
        else:
            distributions[path] = _restore(data)
    return distributions


def _restore(data: Json) -> Any:
    """Rebuild what `describe` has described. Lists come back as tuples."""
    if isinstance(data, list):
        return tuple(_restore(item) for item in data)
    if not isinstance(data, dict):
        return data
    if "array" in data:
        return np.array(data["array"])
    if "mapping" in data:
        return {key: _restore(item) for key, item in data["mapping"].items()}
    if "distribution" in data:
        return make_distribution(data["distribution"], _restore(data["args"]), _restore(data["options"]))
    if "variable" in data:
        return make_random_variable(data["variable"], _restore(data["args"]), _restore(data["options"]))
    if "independent" in data:
        return Independent(_restore(data["independent"]))
    if "code" in data:
        raise IamkitError(
            f"The scenario used {data['code']}, which is code, and a file holds only data. Its variables are intact. "
            "To run it again, rebuild the scenario in Python."
        )
    return _restore_component(data)


def _restore_component(data: Mapping[str, Json]) -> Component:
    arguments = {name: _restore(item) for name, item in data["fields"].items()}
    for name, (source_unit, target_unit) in data.get("units", {}).items():
        value = arguments[name]
        arguments[name] = stated(value, attrs.evolve(labelled(value), unit=source_unit), target_unit)
    try:
        return _find_class(data["class"])(**arguments)
    except TypeError as error:
        raise IamkitError(
            f"The installed {data['class']} does not fit the saved one: {error}. Install that version."
        ) from None


def _find_class(name: str) -> type[Component]:
    """Return the class that was saved under a name, loading the installed packages until one defines it."""
    for kind in ("plugins", "models", "parts", "studies"):  # a study may attach plug-ins of its own
        if _imported_class(name) is None:
            installed(kind)  # imports the packages that register this kind
    cls = _imported_class(name)
    if cls is None:
        raise IamkitError(
            f"The scenario uses {name}, which is not available. Its variables are intact. "
            f"To run it again, install or import {name.partition('.')[0]}."
        )
    return cls


def _imported_class(name: str) -> type[Component] | None:
    """Return the class `<package>.<Class>` if it has been imported, without importing anything."""
    cls = KNOWN_CLASSES.get(name)
    if cls is None:
        # A class that has moved to another package is still offered by the one under which it was saved.
        package, _, attribute = name.partition(".")
        cls = getattr(sys.modules.get(package), "__dict__", {}).get(attribute)
    return cls if isinstance(cls, type) and issubclass(cls, Component) else None


def packages_in(description: Json) -> set[str]:
    """Return the import names of the packages whose classes occur in a description."""
    packages: set[str] = set()
    if isinstance(description, dict):
        if isinstance(description.get("class"), str):
            packages.add(description["class"].partition(".")[0])
        packages |= packages_in(list(description.values()))
    elif isinstance(description, list):
        for item in description:
            packages |= packages_in(item)
    return packages
