"""One writer for each folder, and a place for what it supersedes."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

import attrs
import filelock

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, prepare_folder, writing

EARLIER = "earlier"
_LOCK = ".iamkit.lock"


@attrs.define
class _Claim:
    lock: filelock.BaseFileLock
    thread: threading.Thread
    holders: int = 0


_claims: dict[Path, _Claim] = {}
_guard = threading.RLock()


@contextlib.contextmanager
def claim(path: PathLike) -> Iterator[Path]:
    """Hold a folder against other processes and threads. The system drops the lock of a process that is killed."""
    folder = prepare_folder(path).resolve()
    with _guard:
        if folder not in _claims:
            # A study's folder and its `cases` are one, whichever of the two a writer names.
            for other in [folder / "cases", *[folder.parent] * (folder.name == "cases")]:
                if other not in _claims and (other / _LOCK).exists():
                    _release(_acquire(other))
            _claims[folder] = _Claim(_acquire(folder), threading.current_thread())
        held = _claims[folder]
        if held.thread is not threading.current_thread() and held.thread.is_alive():
            raise _busy(folder)
        held.thread, held.holders = threading.current_thread(), held.holders + 1
    try:
        yield folder
    finally:
        with _guard:
            held.holders -= 1
            if not held.holders:
                _release(_claims.pop(folder).lock)


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(folder / _LOCK, timeout=0, thread_local=False)
    with writing(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise _busy(folder) from None
    return lock


def _release(lock: filelock.BaseFileLock) -> None:
    with contextlib.suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()


def _busy(folder: Path) -> IamkitError:
    return IamkitError(f"Another study is writing to {folder}. Wait until it has finished, or choose another folder.")


def move(file: Path, target: Path) -> None:
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)


def discard(file: Path, root: Path) -> None:
    """Remove a file if it is there, and the folders below `root` that are then empty."""
    with contextlib.suppress(OSError):
        file.unlink(missing_ok=True)
        for folder in file.relative_to(root).parents[:-1]:
            (root / folder).rmdir()
