"""A scenario as plain data, and back. Restoring one never imports or runs what the data names."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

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
from iamkit._files.scipy_distributions import make_distribution, make_variable, recipe, signature


def describe_scenario(assembly: Assembly) -> dict[str, Any]:
    return {
        "model": describe(assembly.model),
        "grid": assembly.grid.boundaries.tolist(),
        **({} if assembly.grid.from_date_to_date is assembly.grid else {"dates": assembly.grid.years.tolist()}),
        "plugins": describe(assembly.attached),
        "default_policies": describe(assembly.default_policies),
        "uncertain": describe_distributions(assembly.uncertain),
    }


def restore_scenario(description: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the model, the grid, the plug-ins, the default policies and the distributions."""
    return (
        _restore(description["model"]),
        TimeGrid(description["grid"], dates=description.get("dates")),
        _restore(description["plugins"]),
        _restore(description["default_policies"]),
        _restore_distributions(description["uncertain"]),
    )


def describe(value: Any) -> Any:
    """Return JSON data. Every field is written, so a later change of a default cannot alter a saved scenario."""
    if isinstance(value, Component):
        own = {field.alias: describe(getattr(value, field.name)) for field in fields(value) if field.init}
        units = {field.alias: _units(getattr(value, field.name)) for field in fields(value) if field.init}
        converted = {name: pair for name, pair in units.items() if pair}
        return {"class": class_name(type(value)), "fields": own} | ({"units": converted} if converted else {})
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
    code = {"code": getattr(value, "__qualname__", type(value).__qualname__)}
    if not is_distribution(value):
        return code
    if found := recipe(value):
        return {key: describe(item) for key, item in found.items()}
    return code | {"quantiles": signature(value)}


def _units(value: Any) -> list[str | None]:
    """Return from what to what numbers were converted, so that another model can convert them again."""
    return list(units_of(value)) if isinstance(value, Stated) and all(units_of(value)) else []


def describe_distributions(uncertain: Mapping[str, Any]) -> dict[str, Any]:
    """The members of a joint law name the first of their paths, which holds what they share."""
    described: dict[str, Any] = {}
    firsts: dict[TableRows | Copula, str] = {}
    for path, law in sorted(uncertain.items()):
        if not isinstance(law, JointMember):
            described[path] = describe(law)
            continue
        source, first = law.source, firsts.setdefault(law.source, path)
        described[path] = {"joint": first, "law": describe(law.law), "columns": list(law.columns)}
        if first == path and isinstance(source, TableRows):
            described[path] |= {"rows": source.count, "weights": describe(source.weights)}
        elif first == path and isinstance(source, Copula):
            described[path] |= {"correlation": describe(source.matrix)}
    return {path: described[path] for path in uncertain}


def distributions_key(uncertain: Mapping[str, Any]) -> Any:
    """Return what is equal for scenarios that draw alike. A law that is code equals only itself."""
    described = describe_distributions(uncertain)
    return described, {path: law for path, law in uncertain.items() if "'quantiles'" in repr(described[path])}


def _restore_distributions(described: Mapping[str, Any]) -> dict[str, Any]:
    sources: dict[str, TableRows | Copula] = {}
    for path, data in described.items():
        if "rows" in data:
            sources[path] = TableRows.weighted(data["rows"], _restore(data["weights"]))
        elif "correlation" in data:
            sources[path] = Copula(_restore(data["correlation"]))
    return {
        path: JointMember(sources[data["joint"]], _restore(data["law"]), tuple(data["columns"]))
        if "joint" in data
        else _restore(data)
        for path, data in described.items()
    }


def _restore(data: Any) -> Any:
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
        return make_variable(data["variable"], _restore(data["args"]), _restore(data["options"]))
    if "independent" in data:
        return Independent(_restore(data["independent"]))
    if "code" in data:
        raise IamkitError(
            f"The scenario used {data['code']}, which is code, and a file holds only data. Its variables are intact. "
            "To run it again, rebuild the scenario in Python."
        )
    given = {name: _restore(item) for name, item in data["fields"].items()}
    for name, (source, target) in data.get("units", {}).items():
        given[name] = stated(given[name], attrs.evolve(labelled(given[name]), unit=source), target)
    try:
        return _find_class(data["class"])(**given)
    except TypeError as error:
        raise IamkitError(
            f"The installed {data['class']} does not fit the saved one: {error}. Install that version."
        ) from None


def _known_class(name: str) -> type[Component] | None:
    """A class that has moved to another package is still offered by the one under which it was saved."""
    package, _, attribute = name.partition(".")
    found = KNOWN_CLASSES.get(name) or getattr(sys.modules.get(package), "__dict__", {}).get(attribute)
    return found if isinstance(found, type) and issubclass(found, Component) else None


def _find_class(name: str) -> type[Component]:
    for kind in ("plugins", "models", "parts", "studies"):  # a study may attach plug-ins of its own
        if not _known_class(name):
            installed(kind)
    if not (found := _known_class(name)):
        raise IamkitError(
            f"The scenario uses {name}, which is not available. Its variables are intact. "
            f"To run it again, install or import {name.partition('.')[0]}."
        )
    return found


def packages(data: Any) -> set[str]:
    """Return the import names of the packages that a description draws on."""
    if isinstance(data, dict):
        own = {data["class"].partition(".")[0]} if isinstance(data.get("class"), str) else set()
        return own | packages(list(data.values()))
    return set().union(*map(packages, data)) if isinstance(data, list) else set()
