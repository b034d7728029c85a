"""The saved files of cases.

A file that is superseded is archived: it moves to `earlier/`, with the start of its fingerprint in its name. It moves
back if a case with that fingerprint is asked for again.
"""

from __future__ import annotations

import copy
import hashlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import writing
from iamkit._files.netcdf import SavedResult, is_intact, read_attributes, write_result
from iamkit._scenario.result import Result, as_saved, load
from iamkit._study.folder import EARLIER, discard, move

_CACHE_BYTES = 2**25


def file_name(name: str) -> str:
    """Return the name of a case's file, which is valid on any file system and differs for each case."""
    if re.fullmatch(r"[a-z0-9_]{4,80}", name):
        return f"{name}.nc"
    # The hash keeps apart names that differ only in case or punctuation.
    readable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "case"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.nc"


def reuse(file: Path, fingerprint: str) -> dict[str, Any] | None:
    """Put the saved case with this fingerprint at `file` and return its attributes, or return None if there is none.

    Any other file at that path is archived.
    """
    attributes = _attributes_if_reusable(file, fingerprint)
    if attributes is not None:
        return attributes
    if file.is_file():
        _archive(file)
    archived = _archive_path(file, fingerprint)
    attributes = _attributes_if_reusable(archived, fingerprint)
    if attributes is not None:
        move(archived, file)
        discard(archived, file.parent)  # removes `earlier/` if it is now empty
    return attributes


def save(result: Result, file: Path) -> SavedResult:
    """Write a case, remove an archived copy with the same fingerprint, and return what the file holds."""
    saved = write_result(as_saved(result), file)
    discard(_archive_path(file, result.data.attrs["fingerprint"]), file.parent)
    return saved


def load_case(file: Path, fingerprint: str | None) -> Result:
    """Load the case with this fingerprint from `file`, or from the archive if it has been superseded since.

    A fingerprint of None accepts whatever case is there.
    """
    for candidate in (file, _archive_path(file, fingerprint or "")):
        if candidate.is_file():
            result = load(candidate)
            if fingerprint is None or fingerprint == result.data.attrs.get("fingerprint"):
                return result
    raise IamkitError(f"{file} was removed or replaced after its case ran. Run the study again.")


def archive_other_cases(folder: Path, current: Collection[Path]) -> None:
    """Archive the cases whose files are not among `current`. A file that no study named is the user's, and stays."""
    for file in sorted(folder.glob("*.nc")):
        if file in current:
            continue
        case_name = str(read_attributes(file).get("case", ""))
        if file.name == file_name(case_name):
            _archive(file)


def _attributes_if_reusable(file: Path, fingerprint: str) -> dict[str, Any] | None:
    """Return the attributes of a file if it is intact and has this fingerprint. An empty fingerprint matches none."""
    if not fingerprint or not is_intact(file):
        return None
    attributes = read_attributes(file)
    return attributes if attributes.get("fingerprint") == fingerprint else None


def _archive_path(file: Path, fingerprint: str) -> Path:
    return file.parent / EARLIER / f"{file.stem}.{fingerprint[:16]}.nc"


def _archive(file: Path) -> None:
    """Move a file to `earlier/`. If it is damaged or has no fingerprint, the hash of its bytes stands in for one."""
    fingerprint = str(read_attributes(file).get("fingerprint")) if is_intact(file) else ""
    if not re.fullmatch(r"[0-9a-f]{64}", fingerprint):
        with writing(file), file.open("rb") as content:
            fingerprint = hashlib.file_digest(content, "sha256").hexdigest()
    move(file, _archive_path(file, fingerprint))


class _FileStatus(NamedTuple):
    """The properties of a file that change when it is replaced or edited."""

    inode: int
    size: int
    modified_ns: int


def _file_status(file: Path) -> _FileStatus | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return _FileStatus(status.st_ino, status.st_size, status.st_mtime_ns)


class ResultCache:
    """Copies in memory of results that were just saved, since reading a file takes longer than running a small case.

    The cache takes results until it holds `_CACHE_BYTES`. A copy is used only while its file is unchanged.
    """

    def __init__(self) -> None:
        self._entries: dict[Path, tuple[_FileStatus, SavedResult]] = {}
        self._free_bytes = _CACHE_BYTES

    def add(self, file: Path, saved: SavedResult) -> None:
        if saved.data.nbytes > self._free_bytes:
            return
        status = _file_status(file)
        if status is not None:
            self._free_bytes -= saved.data.nbytes
            self._entries[file] = status, copy.deepcopy(saved)  # a view would keep larger arrays alive

    def get(self, file: Path) -> Result | None:
        if file not in self._entries:
            return None
        status, saved = self._entries[file]
        if status != _file_status(file):
            return None
        return Result(*copy.deepcopy(saved))
