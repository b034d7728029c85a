"""Where code comes from (iamkit's own distribution, a library, or the user), and digests of its files."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path

_LARGE_FILE = 2**20  # bytes


def package_of(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def shipped_packages() -> frozenset[str]:
    """Return the packages of iamkit's own distribution."""
    try:
        entries = metadata.distribution("iamkit").entry_points
    except metadata.PackageNotFoundError:  # it runs from a folder on the path, without being installed
        return frozenset({"iamkit"})
    return frozenset({"iamkit", *(package_of(entry.module) for entry in entries)})


@functools.cache
def library_version(package: str) -> str | None:
    """Return what identifies an installed library, or None for code that its user may be editing.

    The answer is empty for the standard library and for iamkit, whose versions count for every run anyway.
    """
    if package in sys.stdlib_module_names or package in shipped_packages():
        return ""
    location = None if package == "__main__" else _location(package)
    if location is None or not {"site-packages", "dist-packages"} & set(location.parts):
        return None
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # its distribution has another name
        return digest(*map(file_digest, files_of(package)))


def _location(package: str) -> Path | None:
    """Return the folder of a package, or the file of a single module."""
    try:
        spec = util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(location) if location else None


def files_of(package: str) -> Iterator[Path]:
    """Yield the code and the data of a package, without any results that a study wrote into it."""
    location = _location(package)
    if location is None:
        return
    if location.is_file():
        yield location
    for folder, subfolders, names in os.walk(location):
        holds_results = any(name.startswith(".iamkit") for name in names)
        visible = sorted(name for name in subfolders if not name.startswith((".", "__pycache__")))
        subfolders[:] = [] if holds_results else visible
        if not holds_results or folder == str(location):
            yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def file_digest(file: Path) -> str:
    """Return a digest of a file's content. A large file is read again only after it was written to."""
    status = file.stat()
    if status.st_size < _LARGE_FILE:
        return _read_digest(file)
    return _remembered_digest(file.resolve(), (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=256)
def _remembered_digest(file: Path, size_and_times: tuple[int, int, int]) -> str:
    return _read_digest(file)


def _read_digest(file: Path) -> str:
    if file.suffix in (".py", ".pyi", ".html", ".csv"):  # the same after a checkout on Windows
        return digest(file.read_bytes().replace(b"\r\n", b"\n"))
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest(*parts: str | bytes) -> str:
    """Return the SHA-256 of a sequence. Each part is preceded by its length, so that no two sequences read alike."""
    total = hashlib.sha256()
    for part in parts:
        total.update(b"%d:" % len(part))
        total.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
    return total.hexdigest()
