"""The warnings of a case. They are saved with its result as JSON, and given again whenever the case is used."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

from iamkit._basics.errors import IamkitWarning, warn
from iamkit._basics.warnings import collect_warnings

_CATEGORIES = {category.__name__: category for category in (IamkitWarning, RuntimeWarning, UserWarning)}


@contextlib.contextmanager
def warnings_to_save() -> Iterator[list[tuple[str, str]]]:
    """Yield a list that holds, once the block has ended, the category and text of each warning in it."""
    to_save: list[tuple[str, str]] = []
    with collect_warnings(*_CATEGORIES.values()) as collected:
        yield to_save
    for warning in collected:
        name = next(name for name, category in _CATEGORIES.items() if issubclass(warning.category, category))
        # What JAX says, as of a damaged entry in its cache, is about this machine and not about the case.
        if name != "IamkitWarning" and "jax" in Path(warning.filename).parts:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        else:
            to_save.append((name, str(warning.message)))


def repeat_warnings(case: str, saved: str) -> str:
    """Give the saved warnings of a case. If the user's filters make an error of one, return its text."""
    try:
        for name, text in json.loads(saved):
            if name == "IamkitWarning":
                warn(f"{case}: {text}")
            else:
                warnings.warn(f"{case}: {text}", _CATEGORIES[name], stacklevel=2)
    except Warning as error:
        return f"{type(error).__name__}: {error}"
    return ""
