"""Keeps BLAS to one thread during a solve. Its matrices are small, and waiting threads spin on JAX's cores."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock, _limit, _solves = threading.Lock(), contextlib.ExitStack(), 0


@functools.lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only after an import, which may have loaded one."""
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting holds for the whole process, so the last of several solves to end restores the user's."""
    global _solves
    with _lock:
        if not _solves:
            _limit.enter_context(_controller(len(sys.modules)).limit(limits=1, user_api="blas"))
        _solves += 1
    try:
        yield
    finally:
        with _lock:
            _solves -= 1
            if not _solves:
                _limit.close()
