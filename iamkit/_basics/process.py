"""Temporary changes to settings of the whole process, which several threads may need at overlapping times."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable


class SharedChange:
    """A context manager that makes a change when the first thread enters, and undoes it when the last one leaves.

    If each thread saved and restored the setting by itself, the second would save the first one's change, and might
    restore that for good.

    Args:
        change: Returns a context manager that makes the change and undoes it.
    """

    def __init__(self, change: Callable[[], contextlib.AbstractContextManager[object]]) -> None:
        self._change = change
        self._undo = contextlib.ExitStack()
        self._users = 0
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()
