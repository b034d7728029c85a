"""A SHA-256 checksum appended to a file. HDF5 ignores what follows its own data, so any reader still opens the file."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import BinaryIO

_LABEL = b"\niamkit sha256 "
_TRAILER_BYTES = len(_LABEL) + 64  # the label, and the digest in hexadecimal
_BLOCK_BYTES = 2**20


def append_checksum(path: Path) -> None:
    with path.open("r+b") as file:
        digest = _digest(file, path.stat().st_size)  # this leaves the position at the end of the file
        file.write(_LABEL + digest)


def verify_checksum(path: Path) -> bool | None:
    """Return whether the checksum at the end of a file matches the bytes before it, or None if the file has none."""
    content_size = max(path.stat().st_size - _TRAILER_BYTES, 0)
    with path.open("rb") as file:
        file.seek(content_size)
        trailer = file.read()
        if not trailer.startswith(_LABEL):
            return None
        file.seek(0)
        return trailer == _LABEL + _digest(file, content_size)


def _digest(file: BinaryIO, size: int) -> bytes:
    """Read the next `size` bytes of a file, and return their SHA-256 digest in hexadecimal."""
    digest = hashlib.sha256()
    for start in range(0, size, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, size - start)))
    return digest.hexdigest().encode()
