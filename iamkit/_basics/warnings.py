"""Collects the warnings of one thread, to drop them, or to save them with a case and repeat them later."""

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

# Python's warning filters belong to the process, and cases run in several threads.
_listeners: dict[int, list[tuple[str, str]] | None] = {}
_diversion = contextlib.ExitStack()
_guard = threading.Lock()


@contextlib.contextmanager
def collected() -> Iterator[list[tuple[str, str]]]:
    """Yield a list that receives the kind and text of each warning, in place of the user."""
    heard: list[tuple[str, str]] = []
    with _listening(heard):
        yield heard


def deferred() -> contextlib.AbstractContextManager[None]:
    """Hold back this thread's warnings, and put the filters back at the end whatever other threads did to them."""
    return _listening(None)


@contextlib.contextmanager
def _listening(heard: list[tuple[str, str]] | None) -> Iterator[None]:
    thread = threading.get_ident()
    with _guard:
        if not _listeners:
            _divert()
        outer = {thread: _listeners[thread]} if thread in _listeners else {}
        _listeners[thread] = heard
    try:
        yield
    finally:
        with _guard:
            del _listeners[thread]
            _listeners.update(outer)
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
