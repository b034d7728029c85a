"""Reads text files in the common encodings, and writes files atomically, so that a crash never leaves half of one."""

from __future__ import annotations

import codecs
import os
import reprlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from iamkit._basics.errors import IamkitError, warn

PathLike = str | os.PathLike[str]

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def as_path(path: PathLike) -> Path:
    """Check a path that a user has given, and expand `~` in it."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise IamkitError(f"{reprlib.repr(path)} is not a path. Name a file or folder by text or a pathlib.Path.")
    return Path(os.path.expanduser(path))


def read_text(path: PathLike, encoding: str | None = None, *, has_names: bool = True) -> str:
    """Return the text of a file, with a line feed at the end of each line whatever the file has there.

    Args:
        path: The file.
        encoding: Its encoding. By default it is detected, or else taken to be UTF-8 or, if that fails, Windows-1252.
        has_names: Whether the text has names that a wrong encoding would garble. If so, the fallback to Windows-1252
            gives a warning.
    """
    try:
        raw = as_path(path).read_bytes()
    except OSError as error:
        raise IamkitError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = encoding or _detect_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise IamkitError(f"Cannot read {path} as {encoding}: {error}. Save it as UTF-8 text.") from None
        # Digits are the same in every code page, so a wrong guess can garble a name but never a number.
        text = raw.decode("cp1252", errors="replace")
        if has_names:
            warn(f"{path} is not UTF-8 and is read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\0" in text.rstrip("\0"):
        raise IamkitError(f"{path} is not a text file. Save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # the byte-order mark, padding, and the end-of-file mark of DOS
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark states, or UTF-16 if many bytes are zero, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if raw.count(0) > len(raw) // 4:
        # In UTF-16 an ASCII character has a zero byte, which comes second if the order is little-endian.
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return None


def prepare_folder(path: PathLike) -> Path:
    """Make sure that a folder exists and is writable, and remove the partial files that dead processes left in it."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # `tempfile` will not do: on Windows it takes a refusal for a name that is taken, and tries two billion more.
        trial = _partial_file(folder)
        trial.open("xb").close()
        trial.unlink()
        for leftover in folder.glob(".iamkit-*-*.partial"):
            process_id = leftover.name.split("-")[1]
            if process_id.isdigit() and not psutil.pid_exists(int(process_id)):
                leftover.unlink(missing_ok=True)
    except OSError as error:
        raise IamkitError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose a writable folder with free space."
        ) from None
    return folder


def _partial_file(folder: Path) -> Path:
    """Return a new path for an unfinished file. It holds the process ID, so that others can tell if its writer died."""
    return folder / f".iamkit-{os.getpid()}-{uuid.uuid4().hex}.partial"


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn a refusal by the file system, such as a full disk, into an error that names `target`."""
    try:
        yield
    except OSError as error:
        raise IamkitError(
            f"Cannot write {target}: {error.strerror or error}. Choose another path or free space."
        ) from None


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once it is written in full."""
    target = as_path(path)
    partial = _partial_file(prepare_folder(target.parent))
    with writing(target):
        try:
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    """Write a file atomically."""
    with atomically(path) as partial:
        partial.write_bytes(content)
