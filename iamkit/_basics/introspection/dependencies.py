"""Finds all that some code depends on: the functions it calls, global values, data files and libraries.

The user's code is read from the running process, since its source may have been edited since it was imported.
"""

from __future__ import annotations

import contextlib
import copyreg
import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from importlib.util import resolve_name
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from iamkit._basics.introspection.bytecode import summarize_code
from iamkit._basics.introspection.packages import digest, file_digest, library_version, package_of, shipped_packages


class Dependency(NamedTuple):
    """One thing that code depends on. An "input" is a data file, an environment variable or a library's version."""

    kind: Literal["code", "value", "input"]
    module: str
    name: str


Digests = dict[Dependency, str]

UNREADABLE = Dependency("input", "", "unreadable")
"""Stands for any object whose state cannot be read, such as an open file."""

_PLAIN = (type(None), bool, int, float, complex, bytes, range, slice, type(...), np.dtype)
_ARRAYS = (np.ndarray, np.generic, jax.Array)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))  # pickle refuses them, but they hold no data
_ITSELF = Dependency("value", "", "<itself>")


def dependencies(subject: object) -> Digests:
    """Return a digest of each thing that a class, a function or any other object depends on."""
    reader = _Reader(_packages_of_author(subject) if isinstance(subject, type) else frozenset())
    try:
        own_digest = reader.read(subject)
        # That of a class is only its qualified name, which a class sent to a Dask worker may not keep.
        if not isinstance(subject, type):
            reader.digests[_ITSELF] = own_digest
    except Exception:  # any object may refuse to show its state, in any way
        reader.digests[UNREADABLE] = ""
    return reader.digests


@functools.lru_cache(maxsize=256)
def _packages_of_author(cls: type) -> frozenset[str]:
    """Return the packages, other than ours, that define a model or plug-in. They are read even if installed."""
    packages = frozenset(package_of(base.__module__) for base in cls.__mro__ if _derives_from_iamkit(base))
    return packages - shipped_packages()


def _derives_from_iamkit(cls: type) -> bool:
    return any(base.__module__.startswith("iamkit.") for base in cls.__mro__)


def named_files(text: str, *folders: Path) -> list[Path]:
    """Return the data files that a text would name, from the working folder or from these."""
    if not _may_name_a_file(text):
        return []
    return [folder / text for folder in (Path(), *folders) if os.path.isfile(folder / text)]


def _may_name_a_file(text: str) -> bool:
    return len(text) < 1000 and os.path.splitext(text)[1] not in ("", ".log", ".py")


class _Reader:
    """Walks from an object through all that it refers to, and collects `digests`. It stops at installed libraries."""

    def __init__(self, author_packages: frozenset[str]) -> None:
        self.digests: Digests = {}
        self._author_packages = author_packages
        self._visited: dict[object, tuple[object, str]] = {}  # holding each object keeps its id from being reused
        self._folders: dict[str, Path] = {}

    def read(self, value: object, attributes: frozenset[str] | None = None) -> str:
        """Return a digest of a value and record what it leads to. Of a module, only `attributes` are read."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, str | Path):
            self._record_files(str(value))
            return repr(value)
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            return self.read(jax.random.key_data(value))
        if isinstance(value, _ARRAYS) and value.dtype != object:
            return digest(str(value.dtype), str(value.shape), np.asarray(value).tobytes())
        if isinstance(value, tuple | list):
            return digest(self.read(type(value)), *(self.read(item) for item in value))
        if isinstance(value, set | frozenset):
            return digest(*sorted(map(self.read, value)))
        if value is os.environ:
            return "environment"  # the variables that a function names are recorded with its code
        if isinstance(value, _LOCKS):
            return "lock"

        key = (id(value), attributes if isinstance(value, ModuleType) else None)
        if key not in self._visited:
            self._visited[key] = value, "cycle"
            self._visited[key] = value, self._read_object(value, attributes)
        return self._visited[key][1]

    def _read_object(self, value: Any, attributes: frozenset[str] | None) -> str:
        if isinstance(value, ModuleType | type | FunctionType):
            return getattr(value, "__qualname__", value.__name__) + self._read_definition(value, attributes)
        if isinstance(value, Mapping):
            return self.read([type(value), *value.items(), getattr(value, "__dict__", None)])
        if isinstance(value, property):
            return self.read(value.fget)
        if isinstance(value, functools.cached_property):
            return self.read(value.func)
        if callable(value) or isinstance(value, classmethod):
            if (wrapped := getattr(value, "__wrapped__", None)) is not None:  # jit, caches, static methods
                return self.read([wrapped, getattr(value, "jvp", None), getattr(value, "bwd", None)])
            if type(value).__name__.endswith(("ufunc", "_descriptor")):
                return str(value.__name__)
        reducer = copyreg.dispatch_table.get(type(value))
        state = reducer(value) if reducer else value.__reduce_ex__(4)  # what pickle would save
        if isinstance(state, str):
            return state
        return self.read([list(part) if isinstance(part, Iterator) else part for part in state])

    def _read_definition(self, value: ModuleType | type | FunctionType, attributes: frozenset[str] | None) -> str:
        module = _module_of(value)
        if self._record_if_library(package_of(module)):
            if isinstance(value, type) and package_of(module) in shipped_packages():
                self._read_patches(value)
            elif isinstance(value, FunctionType):  # it may be a library's decorator around the user's function
                return module + self.read(getattr(value, "__wrapped__", None))
            return module

        if source := getattr(sys.modules.get(module), "__file__", None):
            self._folders.setdefault(module, Path(source).parent)
        if isinstance(value, FunctionType):
            return self._read_function(value, module)
        if isinstance(value, ModuleType):
            self._read_module(value, attributes)
        else:
            self._read_class(value)
        return module

    def _record_if_library(self, package: str) -> bool:
        """Say whether a package is installed as a library, whose version then stands for all its code."""
        if not package or package in self._author_packages:
            return False
        version = library_version(package)
        if version:
            self._record(Dependency("input", package, "version"), version)
        return version is not None

    def _read_patches(self, cls: type) -> None:
        """Read the methods that a script has put into one of our classes."""
        for base in cls.__mro__[:-1]:  # the last is `object`, which cannot be patched
            for name, member in vars(base).items():
                if type(member) is FunctionType and _is_users_function(member):
                    self._record(Dependency("value", base.__module__, f"{base.__qualname__}.{name}"), self.read(member))

    def _read_module(self, module: ModuleType, attributes: frozenset[str] | None) -> None:
        members = vars(module)
        for name in sorted(members.keys() if attributes is None else members.keys() & attributes):
            if not name.startswith("__"):
                self._record(Dependency("value", module.__name__, name), self.read(members[name], attributes))

    def _read_class(self, cls: type) -> None:
        bases = digest(*(base.__name__ for base in cls.__bases__))
        self._record(Dependency("code", cls.__module__, cls.__qualname__), bases)
        self.read(cls.__bases__)
        for name, member in sorted(vars(cls).items()):
            if _is_written_function(member) or not _is_generated(name, member):
                self._record(Dependency("value", cls.__module__, f"{cls.__qualname__}.{name}"), self.read(member))

    def _read_function(self, function: FunctionType, module: str) -> str:
        code = summarize_code(function.__code__)
        self._record(Dependency("code", module, function.__qualname__), code.digest)
        for text in code.texts:
            if _may_name_a_file(text):
                self._record_files(text)
            if code.names & {"environ", "getenv"}:
                self._record(Dependency("input", "environment", text), os.environ.get(text, ""))

        # A function that looks names up at run time may reach any attribute of a module, or any global.
        attributes = None if code.names & {"getattr", "vars", "globals", "eval", "__dict__"} else code.names
        for name, members in code.imports:
            self._read_import(resolve_name(name, function.__globals__.get("__package__")), members, attributes)
        namespace = function.__globals__
        for name in sorted(namespace if code.names & {"globals", "eval"} else code.global_names):
            if name in namespace and not name.startswith("__"):
                self._record(Dependency("value", module, name), self.read(namespace[name], attributes))

        closure = [self.read(value, attributes) for value in _closure_values(function)]
        extras = [function.__defaults__, function.__kwdefaults__, vars(function) or None]
        held = digest(*closure, *map(self.read, extras))
        self._record(Dependency("value", module, f"{function.__qualname__}()"), held)
        return digest(code.digest, held)

    def _read_import(self, module: str, members: tuple[str, ...], attributes: frozenset[str] | None) -> None:
        """Follow an import inside a function."""
        if not self._record_if_library(package_of(module)):
            with contextlib.suppress(ImportError):
                importlib.__import__(module, fromlist=members)
                self.read(sys.modules[module], attributes)

    def _record_files(self, text: str) -> None:
        for file in named_files(text, *self._folders.values()):
            self._record(Dependency("input", "", file.name), file_digest(file))

    def _record(self, dependency: Dependency, text: str) -> None:
        add_digest(self.digests, dependency, digest(text))


def add_digest(digests: Digests, dependency: Dependency, new: str) -> None:
    """Add a digest beside any other of that name. All lambdas of a module, for instance, share one name."""
    if dependency in digests:
        new = " ".join(sorted({*digests[dependency].split(), *new.split()}))
    digests[dependency] = new


def _module_of(value: ModuleType | type | FunctionType) -> str:
    if isinstance(value, FunctionType):
        return value.__globals__.get("__name__", "")  # a decorator overwrites `__module__`
    return value.__name__ if isinstance(value, ModuleType) else value.__module__


def _is_written_function(member: object) -> bool:
    """Tell a function that someone wrote from those that attrs generates, which differ between processes."""
    return isinstance(member, FunctionType) and not member.__code__.co_filename.startswith("<attrs")


@functools.lru_cache(maxsize=4096)  # every run asks this of every method of its model and plug-ins
def _is_users_function(function: FunctionType) -> bool:
    return _is_written_function(function) and library_version(package_of(_module_of(function))) is None


def _is_generated(name: str, member: object) -> bool:
    """Say whether a member of a class, which is no written function, was put there by Python or attrs."""
    is_slot = type(member).__name__.endswith("_descriptor")
    return is_slot or name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)


def _closure_values(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # the variable is not assigned yet
            yield None
