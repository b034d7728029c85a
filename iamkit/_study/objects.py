"""Turns the values of a study file into models, plug-ins, tables and distributions. It runs no code from the file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import attrs

from iamkit._assembly.registry import installed
from iamkit._basics.component import fields
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table, as_table
from iamkit._files.law_data import make_distribution
from iamkit._files.tables import read_table
from iamkit._study.node import Node

_MARKERS = ("type", "file", "distribution")
_QUANTITIES = {"1/yr": "rate", "1/yr^1.5": "rate", "that of the control": "share", "yr": "lifetime"}


class Builder:
    """Builds objects by their registered names."""

    def __init__(self) -> None:
        self._installed: dict[str, dict[str, Any]] = {}

    def find(self, kind: str, node: Node) -> Any:
        if kind not in self._installed:
            self._installed[kind] = installed(kind)
        if node.of(str) not in self._installed[kind]:
            raise IamkitError.unknown(kind.removesuffix("s"), node.value, self._installed[kind], node.place)
        return self._installed[kind][node.value]

    def component(self, kind: str, node: Node) -> Any:
        """Build from `"name"`, or from `{type = "name", field = value, ...}`."""
        if isinstance(node.value, str):
            cls, given = self.find(kind, node), {}
        elif "type" not in node.of(dict):
            raise node.error('it has no `type`. Add one, as in {type = "hull_white"}; `iamkit list` shows the names.')
        else:
            cls = self.find(kind, node.child("type"))
            given = node.table(["type", *(field.alias or field.name for field in fields(cls))])
        arguments = {}
        for field in fields(cls):
            if (name := field.alias or field.name) in given:
                arguments[name] = self.value(given[name], field.metadata.get("unit"))
            elif field.default is attrs.NOTHING:
                raise node.error(f"{cls.__name__} needs `{name}`. Add it.")
        with node.located():
            try:
                return cls(**arguments)
            except (TypeError, ValueError) as error:
                raise IamkitError(f"{cls.__name__} cannot take these values ({error}). Check their types.") from None

    def value(self, node: Node, unit: str | None = None) -> Any:
        """Build a part, a table or a distribution; anything else stands for itself."""
        if not isinstance(node.value, dict):
            return node.value
        with node.located():
            if "type" in node.value:
                return self.component("parts", node)
            if "distribution" in node.value:
                options = {key: item for key, item in node.value.items() if key != "distribution"}
                return make_distribution(node.child("distribution").of(str), (), options)
            if "file" in node.value:
                valid = ["file", *list(inspect.signature(read_table).parameters)[1:]]
                options = {key: item.of(bool if key == "percent" else str) for key, item in node.table(valid).items()}
                options.setdefault("quantity", _QUANTITIES.get(unit or "", "number"))
                return read_table(node.file.parent / options.pop("file"), **options)
            if not _by_year(node.value):
                node.table([*_MARKERS, "extend", *filter(str.isdigit, node.value)])
            table = as_table({year: item for year, item in node.value.items() if year != "extend"})
            return Table(table.years, table.values, extend=node.value.get("extend"))


def _by_year(table: Mapping[str, Any]) -> bool:
    return bool(table) and all(key == "extend" or key.replace(".", "", 1).isdigit() for key in table)


def dotted(node: Node, prefix: str = "") -> dict[str, Node]:
    """Return values by dotted path, whether or not the paths were put in quotes."""
    found: dict[str, Node] = {}
    for key, entry in node.table().items():
        value = entry.value
        nested = isinstance(value, dict) and value and not _by_year(value) and not value.keys() & set(_MARKERS)
        found |= dotted(entry, f"{prefix}{key}.") if nested else {prefix + key: entry}
    return found


def grid(node: Node) -> TimeGrid:
    with node.located():
        if isinstance(node.value, list):
            return TimeGrid(node.value)
        node.table(["start", "end", "step"])
        return TimeGrid.regular(*(node.value.get(key) for key in ("start", "end", "step")))
