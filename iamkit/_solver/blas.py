"""Keeps BLAS to one thread during a solve. Its matrices are small, and waiting threads spin on JAX's cores."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

from iamkit._basics.process import SharedChange


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the user's number when the last of several overlapping solves ends.

    OpenBLAS has one limit for the process and MKL one for each thread, so both are set.
    """
    with _limit_for_process, _limit():
        yield


def _limit() -> contextlib.AbstractContextManager[object]:
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


@functools.lru_cache(maxsize=1)
def _controller(imported_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only after an import, which may have loaded one."""
    return ThreadpoolController()


@contextlib.contextmanager
def _limit_from_own_thread() -> Iterator[None]:
    """threadpoolctl lets only the thread that set a limit lift it, and the first solve may not be the last to end."""
    limit = contextlib.ExitStack()
    with ThreadPoolExecutor(1) as owner:
        try:
            owner.submit(lambda: limit.enter_context(_limit())).result()
            yield
        finally:
            owner.submit(limit.close).result()


_limit_for_process = SharedChange(_limit_from_own_thread)
