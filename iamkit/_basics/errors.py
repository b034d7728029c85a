"""Errors and warnings raised on purpose."""

from __future__ import annotations

import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_KERNEL = os.path.dirname(os.path.dirname(__file__)) + os.sep


class IamkitError(Exception):
    """The base of every error raised on purpose. Its message names the cause and the remedy."""

    @classmethod
    def unknown(cls, kind: str, name: object, choices: Iterable[str], where: str = "") -> IamkitError:
        """Return the error for a name that is not among `choices`, with the nearest valid one.

        Args:
            kind: What the name stands for, such as `"variable"`.
            name: The name that was given.
            choices: The valid names.
            where: Who was given the name. It starts the message.
        """
        valid = list(choices)
        nearest = difflib.get_close_matches(str(name), valid, n=1, cutoff=0.5)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        listing = f"Valid choices: {', '.join(valid)}." if valid else "There is none to choose from."
        prefix = f"{where}: " if where else ""
        return cls(f"{prefix}unknown {kind} {name!r}.{hint} {listing}")


class IamkitWarning(UserWarning):
    """A result was produced, but there is something to know before using it."""


def warn(message: str) -> None:
    """Issue an `IamkitWarning` that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_KERNEL):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IamkitWarning, stacklevel=level)


@contextmanager
def blame(component: object, method: str) -> Iterator[None]:
    """Turn an exception in a model's or plug-in's code into an `IamkitError` that names the class and the method.

    If that method calls one of a part, the error names the part's.
    """
    try:
        yield
    except (IamkitError, IamkitWarning):  # the user's filter may have made an error of a warning
        raise
    except Exception as error:
        kind = type(error).__name__
        if "Tracer" in kind or "Concretization" in kind:
            cause = (
                "it uses a number in a Python `if`, `float()`, `math` or NumPy, but numbers are not known "
                "yet when a scenario is compiled. Use `jax.numpy` (`jnp.where` for a branch), or declare a "
                "field that sets sizes with `iamkit.field(static=True)`."
            )
        else:
            first_line = (str(error).splitlines() or [""])[0]
            cause = f"{kind}: {first_line}. Correct that method; the chained error shows the line."
        where = f"{type(component).__name__}.{method}"
        for frame, _ in traceback.walk_tb(error.__traceback__):
            part = frame.f_locals.get("self")
            if getattr(type(part), "_named_in_errors", False) and part is not component:
                where = f"{type(part).__name__}.{frame.f_code.co_name}"
        raise IamkitError(f"{where} failed: {cause}") from error
