"""Values as the text of a study file, which is also what the page's boxes show and take."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from iamkit import IamkitError, Independent, Table
from iamkit_explorer._fields import arguments, is_part, registered_name

_TABLE_OPTIONS = ("extend", "unit", "region", "by")


class UnwritableError(IamkitError):
    """A value has no form in the language asked for."""


def toml(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool | str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int | float):
        return number(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(entry(name, item) for name, item in value.items())} }}"
    return toml(_as_data(value))


def entry(name: str, value: Any) -> str:
    return f"{name if re.fullmatch('[A-Za-z0-9_-]+', name) else toml(name)} = {toml(value)}"


def number(value: float) -> str:
    """Write every digit that it has, and no more."""
    return str(value) if isinstance(value, int) else repr(float(value)).removesuffix(".0")


def _as_data(value: Any) -> Any:
    if isinstance(value, Table):
        years = [number(year) for year in value.years]
        columns = [dict(zip(years, column, strict=True)) for column in np.atleast_2d(value.values.T)]
        data = dict(zip(value.regions, columns, strict=True)) if value.regions else columns[0]
        return data | {name: item for name, item in arguments(value).items() if name in _TABLE_OPTIONS}
    if isinstance(value, Independent):
        return {"independent": value.laws}
    if family := scipy_distribution(value):
        return {"distribution": family[0], **family[1]}
    if is_part(value) and (name := registered_name("parts", type(value))):
        return {"type": name, **arguments(value)}
    raise UnwritableError("an empty value" if value is None else f"a {type(value).__name__}")


def scipy_distribution(distribution: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the name in `scipy.stats` of a frozen distribution, and its arguments."""
    if not hasattr(distribution, "dist"):
        return None
    from scipy import stats

    family = distribution.dist
    known: Any = vars(stats).get(getattr(family, "name", ""))
    if type(known) is not type(family):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return family.name, dict(zip(names, distribution.args, strict=False)) | distribution.kwds


def parsed(text: str | None) -> Any:
    """Read a number, a list, a table or a word. It builds no class and opens no file, whatever the text says."""
    if not (text := (text or "").strip()):
        return None
    text = re.sub(r"^\((.*)\)$", r"[\1]", text)  # the library's messages write a list as Python's tuple
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    if text[0] not in '[{"' and text not in ("true", "false"):
        return text
    try:
        return _from_data(tomllib.loads(f"value = {text}")["value"])
    except (ValueError, TypeError, RecursionError):
        raise IamkitError(
            f"{text[:60]!r} cannot be read. Give a number, a list such as [1, 2], "
            'or a table such as { 2020 = 1, 2100 = 2, extend = "hold" }.'
        ) from None


def _from_data(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_from_data, data))
    if not isinstance(data, dict):
        return data
    options = {name: data.pop(name) for name in _TABLE_OPTIONS if name in data}
    if not any(isinstance(item, dict) for item in data.values()):
        if not options and not any(key[:1].isdigit() for key in data):
            return data  # a number for each region
        years = sorted(data, key=float)
        return Table([float(year) for year in years], [data[year] for year in years], **options)
    columns = [_from_data(item) for item in data.values()]
    if not all(isinstance(column, Table) and column.years == columns[0].years for column in columns):
        raise IamkitError("The regions of this table differ in their years. Give all the same.")
    table = Table(columns[0].years, np.transpose([column.values for column in columns]), data)
    return attrs.evolve(table, **options)
