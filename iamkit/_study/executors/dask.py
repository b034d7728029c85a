"""Runs cases on a Dask cluster, so that a case which kills its worker fails alone."""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, TypeVar

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.process import SharedChange

if TYPE_CHECKING:
    from dask.distributed import Client, Future, Scheduler
    from dask.typing import Key

T = TypeVar("T")

_PATIENCE = 30.0  # seconds without a worker before a warning; if all have died, the study gives up after twice this
_POLL_INTERVAL = 0.5  # seconds between questions to the scheduler
_NO_WORKERS = "Every worker died, perhaps of a case, and none came back. Start workers, and run the study again."


class _KilledTwoWorkers(Exception):
    """Two workers have died while running a task. Dask itself would give the task up only after four."""


def connect(address: str) -> Client:
    """Return a client of the scheduler at `address`, without making it Dask's default client."""
    try:
        from dask.distributed import Client
    except ImportError:
        raise IamkitError("A scheduler needs Dask. Install iamkit with its `distributed` extra.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IamkitError(f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out.") from None


def _extend_lost_worker_timeout() -> AbstractContextManager[object]:
    """Keep a LocalCluster from giving a worker up for good if it happens to be down again 15 s after a death."""
    import dask

    return dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})


_long_lost_worker_timeout = SharedChange(_extend_lost_worker_timeout)


def run_on_cluster(client: Client, tasks: Mapping[str, Callable[[], T]]) -> Iterator[tuple[str, T | str]]:
    """Yield each task's name with its return value or the text of its failure, in the order in which they finish."""
    from dask.distributed import Client

    if not isinstance(client, Client) or client.status != "running":
        raise IamkitError(f"client is {client!r}. Give a running dask.distributed.Client, or leave it out.")
    with _long_lost_worker_timeout:
        yield from _run_tasks(client, tasks)


def _run_tasks(
    client: Client, tasks: Mapping[str, Callable[[], T]], is_retry: bool = False
) -> Iterator[tuple[str, T | str]]:
    """Submit tasks and yield their outcomes.

    Dask blames every task that was running on a worker when it died. So each of those tasks is run once more at the
    end, alone, and fails only if workers die again.
    """
    import cloudpickle
    from dask.distributed import KilledWorker

    # A worker that cannot unpickle a task shuts down for good, so tasks travel as bytes and are unpickled
    # inside the call. Being nested, this function is pickled by value and needs no iamkit to arrive.
    def iamkit_case(pickled_task: bytes) -> bytes:
        return pickle.dumps(pickle.loads(pickled_task)())

    pending: dict[Future, str] = {}
    to_retry: list[str] = []
    try:
        for name, task in tasks.items():
            try:
                pickled_task = cloudpickle.dumps(task)
            except Exception as error:
                yield name, f"It cannot be sent to a worker ({_error_text(error)}). Remove that object, or run it here."
            else:
                pending[client.submit(iamkit_case, pickled_task, pure=False)] = name

        watch_deaths = is_retry or len(tasks) > 1
        for future in _as_finished(client, list(pending), had_workers=is_retry, watch_deaths=watch_deaths):
            name = pending.pop(future)
            try:
                if not future.done():
                    future.cancel()
                    raise _KilledTwoWorkers
                outcome = pickle.loads(future.result())
            except (KilledWorker, _KilledTwoWorkers):
                if len(tasks) > 1:
                    to_retry.append(name)
                    continue
                outcome = "It killed each worker that ran it. Give the workers more memory, or keep fewer paths."
            except CancelledError:
                outcome = "The cluster cancelled it or went away. Run the study again on a running cluster."
            except Exception as error:
                outcome = (
                    f"The worker could not run it ({_error_text(error)}). Install the same packages there as here."
                )
            future.release()
            yield name, outcome

        if pending:  # `_as_finished` has given up waiting for workers
            for name in [*pending.values(), *to_retry]:
                yield name, _NO_WORKERS
            return
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
    for name in to_retry:
        yield from _run_tasks(client, {name: tasks[name]}, is_retry=True)


def _as_finished(client: Client, futures: list[Future], *, had_workers: bool, watch_deaths: bool) -> Iterator[Future]:
    """Yield futures as they finish, like Dask's `as_completed`, but end early if all workers are gone for good.

    A cluster that has not had a worker yet is waited for without limit, since the first may come from a job queue.

    Args:
        client: The client that submitted the futures.
        futures: The futures to wait for.
        had_workers: Whether the cluster is already known to have had a worker.
        watch_deaths: Whether also to yield a future, unfinished, as soon as two workers have died while running it.
    """
    from dask.distributed import as_completed

    completed = as_completed(futures, loop=client.loop)
    remaining = {future.key: future for future in futures}
    has_warned = False
    last_poll = -math.inf
    worker_last_seen = time.monotonic()
    while remaining:
        if completed.has_ready():
            key = next(completed).key
            if key in remaining:
                yield remaining.pop(key)
            worker_last_seen = time.monotonic()
            continue
        if client.status == "closed":
            raise IamkitError("The Dask client was closed. Finished cases are saved; run the study again.")
        now = time.monotonic()
        if client.status == "running" and now > last_poll + _POLL_INTERVAL:
            last_poll = now
            if watch_deaths:
                for key in _tasks_that_killed_two_workers(client):
                    if key in remaining:
                        yield remaining.pop(key)
            if _has_workers(client):
                had_workers = True
                worker_last_seen = now
            elif had_workers:
                if now > worker_last_seen + 2 * _PATIENCE:
                    return
            elif not has_warned and now > worker_last_seen + _PATIENCE:
                has_warned = True
                warn("The cluster has no workers, so the study is waiting. Start one; finished cases are saved.")
        time.sleep(0.05)


def _tasks_that_killed_two_workers(client: Client) -> list[Key]:
    """Return the keys of the tasks that were running on two or more workers when these died.

    Only the scheduler's internal state tells that. If it cannot be read, Dask's own limit of deaths applies.
    """

    def ask(dask_scheduler: Scheduler) -> list[Key]:  # nested, so that the scheduler needs no iamkit
        tasks = getattr(dask_scheduler, "tasks", {})
        return [key for key, task in tasks.items() if getattr(task, "suspicious", 0) >= 2]

    try:
        return client.run_on_scheduler(ask)
    except Exception:  # a scheduler may also refuse to run code
        return []


def _has_workers(client: Client) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError, RuntimeError, CancelledError):  # the scheduler is going away
        return False


def _error_text(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
