"""The limits of a request, and of the machine."""

import os
from pathlib import Path

import psutil

from iamkit._basics.errors import IamkitError

MAX_STEPS = 100_000
MAX_PATHS = 10_000_000
MAX_CASES = 100_000


def workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_cases(count: int, what: str) -> None:
    if count > MAX_CASES:
        raise IamkitError(
            f"{what} has {count:,} cases, and the limit is {MAX_CASES:,}. Split it, or sample the parameters "
            "from distributions instead."
        )


def check_memory(needed: int, what: str, remedy: str) -> None:
    if needed > 2**26 and needed > (available := _available_memory()):
        raise IamkitError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB is available. {remedy}"
        )


def _available_memory() -> int:
    available = psutil.virtual_memory().available
    try:  # a container's limit, which psutil does not see
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available
