"""Keeps iamkit's compiled programs on disk, for the next process.

JAX's own cache holds for the whole process, so turning it on would also change the user's programs. This one sets
nothing in JAX and follows what the user has set there. Whatever goes wrong with it costs only a compilation.
"""

from __future__ import annotations

import contextlib
import functools
import gzip
import hashlib
import os
import platform
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable
from jax.extend.backend import get_compile_options
from jax.stages import Compiled, Lowered

from iamkit._basics.program_text import spelled_out

_SUFFIX = ".iamkit"
_MAX_BYTES = 500_000_000
_UNSET = {"jax_compilation_cache_max_size": -1, "jax_persistent_cache_min_compile_time_secs": 1.0}
_USER = os.getuid() if hasattr(os, "getuid") else 0  # on Windows, every file's owner is 0 too
_PROCESSOR = ("vendor_id", "cpu family", "model", "flags", "Features", "features", "CPU ", "isa")

_thread = threading.local()


def _notice_jax_cache(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _thread.from_jax_cache = True


jax.monitoring.register_event_listener(_notice_jax_cache)


def load_or_compile(lowered: Lowered, build: Callable[[], Compiled], device: Any, facts: object) -> Compiled:
    """Return the stored program, or else build and store it. `facts` is all that decides it besides its text."""
    folder = _folder()
    if folder is None or (text := spelled_out(lowered)) is None:
        return build()
    entry = folder / f"{_key(text, device, facts)}{_SUFFIX}"
    try:
        return _load(entry, lowered, device)
    except OSError:
        pass
    except Exception:
        with contextlib.suppress(OSError):
            entry.unlink()

    start, _thread.from_jax_cache = time.perf_counter(), False
    compiled = build()
    worth_it = time.perf_counter() - start >= _chosen("jax_persistent_cache_min_compile_time_secs", 0)
    # XLA would write a program that it has loaded without its machine code.
    if worth_it and not _thread.from_jax_cache:
        with contextlib.suppress(Exception):
            _store(entry, compiled)
            _trim(folder)
    return compiled


def _chosen(setting: str, otherwise: float) -> float:
    value = jax.config.values[setting]
    return otherwise if value == _UNSET[setting] and setting.upper() not in os.environ else value


def _folder() -> Path | None:
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"] or settings["jax_compilation_cache_max_size"] == 0:
        return None
    if (chosen := settings["jax_compilation_cache_dir"]) is not None:
        return Path(chosen) if chosen and "://" not in str(chosen) else None
    with contextlib.suppress(OSError, RuntimeError):  # there may be no home
        folder, home = platformdirs.user_cache_path("iamkit"), os.path.expanduser("~")
        if folder.is_absolute() and (os.path.isdir(home) or not folder.is_relative_to(home)):
            return folder
    return None


def _key(text: str, device: Any, facts: object) -> str:
    settings = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
    flags = get_compile_options(1, 1).SerializeAsString()  # those in force, since XLA reads XLA_FLAGS only once
    compiler = jax.__version__, jaxlib.__version__, device.client.platform_version, flags
    machine = _USER, platform.python_version(), _processor(), device, device.device_kind
    return hashlib.sha256(f"{facts, settings, compiler, machine}{text}".encode()).hexdigest()


@functools.cache
def _processor() -> tuple[object, ...]:
    """Code uses every instruction of the processor that compiled it, and unlike machines may share a home."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    kind = [line for line in lines if line.startswith(_PROCESSOR)] or [platform.node(), platform.processor()]
    return platform.system(), platform.machine(), os.cpu_count(), *kind


def _load(entry: Path, lowered: Lowered, device: Any) -> Compiled:
    with entry.open("rb") as file:
        if os.fstat(file.fileno()).st_uid != _USER:  # loading it would run another user's code
            raise PermissionError(entry)
        content = gzip.decompress(file.read())  # its checksum finds a damaged entry
    with contextlib.suppress(OSError):
        os.utime(entry)
    return serialize_executable.deserialize_and_load(
        content, lowered.in_tree, lowered.out_tree, device.client, execution_devices=[device]
    )


def _store(entry: Path, compiled: Compiled) -> None:
    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    content = gzip.compress(serialize_executable.serialize(compiled)[0], compresslevel=1)
    # Other processes see a whole entry or none. A draft that is left behind is trimmed like any entry.
    descriptor, draft = tempfile.mkstemp(_SUFFIX, "draft-", entry.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(draft, entry)
    finally:
        Path(draft).unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries = []
    for entry in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):
            if (status := entry.stat()).st_uid == _USER:
                entries.append((status.st_mtime, status.st_size, entry))
    room = _chosen("jax_compilation_cache_max_size", _MAX_BYTES)
    for _, size, entry in sorted(entries, reverse=True):
        if 0 <= room < size:
            room = 0
            entry.unlink(missing_ok=True)
        else:
            room -= size
