"""Cases on a Dask cluster."""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from typing import Any

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.process import SharedChange

_PATIENCE = 30.0  # seconds without a worker before the user is told; twice this if all have died
_NO_WORKERS = "Every worker died, perhaps of a case, and none came back. Start workers, and run the study again."


class _Suspect(Exception):
    """Two workers have died under a task. Dask would let it kill four."""


def connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise IamkitError("A scheduler needs Dask. Install iamkit with its `distributed` extra.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IamkitError(f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out.") from None


def _wait_for_lost_workers() -> AbstractContextManager[object]:
    """A LocalCluster would give a worker up for good if it happened to be down again 15 s after a death."""
    import dask

    return dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})


_waiting_for_lost_workers = SharedChange(_wait_for_lost_workers)


def run_on_cluster(client: Any, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
    """Yield each task's name with its answer, or with the text of what went wrong, as they finish."""
    from dask.distributed import Client

    if not isinstance(client, Client) or client.status != "running":
        raise IamkitError(f"client is {client!r}. Give a running dask.distributed.Client, or leave it out.")
    with _waiting_for_lost_workers:
        yield from _run(client, tasks)


def _run(client: Any, tasks: Mapping[str, Callable[[], Any]], again: bool = False) -> Iterator[tuple[str, Any]]:
    import cloudpickle
    from dask.distributed import KilledWorker

    # A worker that cannot unpickle a task shuts down for good, so tasks travel as bytes and are opened
    # inside the call. Being nested, this function travels by value and needs no iamkit to arrive.
    def iamkit_case(packed: bytes) -> bytes:
        return pickle.dumps(pickle.loads(packed)())

    futures, suspects = {}, []
    try:
        for name, task in tasks.items():
            try:
                packed = cloudpickle.dumps(task)
            except Exception as error:
                yield name, f"It cannot be sent to a worker ({_brief(error)}). Remove that object, or run it here."
            else:
                futures[client.submit(iamkit_case, packed, pure=False)] = name
        for future in _as_finished(client, list(futures), had_workers=again, strict=again or len(tasks) > 1):
            name = futures.pop(future)
            try:
                if not future.done():
                    future.cancel()
                    raise _Suspect
                answer = pickle.loads(future.result())
            except (KilledWorker, _Suspect):
                # Dask blames every task that was running on a dead worker, so these get a turn alone.
                if len(tasks) > 1:
                    suspects.append(name)
                    continue
                answer = "It killed each worker that ran it. Give the workers more memory, or keep fewer paths."
            except CancelledError:
                answer = "The cluster cancelled it or went away. Run the study again on a running cluster."
            except Exception as error:
                answer = f"The worker could not run it ({_brief(error)}). Install the same packages there as here."
            future.release()
            yield name, answer
        if futures:  # the wait was given up
            yield from ((name, _NO_WORKERS) for name in [*futures.values(), *suspects])
            return
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))
    for name in suspects:
        yield from _run(client, {name: tasks[name]}, again=True)


def _as_finished(client: Any, futures: list[Any], *, had_workers: bool, strict: bool) -> Iterator[Any]:
    """Yield futures as they finish and, if `strict`, unfinished ones under which two workers have died.

    The first workers may yet come from a queue, but dead ones are not awaited for ever.
    """
    from dask.distributed import as_completed

    pending, left, told = as_completed(futures, loop=client.loop), {future.key: future for future in futures}, False
    looked, staffed = -math.inf, time.monotonic()
    while left:
        if pending.has_ready():
            if (key := next(pending).key) in left:
                yield left.pop(key)
            staffed = time.monotonic()
            continue
        if client.status == "closed":
            raise IamkitError("The Dask client was closed. Finished cases are saved; run the study again.")
        if client.status == "running" and (now := time.monotonic()) > looked + 0.5:
            looked = now
            if strict:
                yield from [left.pop(key) for key in _suspects(client) if key in left]
            if _has_workers(client):
                had_workers, staffed = True, now
            elif had_workers and now > staffed + 2 * _PATIENCE:
                return
            elif not (told or had_workers) and now > staffed + _PATIENCE:
                told = True
                warn("The cluster has no workers, so the study is waiting. Start one; finished cases are saved.")
        time.sleep(0.05)


def _suspects(client: Any) -> list[Any]:
    """Return the keys of the tasks under which two workers have died.

    Only the scheduler's internal state tells that. If it cannot be read, Dask's own limit of deaths applies.
    """

    def ask(dask_scheduler: Any) -> list[Any]:  # nested, so that the scheduler needs no iamkit
        tasks = getattr(dask_scheduler, "tasks", {})
        return [key for key, task in tasks.items() if getattr(task, "suspicious", 0) >= 2]

    try:
        return client.run_on_scheduler(ask)
    except Exception:  # a scheduler may also refuse to run code
        return []


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError, RuntimeError, CancelledError):  # the scheduler is going away
        return False


def _brief(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
