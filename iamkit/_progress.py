"""A progress line for long runs, on a terminal or in a notebook."""

from __future__ import annotations

import threading
import time
from typing import Any, ClassVar, Self

_PATIENCE = 2.0  # seconds before anything is shown


class Progress:
    """Appears only once a run has proved long. Nested and background runs stay silent."""

    _showing: ClassVar[Progress | None] = None

    def __init__(self, title: str, total: int | None = None) -> None:
        self._title, self._total, self._done = title, total, 0
        self._due = time.monotonic() + _PATIENCE
        self._display: Any = None

    def __enter__(self) -> Self:
        if Progress._showing is None and threading.current_thread() is threading.main_thread():
            Progress._showing = self
        return self

    def advance(self, note: str = "") -> None:
        self._done += 1
        if Progress._showing is not self or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._display is None:
            from rich import console, progress

            output = console.Console(stderr=True)
            self._display = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
                console=output,
                transient=True,
                disable=not (output.is_terminal or output.is_jupyter),
            )
            self._task = self._display.add_task(self._title, total=self._total)
            self._display.start()
        self._display.update(self._task, completed=self._done, description=f"{self._title} {note}")

    def __exit__(self, *error: object) -> None:
        if Progress._showing is self:
            Progress._showing = None
        if self._display is not None and not self._display.disable:
            self._display.stop()
