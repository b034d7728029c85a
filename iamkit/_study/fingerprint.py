"""Decides whether a saved case, or a worker, would give the numbers that this process gives now."""

from __future__ import annotations

import json
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

from iamkit._assembly import assembly as assemblies
from iamkit._basics.component import Component, fields
from iamkit._basics.introspection.dependencies import UNSEEN, Facts, dependencies, named_files
from iamkit._basics.introspection.packages import content, digest, installation
from iamkit._files.description import describe_scenario

_compiled_under: weakref.WeakKeyDictionary[type, Facts] = weakref.WeakKeyDictionary()


def facts_of(assembly: assemblies.Assembly, known: dict[type, Facts]) -> Facts:
    """Return all that a scenario depends on, apart from its fields. `known` saves reading a class twice."""
    versions = installation()[0].items()
    facts = {("code" if name == "iamkit" else "input", name, "version"): version for name, version in versions}
    for value in _contents(assembly.parts):
        if isinstance(value, str):
            for file in named_files(value):
                facts["input", "", value] = content(file)
        else:
            if (cls := type(value)) not in known:
                known[cls] = dependencies(cls)
            for key, text in known[cls].items():
                facts[key] = " ".join(sorted({*facts.get(key, "").split(), *text.split()}))
    return facts


def _contents(value: Any) -> Iterator[Component | str]:
    if isinstance(value, Component | str):
        yield value
    if isinstance(value, Component):
        value = [getattr(value, attribute.name) for attribute in fields(value)]
    if isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _contents(item)


def fingerprint(assembly: assemblies.Assembly, arguments: Any, facts: Facts) -> str:
    """Hash all that decides a result, or return nothing if part of it cannot be seen."""
    text = json.dumps([describe_scenario(assembly), arguments, sorted(facts.items()), installation()[1]])
    return "" if UNSEEN in facts or '{"code":' in text else digest(text)


def forget_outdated_code(known: Mapping[type, Facts]) -> None:
    """Compiled code keeps the global values that it was traced with, so drop it if the user's may have changed."""
    own = {cls: facts for cls, facts in known.items() if any(key[2] != "version" for key in facts)}
    if any(_compiled_under.get(cls) != facts for cls, facts in own.items()):
        assemblies.forget_compiled()
        _compiled_under.update(own)


def differences(here: Facts, there: Facts, kind: str) -> list[tuple[str, str]]:
    """Return the modules and names whose facts of one kind differ. A script's own code travels with its case."""
    shared = sorted(here.keys() & there.keys())
    return [key[1:] for key in shared if key[0] == kind and key[1] != "__main__" and here[key] != there[key]]
