"""A checksum after the last byte of a file. HDF5 ignores what follows its own data, so any reader opens the file."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import BinaryIO

_LABEL = b"\niamkit sha256 "
_SIZE = len(_LABEL) + 64
_BLOCK = 2**20


def seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_LABEL + _digest(file, path.stat().st_size))


def verify(path: Path) -> bool | None:
    """Return whether every byte is as it was sealed, or None if the file ends in no seal."""
    size = max(path.stat().st_size - _SIZE, 0)
    with path.open("rb") as file:
        file.seek(size)
        if not (end := file.read()).startswith(_LABEL):
            return None
        file.seek(0)
        return end == _LABEL + _digest(file, size)


def _digest(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    for start in range(0, size, _BLOCK):
        digest.update(file.read(min(_BLOCK, size - start)))
    return digest.hexdigest().encode()
