"""Cases on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from iamkit._errors import IamkitError


def connect(address: str) -> Any:
    try:
        from dask.distributed import Client
    except ImportError:
        raise IamkitError("A scheduler needs Dask. Install iamkit with its `distributed` extra.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IamkitError(f"No Dask scheduler answers at {address} ({error}). Start one, or leave it out.") from None


def run_on_cluster(client: Any, function: Callable[[Any], Any], tasks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each task's name with its answer, or with the text of what went wrong, as they finish."""
    from dask.distributed import KilledWorker, as_completed

    futures = {client.submit(function, task, pure=False): name for name, task in tasks.items()}
    suspects = []
    try:
        for future in as_completed(list(futures), loop=client.loop):
            name = futures.pop(future)
            try:
                answer = future.result()
            except KilledWorker:
                # Dask blames every task that was running on a dead worker, so these get a turn alone.
                if len(tasks) > 1:
                    suspects.append(name)
                    continue
                answer = "It killed each worker that ran it. Give the workers more memory, or keep fewer paths."
            except Exception as error:
                answer = f"The cluster could not run it ({type(error).__name__}: {error}). Check the workers' packages."
            future.release()
            yield name, answer
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))
    for name in suspects:
        yield from run_on_cluster(client, function, {name: tasks[name]})
