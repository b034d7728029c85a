"""Reads from a function's bytecode which names, texts and modules it uses."""

from __future__ import annotations

import dis
import functools
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

from iamkit._basics.introspection.packages import digest


class CodeSummary(NamedTuple):
    """What the bytecode of a function, and of the functions inside it, says.

    Attributes:
        digest: A digest of its instructions, constants and names.
        names: The names of the globals and attributes that it uses.
        global_names: Those of them that are globals.
        texts: Its constant texts.
        imports: Each module that it imports, with the members that it takes from it.
    """

    digest: str
    names: frozenset[str]
    global_names: frozenset[str]
    texts: tuple[str, ...]
    imports: tuple[tuple[str, tuple[str, ...]], ...]


@functools.lru_cache(maxsize=4096)
def summarize_code(outer: CodeType) -> CodeSummary:
    parts: list[str | bytes] = []
    names: set[str] = set()
    global_names: set[str] = set()
    texts: list[str] = []
    imports = []
    for code in _with_nested(outer):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        parts += [code.co_code, *map(_constant_repr, constants), *code.co_names, *code.co_varnames]
        names.update(code.co_names)
        texts += _texts_in(tuple(constants))
        instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        global_names.update(each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        # An import is preceded by two instructions, which load its number of leading dots and its members.
        for level, members, instruction in zip(instructions, instructions[1:], instructions[2:], strict=False):
            if instruction.opname == "IMPORT_NAME":
                imports.append(("." * level.argval + instruction.argval, members.argval or ()))
    return CodeSummary(digest(*parts), frozenset(names), frozenset(global_names), tuple(texts), tuple(imports))


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _constant_repr(constant: object) -> str:
    """Return the same text in every process, although the order of a set is not the same."""
    return repr(sorted(map(repr, constant))) if isinstance(constant, frozenset) else repr(constant)


def _texts_in(constant: object) -> list[str]:
    if isinstance(constant, tuple | frozenset):
        return [text for item in constant for text in _texts_in(item)]
    return [constant] if isinstance(constant, str) else []
