"""The output folder of a study: a lock that admits one writer at a time, and moving and removing files in it."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

import attrs
import filelock

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, prepare_folder, writing

EARLIER = "earlier"  # the subfolder to which superseded files move
_LOCK_FILE = ".iamkit.lock"


@attrs.define
class _FolderLock:
    """A re-entrant lock on a folder.

    Attributes:
        file_lock: The lock that keeps other processes out.
        owner: The thread of this process that may write.
        depth: The number of `lock_folder` blocks that are open.
    """

    file_lock: filelock.BaseFileLock
    owner: threading.Thread
    depth: int = 0


_locks: dict[Path, _FolderLock] = {}
_locks_mutex = threading.RLock()


@contextlib.contextmanager
def lock_folder(path: PathLike) -> Iterator[Path]:
    """Lock a folder against other processes and threads, and yield its resolved path.

    The folder is made if need be. The thread that holds the lock may take it again, and any other writer gets an
    `IamkitError` at once. The operating system releases the lock of a process that is killed.
    """
    folder = prepare_folder(path).resolve()
    thread = threading.current_thread()
    with _locks_mutex:
        if folder not in _locks:
            _check_related_folders(folder)
            _locks[folder] = _FolderLock(_acquire(folder), thread)
        lock = _locks[folder]
        if lock.owner is not thread and lock.owner.is_alive():
            raise _busy_error(folder)
        lock.owner = thread
        lock.depth += 1
    try:
        yield folder
    finally:
        with _locks_mutex:
            lock.depth -= 1
            if lock.depth == 0:
                _release(_locks.pop(folder).file_lock)


def _check_related_folders(folder: Path) -> None:
    """Raise if another process has locked the folder's subfolder `cases`, or the study whose `cases` it is."""
    related = [folder / "cases"]
    if folder.name == "cases":
        related.append(folder.parent)
    for other in related:
        if other not in _locks and (other / _LOCK_FILE).exists():
            _release(_acquire(other))


def _acquire(folder: Path) -> filelock.BaseFileLock:
    lock = filelock.FileLock(folder / _LOCK_FILE, timeout=0, thread_local=False)
    with writing(folder):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise _busy_error(folder) from None
    return lock


def _release(lock: filelock.BaseFileLock) -> None:
    with contextlib.suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()


def _busy_error(folder: Path) -> IamkitError:
    return IamkitError(f"Another study is writing to {folder}. Wait until it has finished, or choose another folder.")


def move(file: Path, target: Path) -> None:
    """Move a file to `target`, making the folders above it and replacing a file that is there."""
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)


def discard(file: Path, root: Path) -> None:
    """Remove a file if it is there, and the folders below `root` that are then empty."""
    with contextlib.suppress(OSError):
        file.unlink(missing_ok=True)
        for folder in file.relative_to(root).parents[:-1]:
            (root / folder).rmdir()  # fails, and so ends the loop, at the first folder that is not empty
