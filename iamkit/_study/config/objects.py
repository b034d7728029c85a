"""Turns the values of a study file into models, plug-ins, tables and distributions. It runs no code from the file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import attrs
import xarray as xr

from iamkit._assembly.registry import installed
from iamkit._basics.component import fields
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import as_table
from iamkit._files.reading.read_table import read_table
from iamkit._study.config.node import Node
from iamkit._study.config.uncertainty import building, joint, law, states_a_distribution

_MARKERS = ("type", "file", "distribution")
_QUANTITY = {"value", "unit"}
_TABLE_OPTIONS = ("extend", "unit", "region", "by")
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

    def model(self, node: Node, name: str, reserved: list[str]) -> Any:
        """Build a model. One whose class has `from_file` gets its `file`, and each key that is not `reserved`."""
        if "type" not in node.of(dict) and "file" not in node.value:
            node.table(reserved)  # a mistyped `type` is the likelier fault than an unknown name
        cls = self.find("models", node.child("type", name))
        if not hasattr(cls, "from_file"):
            node.table(reserved)
            return cls()
        if "file" not in node.value:
            raise node.error(f'{cls.__name__} is made from a file. Add it, as in file = "runs.csv".')
        file = node.child("file")
        paths = [node.file.parent / item.of(str) for item in (file.items() if isinstance(file.value, list) else [file])]
        options = {key: self.value(item) for key, item in node.table().items() if key not in (*reserved, "file")}
        with building(node):
            return cls.from_file(paths if isinstance(file.value, list) else paths[0], **options)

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
        with building(node):
            try:
                return cls(**arguments)
            except (TypeError, ValueError) as error:
                raise IamkitError(f"{cls.__name__} cannot take these values ({error}). Check their types.") from None

    def value(self, node: Node, unit: str | None = None) -> Any:
        """Build a part, a table or a distribution; anything else stands for itself."""
        with building(node):
            if isinstance(node.value, dict) and "type" in node.value:
                return self.component("parts", node)
            return _value(node, unit)


def _value(node: Node, unit: str | None) -> Any:
    if states_a_distribution(node.value):
        return law(node)
    if not isinstance(node.value, dict):
        return node.value
    if "joint" in node.value:
        raise node.error("a joint law names its own paths. Give it an entry of its own among the `parameters`.")
    if node.value.keys() == _QUANTITY:
        return xr.DataArray(_numbers(node.child("value")), attrs={"units": node.child("unit").of(str)})
    if "file" in node.value:
        declared = list(inspect.signature(read_table).parameters.values())[1:]
        given = node.table(["file", *(parameter.name for parameter in declared)])
        kinds = {parameter.name: str(parameter.annotation) for parameter in declared}
        options = {key: _option(item, kinds.get(key, "str")) for key, item in given.items()}
        options.setdefault("quantity", _QUANTITIES.get(unit or "", "number"))
        return read_table(node.file.parent / options.pop("file"), **options)
    return _inline(node)


def _numbers(node: Node) -> Any:
    if isinstance(node.value, list):
        return [_numbers(item) for item in node.items()]
    if type(node.value) not in (int, float):
        raise node.error("only numbers can have a unit. Give a number or a list of them.")
    return node.value


def _option(node: Node, kind: str) -> Any:
    is_flag = "bool" in kind and ("str" not in kind or isinstance(node.value, bool))
    return node.of(bool if is_flag else str)


def _inline(node: Node) -> Any:
    """Build a table by year or maturity, perhaps for each region, or numbers by region."""
    data = {key: item for key, item in node.value.items() if key not in _TABLE_OPTIONS}
    if not data or any(map(_is_date, data)):
        node.table([*_MARKERS, *_TABLE_OPTIONS, *filter(_is_date, data)])
    options = {key: node.child(key).of(str) for key in _TABLE_OPTIONS if key in node.value}
    if options.keys() - {"unit"} or any(_is_date(key) or isinstance(item, dict) for key, item in data.items()):
        return attrs.evolve(as_table(data), **options)
    if not options:
        return data
    import pandas as pd

    series = pd.Series(data)
    series.attrs = options
    return series


def _is_date(key: str) -> bool:
    return key.replace(".", "", 1).isdecimal()


def _is_a_value(table: Mapping[str, Any]) -> bool:
    """Tell one value with labels from further parts of dotted paths."""
    keys = table.keys() - set(_TABLE_OPTIONS)
    if not table or table.keys() & set(_MARKERS) or table.keys() == {"extend"} or (keys and all(map(_is_date, keys))):
        return True
    if table.keys() == _QUANTITY or states_a_distribution(table.get("independent")):
        return True
    if all(key.islower() for key in keys):
        return False
    models = installed("models").values()
    regions = {name for model in models if isinstance(names := getattr(model, "regions", ()), tuple) for name in names}
    return bool(keys & regions)


def dotted(node: Node, prefix: str = "") -> dict[str, Node]:
    """Return values by dotted path, whether or not the paths were put in quotes."""
    found: dict[str, Node] = {}
    with building(node):
        for key, entry in node.table().items():
            if not isinstance(entry.value, dict) or _is_a_value(entry.value):
                new = {prefix + key: entry}
            elif not prefix and "joint" in entry.value:
                new = {
                    path: attrs.evolve(entry, value=member, keys=(*entry.keys, path))
                    for path, member in joint(entry, dotted).items()
                }
            else:
                new = dotted(entry, f"{prefix}{key}.")
            if twice := found.keys() & new.keys():
                raise entry.error(f"{min(twice)} is given twice. Remove one.")
            found |= new
    return found


def grid(node: Node) -> TimeGrid:
    with building(node):
        if isinstance(node.value, list):
            return TimeGrid(node.value)
        node.table(["start", "end", "step"])
        return TimeGrid.regular(*(node.value.get(key) for key in ("start", "end", "step")))
