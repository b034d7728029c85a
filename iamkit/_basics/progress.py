"""A progress line for long runs, on a terminal or in a notebook."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, ClassVar, Self

if TYPE_CHECKING:
    from rich.console import Console

_PATIENCE = 2.0  # seconds before anything is shown
_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def on_progress(listener: Callable[[str], object]) -> Iterator[None]:
    """Send the progress of the runs that this thread starts within a `with` block to a function, and show none.

    The function gets a line of text after each iteration, chunk of paths or case. It stops the run by raising an
    exception, best one derived from `BaseException`, which a study does not take for a failed case.

    Args:
        listener: The function.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Progress:
    """A context manager that shows progress once a run has proved long. Nested and background runs show none."""

    _showing: ClassVar[Progress | None] = None

    def __init__(self, title: str, total: int | None = None) -> None:
        self._title, self._total, self._done = title, total, 0
        self._due = time.monotonic() + _PATIENCE
        self._display: _TerminalBar | _NotebookLine | None = None
        self._listener = _listener.get()

    def __enter__(self) -> Self:
        if Progress._showing is None and threading.current_thread() is threading.main_thread():
            Progress._showing = self
        return self

    def advance(self, note: str = "") -> None:
        self._done += 1
        if self._listener:
            count = f"{self._done} of {self._total}" if self._total else ""
            self._listener(" ".join(filter(None, [self._title, note, count])))
            return
        if Progress._showing is not self or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + 0.1
        if self._display is None:
            from rich.console import Console

            console = Console(stderr=True)
            self._display = _NotebookLine() if console.is_jupyter else _TerminalBar(console, self._total)
        self._display.show(f"{self._title} {note}", self._done, self._total)

    def __exit__(self, *error: object) -> None:
        if Progress._showing is self:
            Progress._showing = None
        if self._display is not None:
            self._display.close()


class _TerminalBar:
    def __init__(self, console: Console, total: int | None) -> None:
        from rich import progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        self._bar = progress.Progress(*columns, console=console, transient=True)
        self._task = self._bar.add_task("", total=total)
        if console.is_terminal:
            self._bar.start()

    def show(self, text: str, done: int, total: int | None) -> None:
        self._bar.update(self._task, completed=done, description=text)

    def close(self) -> None:
        if self._bar.console.is_terminal:
            self._bar.stop()


class _NotebookLine:
    """Plain text that updates in place; rich's bar would need ipywidgets."""

    def __init__(self) -> None:
        self._handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, text: str, done: int, total: int | None) -> None:
        self._handle.update({"text/plain": text + (f" {done} of {total}" if total else "")}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)
