"""Runs cases in a pool of threads, so that one compiles while another computes."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Generic, NamedTuple, TypeVar

from iamkit._basics.progress import on_progress
from iamkit._basics.resources import cpu_count

T = TypeVar("T")

_MAX_THREADS = 4  # tracing holds the global interpreter lock, so more would only wait
_MEMORY_BUDGET = 500e6  # bytes for all running tasks together; a task that needs more runs alone


class Task(NamedTuple, Generic[T]):
    """A function to run, with what the pool needs to know to schedule it.

    Attributes:
        call: The function, which takes no arguments.
        structure: A key that is equal for tasks that share their compiled code.
        memory: An estimate of the bytes that the task needs.
    """

    call: Callable[[], T]
    structure: Hashable
    memory: int


def run_in_threads(tasks: Mapping[str, Task[T]]) -> Iterator[tuple[str, T]]:
    """Yield each task's name with its return value, in the order in which they finish.

    Closing the iterator stops the running tasks, each at its next report of progress.
    """
    structures = {task.structure for task in tasks.values()}
    if cpu_count() == 1 or len(structures) < 2:
        for name, task in tasks.items():
            yield name, task.call()
        return

    waiting = dict(sorted(tasks.items(), key=lambda item: -item[1].memory))  # the largest take longest, so start first
    running: dict[Future[T], str] = {}
    thread_count = min(cpu_count() + 1, _MAX_THREADS)
    stopped = threading.Event()

    def raise_if_stopped(_: str) -> None:
        if stopped.is_set():
            raise CancelledError

    def run_until_stopped(task: Task[T]) -> T:
        with on_progress(raise_if_stopped):
            return task.call()

    def start_tasks_that_fit(reserved_memory: int = 0) -> None:
        for name, task in list(waiting.items()):
            if len(running) == thread_count:
                return
            if _can_start(task, [tasks[other] for other in running.values()], reserved_memory):
                del waiting[name]
                future = pool.submit(contextvars.copy_context().run, run_until_stopped, task)
                running[future] = name

    with ThreadPoolExecutor(thread_count) as pool:
        try:
            while waiting or running:
                start_tasks_that_fit()
                finished = wait(running, return_when=FIRST_COMPLETED).done.pop()
                name = running.pop(finished)
                start_tasks_that_fit(reserved_memory=tasks[name].memory)  # its result is in memory until it is saved
                yield name, finished.result()
                del finished  # the future holds the result
        finally:
            stopped.set()


def _can_start(task: Task[T], running: list[Task[T]], reserved_memory: int) -> bool:
    """Return whether a task may start beside the running ones."""
    if any(other.structure == task.structure for other in running):
        return False  # it would only wait for the same compilation
    memory_in_use = reserved_memory + sum(other.memory for other in running)
    return memory_in_use == 0 or memory_in_use + task.memory <= _MEMORY_BUDGET
