"""Expands `<!-- describe package.Class -->` into the class's docstring and a table of its fields.

With `<!-- changes package.Model -->` the table holds the parameters in which a model differs from DICE-2016R.
`<!-- parts package.Model -->` describes each of its parts, under the part's dotted path.
"""

import importlib
import inspect
import re
from typing import Any

import attrs
import numpy as np

import iamkit
from iamkit_dice import Dice2016

_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _shown(value: Any) -> str:
    if value is attrs.NOTHING:
        return "required"
    if isinstance(value, iamkit.Component):
        return f"`{type(value).__name__}`"
    if hasattr(value, "factory") or np.size(value) > 4:
        return "a table"
    return f"{value:.8g}" if isinstance(value, float) else f"`{np.asarray(value).tolist()!r}`"


def _describe(cls: type, title: str = "") -> str:
    text = re.sub(r"\nAttributes:.*", "", inspect.getdoc(cls) or "", flags=re.DOTALL)
    lines = [f"### {title or cls.__name__}", "", text, ""]
    if documented := [field for field in attrs.fields(cls) if "doc" in field.metadata]:
        lines += ["| Field | Default | Unit | Range | Meaning |", "|---|---|---|---|---|"]
    for field in documented:
        limits = ", ".join(f"{_SIGNS[name]} {limit:g}" for name, limit in field.metadata.get("limits", {}).items())
        doc = field.metadata["doc"] + " Changing it recompiles." * bool(field.metadata["static"])
        lines.append(
            f"| `{field.name}` | {_shown(field.default)} | {field.metadata.get('unit', '')} | {limits} | {doc} |"
        )
    return "\n".join(lines)


def _parts(cls: type) -> str:
    paths: dict[type, list[str]] = {}

    def visit(component: Any, path: str) -> None:
        for name, part in attrs.asdict(component, recurse=False).items():
            if isinstance(part, iamkit.Component) and not isinstance(part, iamkit.Table):
                paths.setdefault(type(part), []).append(f"`{path}.{name}`")
                visit(part, f"{path}.{name}")

    visit(cls(), "model")
    return "\n\n".join(_describe(kind, ", ".join(found)) for kind, found in paths.items())


def _changes(cls: type) -> str:
    own, usual = (iamkit.Scenario(model()).parameters() for model in (cls, Dice2016))
    rows = [
        f"| `{path}` | {_shown(own[path])} | {_shown(usual[path])} |"
        for path in own
        if path in usual and not np.array_equal(own[path], usual[path])
    ]
    return "\n".join(["| Parameter | Value | DICE-2016R |", "|---|---|---|", *rows])


def on_page_markdown(markdown: str, **_: Any) -> str:
    def expand(match: re.Match[str]) -> str:
        cls = getattr(importlib.import_module(match[2]), match[3])
        return {"describe": _describe, "parts": _parts, "changes": _changes}[match[1]](cls)

    return re.sub(r"^<!-- (describe|parts|changes) (\w+)\.(\w+) -->$", expand, markdown, flags=re.MULTILINE)
