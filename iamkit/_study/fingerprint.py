"""Decides whether a saved case, or a worker, would give the numbers that this process gives now."""

from __future__ import annotations

import functools
import json
import os
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import NamedTuple

import psutil

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import Component, fields
from iamkit._basics.introspection.dependencies import (
    UNREADABLE,
    Dependency,
    Digests,
    add_digest,
    dependencies,
    named_files,
)
from iamkit._basics.introspection.packages import (
    digest,
    file_digest,
    files_of,
    package_of,
    shipped_packages,
)
from iamkit._files.description import describe_scenario

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax", "pandas", "xarray", "pint", "iam-units")


class Installation(NamedTuple):
    """What every case depends on.

    Attributes:
        versions: The version of Python and of each library, and a digest of iamkit's own files.
        process: Empty, unless iamkit's files were edited after this process started. The digest then does not
            describe the running code, so this text keeps other processes from reusing its cases.
    """

    versions: dict[str, str]
    process: str


@functools.cache
def installation() -> Installation:
    files = [file for package in sorted(shipped_packages()) for file in files_of(package)]
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    versions["iamkit"] = digest(*map(file_digest, files))
    versions["Python"] = f"{sys.version_info.major}.{sys.version_info.minor}"
    started = psutil.Process().create_time() + 1  # it is known to a second
    edited = any(file.stat().st_mtime > started for file in files)
    return Installation(versions, f"{os.getpid()} {started}" if edited else "")


def scenario_dependencies(assembly: Assembly, by_class: dict[type, Digests]) -> Digests:
    """Return all that a scenario depends on, apart from its fields. `by_class` saves reading a class twice."""
    digests: Digests = {
        Dependency("code" if name == "iamkit" else "input", name, "version"): version
        for name, version in installation().versions.items()
    }
    for value in _components_and_texts(assembly.parts):
        if isinstance(value, str):
            for file in named_files(value):
                digests[Dependency("input", "", value)] = file_digest(file)
            continue
        if type(value) not in by_class:
            by_class[type(value)] = class_dependencies(type(value))
        for dependency, text in by_class[type(value)].items():
            add_digest(digests, dependency, text)
    return digests


def class_dependencies(cls: type) -> Digests:
    """Return the dependencies of a class, with all data files of the user's packages that it reaches."""
    digests = dependencies(cls)
    packages = {package_of(dependency.module) for dependency in digests if dependency.kind != "input"}
    for package in packages - shipped_packages():
        if hasattr(sys.modules.get(package), "__path__"):
            data = [file for file in files_of(package) if file.suffix != ".py"]
            digests[Dependency("input", package, "data")] = digest(*map(file_digest, data))
    if not hasattr(sys.modules.get(cls.__module__), "__file__"):  # as in a notebook, whose data could be anywhere
        digests[UNREADABLE] = ""
    return digests


def _components_and_texts(value: object) -> Iterator[Component | str]:
    if isinstance(value, Component | str):
        yield value
    if isinstance(value, Component):
        value = [getattr(value, attribute.name) for attribute in fields(value)]
    if isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _components_and_texts(item)


def fingerprint(assembly: Assembly, arguments: object, digests: Digests) -> str:
    """Hash all that decides a result. The answer is empty if part of that cannot be read or is a function."""
    text = json.dumps([describe_scenario(assembly), arguments, sorted(digests.items()), installation().process])
    return "" if UNREADABLE in digests or '{"code":' in text else digest(text)


def differences(here: Digests, there: Digests, kind: str) -> list[Dependency]:
    """Return the dependencies of one kind that differ on a worker. A script's own code travels with its case."""
    shared = sorted(here.keys() & there.keys())
    return [key for key in shared if key.kind == kind and key.module != "__main__" and here[key] != there[key]]
