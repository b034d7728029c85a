"""The files of cases. One that is superseded moves to `earlier/`, and comes back if it is asked for again."""

from __future__ import annotations

import copy
import hashlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import writing
from iamkit._files.netcdf import Saved, is_whole, read_attributes, write_result
from iamkit._scenario.result import Result, as_saved, load
from iamkit._study.folder import EARLIER, discard, move

_RECENT_BYTES = 2**25


def file_name(name: str) -> str:
    if re.fullmatch(r"[a-z0-9_]{4,80}", name):
        return f"{name}.nc"
    # The hash keeps apart names that differ only in case or punctuation.
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "case"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.nc"


def reuse(file: Path, fingerprint: str) -> dict[str, Any] | None:
    """Put the finished case at `file` and return its attributes. If there is none, leave that place empty."""
    if found := _finished(file, fingerprint):
        return found
    if file.is_file():
        _set_aside(file)
    if found := _finished(earlier := _earlier(file, fingerprint), fingerprint):
        move(earlier, file)
        discard(earlier, file.parent)
    return found


def save(result: Result, file: Path) -> Saved:
    saved = write_result(as_saved(result), file)
    discard(_earlier(file, result.data.attrs["fingerprint"]), file.parent)
    return saved


class Recent:
    """What was just saved, as far as it is small. Reading a file back takes longer than many a case."""

    def __init__(self) -> None:
        self._held: dict[Path, tuple[Any, Saved]] = {}
        self._room = _RECENT_BYTES

    def note(self, file: Path, saved: Saved) -> None:
        if saved.data.nbytes <= self._room and (stamp := _stamp(file)):
            self._room -= saved.data.nbytes
            self._held[file] = stamp, copy.deepcopy(saved)  # a view would keep larger arrays alive

    def get(self, file: Path) -> Result | None:
        stamp, saved = self._held.get(file, (None, None))
        return Result(*copy.deepcopy(saved)) if saved and stamp == _stamp(file) else None


def _stamp(file: Path) -> tuple[int, int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def fetch(file: Path, fingerprint: str | None) -> Result:
    """Load a case as it was computed, whatever has been written to its folder since."""
    for place in (file, _earlier(file, fingerprint or "")):
        if place.is_file() and fingerprint in (None, (result := load(place)).data.attrs.get("fingerprint")):
            return result
    raise IamkitError(f"{file} was removed or replaced after its case ran. Run the study again.")


def set_aside_others(folder: Path, current: Collection[Path]) -> None:
    """Move away the cases that are not among `current`. A file that no study gave its name is the user's, and stays."""
    for file in sorted(folder.glob("*.nc")):
        if file not in current and file.name == file_name(str(read_attributes(file).get("case", ""))):
            _set_aside(file)


def _finished(file: Path, fingerprint: str) -> dict[str, Any] | None:
    if fingerprint and is_whole(file) and (found := read_attributes(file)).get("fingerprint") == fingerprint:
        return found
    return None


def _earlier(file: Path, fingerprint: str) -> Path:
    return file.parent / EARLIER / f"{file.stem}.{fingerprint[:16]}.nc"


def _set_aside(file: Path) -> None:
    mark = str(read_attributes(file).get("fingerprint")) if is_whole(file) else ""
    if not re.fullmatch(r"[0-9a-f]{64}", mark):
        with writing(file), file.open("rb") as content:
            mark = hashlib.file_digest(content, "sha256").hexdigest()
    move(file, _earlier(file, mark))
