"""Where code comes from: iamkit's own distribution, a library, or the user."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path

import psutil

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "optax", "pandas", "xarray", "pint", "iam-units")


@functools.cache
def shipped() -> frozenset[str]:
    entries = metadata.distribution("iamkit").entry_points
    return frozenset({"iamkit", *(entry.module.partition(".")[0] for entry in entries)})


@functools.cache
def installation() -> tuple[dict[str, str], str]:
    """Return the versions that every case depends on, and a mark if iamkit's files have changed under this process."""
    files = [file for package in sorted(shipped()) for file in files_of(package)]
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    versions |= {"iamkit": digest(*map(content, files)), "Python": "{}.{}".format(*sys.version_info)}
    started = psutil.Process().create_time() + 1  # it is known to a second
    return versions, f"{os.getpid()} {started}" * any(file.stat().st_mtime > started for file in files)


@functools.cache
def library_version(package: str) -> str | None:
    """Return what identifies an installed library, or None for code that its user may be editing."""
    if package in sys.stdlib_module_names or package in shipped():
        return ""
    if package == "__main__" or (place := _place(package)) is None:
        return None
    if not {"site-packages", "dist-packages"} & set(place.parts):
        return None
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return digest(*map(content, files_of(package)))


def _place(package: str) -> Path | None:
    try:
        spec = util.find_spec(package)
    except (ImportError, ValueError):
        return None
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place) if place else None


def files_of(package: str) -> Iterator[Path]:
    """Yield the code and the data of a package, without any results that were written into it."""
    if (place := _place(package)) is None:
        return
    if place.is_file():
        yield place
    for folder, folders, names in os.walk(place):
        results = any(name.startswith(".iamkit") for name in names)
        folders[:] = [] if results else sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        if not results or folder == str(place):
            yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def content(file: Path) -> str:
    if file.suffix in (".py", ".pyi", ".html", ".csv"):  # the same after a checkout on Windows
        return digest(file.read_bytes().replace(b"\r\n", b"\n"))
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(b"%d:" % len(part) + (part.encode(errors="backslashreplace") if isinstance(part, str) else part))
    return total.hexdigest()
