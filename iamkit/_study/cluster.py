"""Cases on a Dask cluster."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from iamkit._basics.errors import IamkitError, warn

_PATIENCE = 30.0  # seconds without a worker before the user is told


def connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise IamkitError("A scheduler needs Dask. Install iamkit with its `distributed` extra.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IamkitError(f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out.") from None


def run_on_cluster(client: Any, tasks: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
    """Yield each task's name with its answer, or with the text of what went wrong, as they finish."""
    import cloudpickle
    from dask.distributed import Client, KilledWorker

    if not isinstance(client, Client) or client.status != "running":
        raise IamkitError(f"client is {client!r}. Give a running dask.distributed.Client, or leave it out.")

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
        for future in _as_finished(client, list(futures)):
            name = futures.pop(future)
            try:
                answer = pickle.loads(future.result())
            except KilledWorker:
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
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))
    for name in suspects:
        yield from run_on_cluster(client, {name: tasks[name]})


def _as_finished(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yield futures as they finish. Workers may yet come from a queue, so having none is no error."""
    from dask.distributed import as_completed

    pending, told = as_completed(futures, loop=client.loop), False
    for _ in futures:
        due = time.monotonic() + _PATIENCE
        while not pending.has_ready():
            if client.status == "closed":
                raise IamkitError("The Dask client was closed. Finished cases are saved; run the study again.")
            time.sleep(0.05)
            if not told and time.monotonic() > due:
                due = time.monotonic() + _PATIENCE
                if told := client.status == "running" and not client.nthreads():
                    warn("The cluster has no workers, so the study is waiting. Start one; finished cases are saved.")
        yield next(pending)


def _brief(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
