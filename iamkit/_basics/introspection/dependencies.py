"""All that a class's methods can reach: code, global values, data files and libraries.

The user's code is read from the running process, since its source may have been edited since it was imported.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

from iamkit._basics.introspection.packages import content, digest, files_of, library_version, shipped

Facts = dict[tuple[str, str, str], str]
"""Digests by kind ("code", "value" or "input"), module and name."""

UNSEEN = ("input", "", "unseen")
_PLAIN = (type(None), bool, int, float, complex, bytes, range, slice, type(...), np.dtype)


def dependencies(cls: type) -> Facts:
    """Return the facts about a class. `UNSEEN` is among them if some cannot be known."""
    reader = _Reader({base.__module__.partition(".")[0] for base in cls.__mro__ if _is_part(base)} - shipped())
    try:
        reader.read(cls)
    except Exception:  # any object may refuse to show its state, in any way
        reader.facts[UNSEEN] = ""
    if not hasattr(sys.modules.get(cls.__module__), "__file__"):
        reader.facts[UNSEEN] = ""
    return reader.facts


def _is_part(cls: type) -> bool:
    return any(base.__module__.startswith("iamkit.") for base in cls.__mro__)


def named_files(text: str, *folders: Path) -> Iterator[Path]:
    """Yield the files that a text would name, from the working folder or from these."""
    if len(text) < 1000 and os.path.splitext(text)[1] not in ("", ".log", ".py"):
        yield from (file for folder in (Path(), *folders) if os.path.isfile(file := folder / text))


class _Reader:
    def __init__(self, authors: set[str]) -> None:
        self.facts: Facts = {}
        self._authors = authors  # read in full even if installed, to find what they import
        self._seen: dict[Any, Any] = {}
        self._bodies: dict[int, str | None] = {}  # these tell apart functions of one name
        self._folders: dict[str, Path] = {}

    def read(self, value: Any, names: frozenset[str] | None = None) -> str:
        """Return a digest of a value and note what it leads to. Of a module, only `names` are read."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, str | Path):
            for file in named_files(str(value), *self._folders.values()):
                self._note("input", "", file.name, content(file))
            return repr(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
            return digest(str(value.dtype), str(value.shape), np.asarray(value).tobytes())
        if isinstance(value, tuple | list):
            own = self.read(type(value))
            return digest(own, *(self.read(item) for item in value))
        if isinstance(value, set | frozenset):
            return digest(*sorted(map(self.read, value)))
        if value is os.environ:
            return "environment"  # the variables that a function names are noted with its code
        if isinstance(value, Mapping):
            return self.read(list(value.items()))
        if isinstance(value, ModuleType | type | FunctionType):
            if (key := (id(value), names if isinstance(value, ModuleType) else None)) not in self._seen:
                self._seen[key] = value
                self._bodies[id(value)] = self._definition(value, names)
            return getattr(value, "__qualname__", value.__name__) + (self._bodies.get(id(value)) or "")
        return self._instance(value)

    def _instance(self, value: Any) -> str:
        if isinstance(value, property):
            return self.read(value.fget)
        if isinstance(value, functools.cached_property):
            return self.read(value.func)
        if callable(value) or isinstance(value, classmethod):
            if (inner := getattr(value, "__wrapped__", None)) is not None:  # jit, caches, static methods
                return self.read([inner, getattr(value, "jvp", None), getattr(value, "bwd", None)])
            if type(value).__name__.endswith(("ufunc", "_descriptor")):
                return str(value.__name__)
        if (key := id(value)) in self._seen:
            return "again"
        self._seen[key] = value
        state = value.__reduce_ex__(4)  # what pickle would save
        if isinstance(state, str):
            return state
        return self.read([list(part) if isinstance(part, Iterator) else part for part in state])

    def _definition(self, value: Any, names: frozenset[str] | None) -> str | None:
        if isinstance(value, FunctionType):
            module = value.__globals__.get("__name__", "")
        else:
            module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        package = module.partition(".")[0]
        if package and package not in self._authors and (version := library_version(package)) is not None:
            if version:
                self._note("input", package, "version", version)
            if isinstance(value, type) and package in shipped():  # a script may have patched it
                self.read([member for member in vars(value).values() if _is_written(member)])
            elif isinstance(value, FunctionType):  # a library's decorator around the user's function
                self.read(getattr(value, "__wrapped__", None))
            return module
        self._locate(package, module)
        if isinstance(value, FunctionType):
            return self._function(value, module)
        if isinstance(value, ModuleType):
            self._members(module, "", vars(value), names)
        else:
            self._note("code", module, value.__qualname__, digest(*(base.__name__ for base in value.__bases__)))
            self.read(value.__bases__)
            self._members(module, f"{value.__qualname__}.", vars(value), None)
        return module

    def _locate(self, package: str, module: str) -> None:
        if module not in self._folders and (source := getattr(sys.modules.get(module), "__file__", None)):
            self._folders[module] = Path(source).parent
        if hasattr(sys.modules.get(package), "__path__") and ("input", package, "data") not in self.facts:
            data = [file for file in files_of(package) if file.suffix != ".py"]
            self._note("input", package, "data", digest(*map(content, data)))

    def _members(self, module: str, prefix: str, members: Mapping[str, Any], names: frozenset[str] | None) -> None:
        for name in sorted(members.keys() if names is None else members.keys() & names):
            member = members[name]
            generated = name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
            if type(member).__name__.endswith("_descriptor") or (prefix and generated and not _is_written(member)):
                continue
            if prefix or not name.startswith("__"):
                self._note("value", module, prefix + name, self.read(member, names))

    def _function(self, function: FunctionType, module: str) -> str:
        codes = list(_nested(function.__code__))
        names = frozenset(name for code in codes for name in code.co_names)
        reach = None if names & {"getattr", "vars", "globals", "eval", "__dict__"} else names
        texts = []
        for code in codes:
            constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
            texts.append(digest(code.co_code, self.read(constants), *code.co_names, *code.co_varnames))
            if names & {"environ", "getenv"}:
                for key in (constant for constant in constants if isinstance(constant, str)):
                    self._note("input", "environment", key, os.environ.get(key, ""))
        self._note("code", module, function.__qualname__, digest(*texts))
        loaded = set()
        for code in codes:
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            loaded |= {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
            for level, wanted, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    self._import("." * level.argval + step.argval, wanted.argval or (), function, reach)
        outside = function.__globals__
        for name in sorted(outside.keys() if names & {"globals", "eval"} else outside.keys() & loaded):
            if not name.startswith("__"):
                self._note("value", module, name, self.read(outside[name], reach))
        held = [self.read(cell.cell_contents, reach) for cell in function.__closure__ or ()]
        defaults = self.read([function.__defaults__, function.__kwdefaults__])
        self._note("value", module, f"{function.__qualname__}()", digest(*held, defaults))
        return digest(*texts, *held, defaults)

    def _import(self, name: str, wanted: tuple[str, ...], function: FunctionType, reach: frozenset[str] | None) -> None:
        """Follow an import inside a function."""
        name = resolve_name(name, function.__globals__.get("__package__"))
        package = name.partition(".")[0]
        if package in self._authors or (version := library_version(package)) is None:
            with contextlib.suppress(ImportError):
                importlib.__import__(name, fromlist=wanted)
                self.read(sys.modules[name], reach)
        elif version:
            self._note("input", package, "version", version)

    def _note(self, kind: str, module: str, name: str, text: str) -> None:
        key = (kind, module, name)  # lambdas share a name
        self.facts[key] = " ".join(sorted({*self.facts.get(key, "").split(), digest(text)}))


def _is_written(member: Any) -> bool:
    """Tell a function that someone wrote from those that attrs generates, which differ between processes."""
    return isinstance(member, FunctionType) and not member.__code__.co_filename.startswith("<attrs")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
