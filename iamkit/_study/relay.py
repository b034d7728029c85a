"""Collects the warnings of a case, so that they can be saved with it and repeated wherever it is used."""

from __future__ import annotations

import contextlib
import json
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iamkit._basics.errors import IamkitWarning, warn

_KINDS = {kind.__name__: kind for kind in (IamkitWarning, RuntimeWarning, UserWarning)}

# Python's warning filters belong to the process, and a Dask worker runs cases in several threads.
_listeners: dict[int, list[tuple[str, str]]] = {}
_diversion = contextlib.ExitStack()
_guard = threading.Lock()


@contextlib.contextmanager
def collected() -> Iterator[list[tuple[str, str]]]:
    """Yield a list that receives the kind and text of each warning, in place of the user."""
    with _guard:
        if not _listeners:
            _divert()
        heard = _listeners[threading.get_ident()] = []
    try:
        yield heard
    finally:
        with _guard:
            _listeners.pop(threading.get_ident(), None)
            if not _listeners:
                _diversion.close()


def _divert() -> None:
    others: list[tuple[Any, ...]] = []

    def pass_on() -> None:
        for other in others:
            warnings.warn_explicit(*other)

    def hear(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
        kind = next((name for name, base in _KINDS.items() if issubclass(category, base)), None)
        heard = _listeners.get(threading.get_ident())
        # What JAX says of its cache is about this machine, and not about the case.
        if kind is None or heard is None or (kind != "IamkitWarning" and "jax" in Path(filename).parts):
            others.append((message, category, filename, lineno))
        elif (kind, str(message)) not in heard:
            heard.append((kind, str(message)))

    _diversion.callback(pass_on)
    _diversion.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", IamkitWarning)
    warnings.showwarning = hear


def repeat(name: str, saved: str) -> None:
    """Give the warnings of a case, from their JSON."""
    for kind, text in json.loads(saved):
        if kind == "IamkitWarning":
            warn(f"{name}: {text}")
        else:
            warnings.warn(f"{name}: {text}", _KINDS[kind], stacklevel=2)
