"""The settings of JAX that iamkit chooses. They hold for the whole process, and importing this module applies them."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

import jax
import platformdirs

_CACHE_BYTES = 100_000_000  # over a thousand programs; JAX looks at every entry whenever it adds one
_LEAST_COMPILE_SECONDS = 0.02  # JAX's own threshold of a second would leave out most of iamkit's programs
_SMALL_LOOP_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=16384"


def _compile_small_loops_whole() -> None:
    """Raise the size up to which XLA compiles a loop into one function, which only `XLA_FLAGS` can do.

    Before JAX 0.11, each operation of a larger loop runs as a task of its own, and a deterministic run takes five
    times as long.
    """
    flags = os.environ.get("XLA_FLAGS", "").strip()
    names_a_file = bool(flags) and not flags.startswith("--")  # XLA then reads its flags from that file
    if jax.__version_info__ < (0, 11) and not names_a_file and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOP_FLAG}".strip()


def _use_persistent_cache() -> None:
    """Turn on JAX's persistent compilation cache, and choose only those of its settings that the user has not."""
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"] or settings["jax_compilation_cache_max_size"] == 0:
        return
    if settings["jax_compilation_cache_dir"] is None:
        folder = _make_cache_folder()
        if folder is None:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # A limit deletes entries, so iamkit sets none on a folder that the user chose.
        _set_unless_chosen("jax_compilation_cache_max_size", _CACHE_BYTES, jax_default=-1)
        if jax.config.values["jax_compilation_cache_max_size"] > 0:
            _remove_unfinished_entries(folder)
    _set_unless_chosen("jax_persistent_cache_min_compile_time_secs", _LEAST_COMPILE_SECONDS, jax_default=1.0)


def _set_unless_chosen(setting: str, value: float, jax_default: float) -> None:
    if jax.config.values[setting] == jax_default and setting.upper() not in os.environ:
        jax.config.update(setting, value)


def _make_cache_folder() -> Path | None:
    """Return iamkit's folder for compiled programs, or None if the user cannot have one."""
    try:
        folder = platformdirs.user_cache_path("iamkit") / "jax"
        home = os.path.expanduser("~")
        if not folder.is_absolute() or (folder.is_relative_to(home) and not os.path.isdir(home)):
            return None  # an account without a home
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Loading an entry runs its code, so the folder must not be another user's.
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
            return None
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _remove_unfinished_entries(folder: Path) -> None:
    """Remove what a full disk or a killed process left. JAX would warn of it in every later run, and store no more.

    Under a size limit, JAX finishes an entry by writing its time of use into a second file.
    """
    with contextlib.suppress(OSError):
        names = set(os.listdir(folder))
        for name in names:
            if name.endswith("-cache") and f"{name.removesuffix('-cache')}-atime" not in names:
                (folder / name).unlink(missing_ok=True)


jax.config.update("jax_enable_x64", True)
_compile_small_loops_whole()
_use_persistent_cache()
