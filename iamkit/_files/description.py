"""A scenario as plain data, and back. Restoring one never imports or runs what the data names."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions import is_distribution
from iamkit._assembly.registry import installed
from iamkit._basics.component import KNOWN_CLASSES, Component, class_name, fields
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid


def describe_scenario(assembly: Assembly) -> dict[str, Any]:
    return {
        "model": describe(assembly.model),
        "grid": assembly.grid.boundaries.tolist(),
        **({} if assembly.grid.from_date_to_date is assembly.grid else {"dates": assembly.grid.years.tolist()}),
        "plugins": describe(assembly.attached),
        "default_policies": describe(assembly.default_policies),
        "uncertain": {path: describe(value) for path, value in assembly.uncertain.items()},
    }


def restore_scenario(description: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the model, the grid, the plug-ins, the default policies and the distributions."""
    return (
        _restore(description["model"]),
        TimeGrid(description["grid"], dates=description.get("dates")),
        _restore(description["plugins"]),
        _restore(description["default_policies"]),
        {path: _restore(value) for path, value in description["uncertain"].items()},
    )


def describe(value: Any) -> Any:
    """Return JSON data. Every field is written, so a later change of a default cannot alter a saved scenario."""
    if isinstance(value, Component):
        own = {field.alias: describe(getattr(value, field.name)) for field in fields(value) if field.init}
        return {"class": class_name(type(value)), "fields": own}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return {"array": value.tolist()} if value.ndim else value.item()
    if isinstance(value, Mapping):
        return {"mapping": {key: describe(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    family = getattr(value, "dist", None)
    if is_distribution(value) and family and type(family) is type(_family(family.name)):
        return {"distribution": family.name, "args": describe(value.args), "options": describe(value.kwds)}
    return {"code": getattr(value, "__qualname__", type(value).__qualname__)}


def _family(name: str) -> Any:
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def make_distribution(name: str, arguments: Any, options: Mapping[str, Any]) -> Any:
    from scipy import stats

    if (family := _family(name)) is None:
        raise IamkitError.unknown("SciPy distribution", name, [known for known in vars(stats) if _family(known)])
    try:
        return family(*arguments, **options)
    except TypeError:
        valid = ", ".join(filter(None, [family.shapes, "loc", "scale" * isinstance(family, stats.rv_continuous)]))
        raise IamkitError(f"The distribution {name} takes {valid}, not {', '.join(options) or 'nothing'}.") from None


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
    if "code" in data:
        raise IamkitError(
            f"The scenario used {data['code']}, which is code, and a file holds only data. Its variables are intact. "
            "To run it again, rebuild the scenario in Python."
        )
    try:
        return _find_class(data["class"])(**{name: _restore(item) for name, item in data["fields"].items()})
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
    for kind in ("plugins", "models", "parts"):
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
