"""Cases side by side in this process, so that one compiles while another computes."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from iamkit._basics.progress import on_progress
from iamkit._basics.resources import cpu_count

_MOST_THREADS = 4  # tracing holds the interpreter, so more would only wait
_SHARED_MEMORY = 500e6  # bytes; a task that needs more runs alone


class Task(NamedTuple):
    """A call, the key of its compiled code, and roughly the bytes that it needs."""

    call: Callable[[], Any]
    structure: Hashable
    memory: int


def run_in_threads(tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
    """Yield each task's name with its answer, as they finish. Closing the iterator stops those that are running."""
    if cpu_count() == 1 or len({task.structure for task in tasks.values()}) < 2:
        yield from ((name, task.call()) for name, task in tasks.items())
        return
    waiting = dict(sorted(tasks.items(), key=lambda item: -item[1].memory))  # the largest take longest
    running: dict[Future[Any], str] = {}
    threads, stopped = min(cpu_count() + 1, _MOST_THREADS), threading.Event()

    def check(_: str) -> None:
        if stopped.is_set():
            raise CancelledError

    def stoppable(task: Task) -> Any:
        with on_progress(check):
            return task.call()

    def start_what_fits(held: int = 0) -> None:
        for name, task in list(waiting.items()):
            if len(running) == threads:
                return
            beside = [tasks[other] for other in running.values()]
            taken = held + sum(other.memory for other in beside)
            # The second of one structure would only wait for the same compilation.
            is_new = all(other.structure != task.structure for other in beside)
            if is_new and (not taken or taken + task.memory <= _SHARED_MEMORY):
                running[pool.submit(contextvars.copy_context().run, stoppable, waiting.pop(name))] = name

    with ThreadPoolExecutor(threads) as pool:
        try:
            while waiting or running:
                start_what_fits()
                done = wait(running, return_when=FIRST_COMPLETED).done.pop()
                name = running.pop(done)
                start_what_fits(held=tasks[name].memory)  # its answer stays in memory until it is saved
                yield name, done.result()
                del done
        finally:
            stopped.set()
