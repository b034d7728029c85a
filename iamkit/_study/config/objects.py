"""Turns the values of a study file into models, plug-ins, tables and distributions. It runs no code from the file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import xarray as xr

from iamkit._assembly.registry import installed
from iamkit._basics.component import fields
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._basics.table import Table, as_table
from iamkit._contract.model import Model
from iamkit._files.reading.read_table import read_table
from iamkit._study.config.node import Node
from iamkit._study.config.uncertainty import build_distribution, build_joint, states_a_distribution

_OBJECT_KEYS = ("type", "file", "distribution")  # a TOML table with one of these keys describes one object
_QUANTITY_KEYS = {"value", "unit"}
_TABLE_OPTIONS = ("extend", "unit", "region", "by")
# The default for the argument `quantity` of `read_table`, by the unit of the field that gets the table.
_QUANTITY_BY_UNIT = {"1/yr": "rate", "1/yr^1.5": "rate", "that of the control": "share", "yr": "lifetime"}


class Builder:
    """Builds models, parts and plug-ins by the names under which they are registered."""

    def __init__(self) -> None:
        self._installed: dict[str, dict[str, type]] = {}  # by kind, read when it is first needed

    def _find_class(self, kind: str, node: Node) -> type:
        """Return the class that a node names among the installed "models", "parts" or "plugins"."""
        if kind not in self._installed:
            self._installed[kind] = installed(kind)
        classes = self._installed[kind]
        name = node.expect(str)
        if name not in classes:
            raise IamkitError.unknown(kind.removesuffix("s"), name, classes, node.location)
        return classes[name]

    def model(self, node: Node, name: str, reserved: list[str]) -> Model:
        """Build the model of a table `[models.<name>]`.

        Args:
            node: The table.
            name: Its name, which is also the model's registered name unless the table has a `type`.
            reserved: The keys that the study itself reads. If the model's class has `from_file`, that method gets the
                table's `file` and all other keys. Any other model takes no further key.
        """
        if "type" not in node.expect(dict) and "file" not in node.value:
            node.check_keys(reserved)  # a mistyped `type` is the likelier fault than an unknown name
        cls = self._find_class("models", node.child("type", name))
        if not hasattr(cls, "from_file"):
            node.check_keys(reserved)
            return cls()
        if "file" not in node.value:
            raise node.error(f'{cls.__name__} is made from a file. Add it, as in file = "runs.csv".')
        source = _file_or_files(node.child("file"))
        options = {key: self.value(entry) for key, entry in node.table().items() if key not in (*reserved, "file")}
        with node.building():
            return cls.from_file(source, **options)

    def component(self, kind: str, node: Node) -> Any:
        """Build one of the "parts" or "plugins" from `"name"`, or from `{type = "name", field = value, ...}`."""
        if isinstance(node.value, str):
            cls = self._find_class(kind, node)
            entries = {}
        elif "type" not in node.expect(dict):
            raise node.error('it has no `type`. Add one, as in {type = "hull_white"}; `iamkit list` shows the names.')
        else:
            cls = self._find_class(kind, node.child("type"))
            entries = node.table(["type", *(field.alias or field.name for field in fields(cls))])
        arguments = {}
        for field in fields(cls):
            name = field.alias or field.name
            if name in entries:
                arguments[name] = self.value(entries[name], field.metadata.get("unit"))
            elif field.default is attrs.NOTHING:
                raise node.error(f"{cls.__name__} needs `{name}`. Add it.")
        with node.building():
            try:
                return cls(**arguments)
            except (TypeError, ValueError) as error:
                raise IamkitError(f"{cls.__name__} cannot take these values ({error}). Check their types.") from None

    def value(self, node: Node, unit: str | None = None) -> object:
        """Build the value of a field that has this unit: a part, a distribution, a table, or numbers with a unit.

        Any other value is returned as it stands in the file.
        """
        with node.building():
            if isinstance(node.value, dict) and "type" in node.value:
                return self.component("parts", node)
            if states_a_distribution(node.value):
                return build_distribution(node)
            if not isinstance(node.value, dict):
                return node.value
            if "joint" in node.value:
                raise node.error(
                    "a joint distribution names its own paths. Give it an entry of its own among the `parameters`."
                )
            if node.value.keys() == _QUANTITY_KEYS:
                return xr.DataArray(_numbers(node.child("value")), attrs={"units": node.child("unit").expect(str)})
            if "file" in node.value:
                return _table_from_file(node, unit)
            return _inline_table(node)


def _file_or_files(node: Node) -> Path | list[Path]:
    """Return the path or the list of paths that a node gives, relative to the folder of the study file."""
    folder = node.file.parent
    if isinstance(node.value, list):
        return [folder / element.expect(str) for element in node.elements()]
    return folder / node.expect(str)


def _numbers(node: Node) -> float | list[Any]:
    """Return the value, which must be a number or nested lists of numbers."""
    if isinstance(node.value, list):
        return [_numbers(element) for element in node.elements()]
    if type(node.value) not in (int, float):
        raise node.error("only numbers can have a unit. Give a number or a list of them.")
    return node.value


def _table_from_file(node: Node, unit: str | None) -> Table:
    """Build a table from `{file = "rates.csv", ...}`. The other keys are the keyword arguments of `read_table`."""
    keyword_parameters = list(inspect.signature(read_table).parameters.values())[1:]
    annotations = {"file": "str"} | {parameter.name: str(parameter.annotation) for parameter in keyword_parameters}
    options: dict[str, Any] = {
        key: _flag_or_text(entry, annotations[key]) for key, entry in node.table(annotations).items()
    }
    options.setdefault("quantity", _QUANTITY_BY_UNIT.get(unit or "", "number"))
    file = node.file.parent / options.pop("file")
    return read_table(file, **options)


def _flag_or_text(node: Node, annotation: str) -> bool | str:
    """Return the value of an argument of `read_table`, which must have a type that its annotation allows."""
    takes_flag = "bool" in annotation
    takes_text = "str" in annotation
    if takes_flag and (not takes_text or isinstance(node.value, bool)):
        return node.expect(bool)
    return node.expect(str)


def _inline_table(node: Node) -> object:
    """Build a `Table` by year or maturity, perhaps for each region, or else numbers by region.

    Numbers by region are a dict, or a pandas Series with the unit in its `attrs` if they have one.
    """
    data = {key: item for key, item in node.value.items() if key not in _TABLE_OPTIONS}
    dates = [key for key in data if _is_date(key)]
    if dates or not data:
        node.check_keys([*_OBJECT_KEYS, *_TABLE_OPTIONS, *dates])
    options: dict[str, Any] = {key: node.child(key).expect(str) for key in _TABLE_OPTIONS if key in node.value}

    has_table_option = any(key != "unit" for key in options)
    has_table_for_a_region = any(isinstance(item, dict) for item in data.values())
    if dates or has_table_option or has_table_for_a_region:
        return attrs.evolve(as_table(data), **options)
    if not options:
        return data
    import pandas as pd

    series = pd.Series(data)
    series.attrs = options
    return series


def _is_date(key: str) -> bool:
    return key.replace(".", "", 1).isdecimal()


def _is_single_value(table: Mapping[str, object]) -> bool:
    """Return whether a TOML table is the value of one parameter, as opposed to a further level of dotted paths.

    TOML reads `damage.coefficient = 0.002` as a nested table, just as it does `population = {2020 = 7800}`.
    """
    if not table or any(key in table for key in _OBJECT_KEYS) or table.keys() == {"extend"}:
        return True
    data_keys = table.keys() - set(_TABLE_OPTIONS)
    if data_keys and all(_is_date(key) for key in data_keys):
        return True
    if table.keys() == _QUANTITY_KEYS or states_a_distribution(table.get("independent")):
        return True
    if all(key.islower() for key in data_keys):  # the names of fields; this saves loading every model
        return False
    return not data_keys.isdisjoint(_regions_of_installed_models())


def _regions_of_installed_models() -> set[str]:
    names: set[str] = set()
    for model in installed("models").values():
        regions = getattr(model, "regions", ())
        if isinstance(regions, tuple):  # otherwise only an instance knows them
            names.update(regions)
    return names


def by_dotted_path(node: Node, prefix: str = "") -> dict[str, Node]:
    """Flatten a table of parameters into entries by dotted path, whether or not the paths were put in quotes."""
    by_path: dict[str, Node] = {}
    with node.building():
        for key, entry in node.table().items():
            if not isinstance(entry.value, dict) or _is_single_value(entry.value):
                additions = {prefix + key: entry}
            elif not prefix and "joint" in entry.value:
                additions = _members_of_joint(entry)
            else:
                additions = by_dotted_path(entry, f"{prefix}{key}.")
            duplicates = by_path.keys() & additions.keys()
            if duplicates:
                raise entry.error(f"{min(duplicates)} is given twice. Remove one.")
            by_path |= additions
    return by_path


def _members_of_joint(node: Node) -> dict[str, Node]:
    """Return a node for each parameter of a joint distribution. Its value is the member, already built."""
    joint = build_joint(node, by_dotted_path)
    return {path: attrs.evolve(node, value=member, keys=(*node.keys, path)) for path, member in joint.items()}


def build_grid(node: Node) -> TimeGrid:
    """Build a time grid from a list of years, or from `{start = ..., end = ..., step = ...}`."""
    with node.building():
        if isinstance(node.value, list):
            return TimeGrid(node.value)
        node.check_keys(["start", "end", "step"])
        return TimeGrid.regular(node.value.get("start"), node.value.get("end"), node.value.get("step"))
