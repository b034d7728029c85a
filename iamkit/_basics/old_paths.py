"""Keeps pickles of iamkit 1.1.0 loading. A pickle names the private module of each class, and these have moved."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

# For each old module: the new one, and the present name of each thing in it that a pickled scenario can hold.
_MOVED = {
    "_assembly.joint": ("_assembly.distributions.joint", {"Joint": "Joint"}),
    "_assembly.laws": ("_assembly.distributions.marginal", {"Independent": "Independent"}),
    "_assembly.sources": (
        "_assembly.distributions.dependence",
        {"Copula": "Copula", "Member": "JointMember", "Rows": "TableRows"},
    ),
    "_basics.labels": ("_basics.units.labels", {"Axis": "Axis", "Labelled": "Labelled"}),
    "_basics.stated": ("_basics.units.quantity", {"stated": "stated", "_Number": "_Number"}),
}


class _OldModule(ModuleType):
    """Imports the new module only when something in it is asked for."""

    def __getattr__(self, name: str) -> object:
        new_module, new_names = _MOVED[self.__name__.removeprefix("iamkit.")]
        if name not in new_names:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"iamkit.{new_module}"), new_names[name])


def register_old_paths() -> None:
    for module in _MOVED:
        sys.modules[f"iamkit.{module}"] = _OldModule(f"iamkit.{module}")
