"""The limits of a request, and of the machine."""

import contextlib
import numbers
import os
from pathlib import Path

import psutil

from iamkit._basics.errors import IamkitError

MAX_STEPS = 100_000
MAX_PATHS = 10_000_000
MAX_CASES = 100_000


def cpu_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_cases(count: int, what: str) -> None:
    if count > MAX_CASES:
        raise IamkitError(
            f"{what} has {count:,} cases, and the limit is {MAX_CASES:,}. Split it, or sample the parameters "
            "from distributions instead."
        )


def check_memory(needed: int, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than are available. Small needs are not worth asking the system."""
    if needed > 2**26 and needed > (available := _available_memory()):
        raise IamkitError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is available. {remedy}"
        )


def _available_memory() -> int:
    """Return the least of free memory, a container's limit and what `ulimit` leaves to this process."""
    room = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if hasattr(process := psutil.Process(), "rlimit"):
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, getattr(used, "data", used.rss))):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(max(limit - taken, 0))
    return min(room)


def check_integer(name: str, value: object, least: int, most: int) -> int:
    """Return the argument `name` as an int, after checking that it is a whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise IamkitError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")
    return int(value)
