"""A value of a study file that knows its place, so that every error can point at it."""

from __future__ import annotations

import re
import reprlib
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, read_text

_MAX_DEPTH = 32
_KINDS = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false", int: "a whole number"}


@attrs.frozen
class Node:
    """A value, the file it is from, and the keys that lead to it."""

    value: Any
    file: Path
    text: str = attrs.field(repr=False)
    keys: tuple[str | int, ...] = ()

    @classmethod
    def read(cls, path: PathLike) -> Node:
        text = read_text(path)
        try:
            root = cls(tomllib.loads(text), Path(path), text)
        except tomllib.TOMLDecodeError as error:
            raise IamkitError(f"{path} is not valid TOML: {error}. Correct that line.") from None
        except (RecursionError, ValueError):
            raise IamkitError(f"{path} has a value that is nested too deeply or is too long. Correct it.") from None
        root._check_sizes()
        return root

    def _check_sizes(self) -> None:
        if len(self.keys) > _MAX_DEPTH:
            raise self.error(f"this is nested more than {_MAX_DEPTH} levels deep. Remove it.")
        if isinstance(self.value, int) and not -(2**63) <= self.value < 2**63:
            raise self.error("this whole number has more than 64 bits. Give a smaller one.")
        if isinstance(self.value, dict | list):
            for child in self.table().values() if isinstance(self.value, dict) else self.items():
                child._check_sizes()

    @property
    def place(self) -> str:
        # tomllib keeps no positions, so each key is looked for after the one before it.
        at, found = 0, False
        code = re.sub(r"(?m)^\s*?#.*$", lambda comment: re.sub(r"[^\n]", " ", comment[0]), self.text)
        for key in self.keys:
            if isinstance(key, str) and (
                match := re.compile(rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=.\]]").search(code, at)
            ):
                at, found = match.start(), True
        trail = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.keys).lstrip(".")
        line = f", line {code.count(chr(10), 0, at) + 1}" if found else ""
        return f"{self.file}{line}" + (f" ({trail})" if trail else "")

    def error(self, message: str) -> IamkitError:
        return IamkitError(f"{self.place}: {message}")

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put this place in front of any error from within that has none yet."""
        try:
            yield
        except IamkitError as error:
            raise (error if str(error).startswith(str(self.file)) else self.error(str(error))) from None
        except (TypeError, ValueError, ArithmeticError, LookupError, MemoryError) as error:
            raise self.error(f"this value cannot be used ({type(error).__name__}: {error}). Correct it.") from error

    def of(self, kind: type) -> Any:
        """Return the value, which must be of this type."""
        if type(self.value) is not kind:
            raise self.error(f"{reprlib.repr(self.value)} does not fit here. Give {_KINDS[kind]}.")
        return self.value

    def child(self, key: str | int, default: Any = None) -> Node:
        value = self.value[key] if isinstance(key, int) else self.of(dict).get(key, default)
        return attrs.evolve(self, value=value, keys=(*self.keys, key))

    def table(self, valid: Iterable[str] | None = None) -> dict[str, Node]:
        """Return the entries of a table, whose keys must be among `valid`."""
        entries = {key: self.child(key) for key in self.of(dict)}
        choices = dict.fromkeys(entries if valid is None else valid)
        for key, entry in entries.items():
            if key not in choices:
                raise IamkitError.unknown("key", key, choices, entry.place)
        return entries

    def items(self) -> list[Node]:
        return [self.child(index) for index in range(len(self.of(list)))]
