"""A value of a study file together with its location, so that every error can name the file, the line and the key."""

from __future__ import annotations

import re
import reprlib
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import attrs

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, read_text

T = TypeVar("T")

Keys: TypeAlias = tuple[str | int, ...]
"""The keys of tables and the indices of lists that lead from the top of a file to a value."""

_MAX_DEPTH = 32
_TYPE_NAMES: dict[type, str] = {
    dict: "a table",
    list: "a list",
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
}


@attrs.frozen
class Node:
    """A node in the tree of a TOML file.

    Attributes:
        value: The value as `tomllib` gives it, not yet checked.
        file: The file that it is from.
        text: The text of the whole file, in which its line is looked up.
        keys: The keys that lead to it. They are empty for the root.
    """

    value: Any
    file: Path
    text: str = attrs.field(repr=False)
    keys: Keys = ()

    @classmethod
    def read(cls, path: PathLike) -> Node:
        """Parse a TOML file and return its root."""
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
        """Refuse very deep nesting and integers beyond 64 bits, in this node and all below it."""
        if len(self.keys) > _MAX_DEPTH:
            raise self.error(f"this is nested more than {_MAX_DEPTH} levels deep. Remove it.")
        if isinstance(self.value, int) and not -(2**63) <= self.value < 2**63:
            raise self.error("this whole number has more than 64 bits. Give a smaller one.")
        if isinstance(self.value, dict):
            for entry in self.table().values():
                entry._check_sizes()
        elif isinstance(self.value, list):
            for element in self.elements():
                element._check_sizes()

    @property
    def location(self) -> str:
        """The file, line and keys, as in `study.toml, line 7 (models.dice2016.plugins[1])`. Lists count from 1."""
        location = str(self.file)
        line = self._line_number()
        if line is not None:
            location += f", line {line}"
        key_path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.keys).lstrip(".")
        if key_path:
            location += f" ({key_path})"
        return location

    def _line_number(self) -> int | None:
        """Search the text for each key after the one before it, since `tomllib` keeps no positions."""
        without_comments = re.sub(r"(?m)^\s*?#.*$", lambda comment: re.sub(r"[^\n]", " ", comment[0]), self.text)
        position = None
        for key in self.keys:
            if isinstance(key, str):
                # The whole key, perhaps in quotes, and then the `=`, `.` or `]` that follows a key.
                pattern = re.compile(rf"(?<![\w-]){re.escape(key)}[\"']?\s*[=.\]]")
                match = pattern.search(without_comments, position or 0)
                if match:
                    position = match.start()
        if position is None:
            return None
        return without_comments.count("\n", 0, position) + 1

    def error(self, message: str) -> IamkitError:
        """Return an error whose message starts with this node's location."""
        return IamkitError(f"{self.location}: {message}")

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Put this node's location in front of any error from within the block that has no location yet."""
        try:
            yield
        except IamkitError as error:
            if str(error).startswith(str(self.file)):
                raise error from None
            raise self.error(str(error)) from None
        except (TypeError, ValueError, ArithmeticError, LookupError, MemoryError) as error:
            raise self.error(f"this value cannot be used ({type(error).__name__}: {error}). Correct it.") from error

    @contextmanager
    def building(self) -> Iterator[None]:
        """Like `locating_errors`, for a block that builds an object, where a huge value may exhaust the stack."""
        try:
            with self.locating_errors():
                yield
        except (RecursionError, OverflowError, MemoryError):
            raise self.error(
                "this is too large or too deeply nested. Give ordinary numbers, lists and tables."
            ) from None

    def expect(self, expected_type: type[T]) -> T:
        """Return the value, which must have exactly this type. So `true` does not pass for a whole number."""
        if type(self.value) is not expected_type:
            raise self.error(f"{reprlib.repr(self.value)} does not fit here. Give {_TYPE_NAMES[expected_type]}.")
        return self.value

    def child(self, key: str | int, default: object = None) -> Node:
        """Return an element of a list, or an entry of a table. An entry that is missing has the value `default`."""
        value = self.value[key] if isinstance(key, int) else self.expect(dict).get(key, default)
        return attrs.evolve(self, value=value, keys=(*self.keys, key))

    def check_keys(self, valid: Iterable[str]) -> None:
        """Make sure that the value is a table whose keys are all among `valid`."""
        choices = dict.fromkeys(valid)
        for key in self.expect(dict):
            if key not in choices:
                raise IamkitError.unknown("key", key, choices, self.child(key).location)

    def table(self, valid: Iterable[str] | None = None) -> dict[str, Node]:
        """Return the entries of a table, whose keys must be among `valid` if that is given."""
        if valid is not None:
            self.check_keys(valid)
        return {key: self.child(key) for key in self.expect(dict)}

    def elements(self) -> list[Node]:
        """Return the elements of a list."""
        return [self.child(index) for index in range(len(self.expect(list)))]
