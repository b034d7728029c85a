"""Loads the pint registry of iam-units, whatever state its cache on disk is in."""

from __future__ import annotations

import atexit
import importlib
import os
import shutil
import tempfile
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pint import UnitRegistry

_CACHE = "IAM_UNITS_CACHE"
_lock = threading.Lock()


def registry() -> UnitRegistry:
    with _lock:
        try:
            return importlib.import_module("iam_units").registry
        except Exception:
            # All environments share that cache, and it points into the one that wrote it, which may be gone.
            return _with_empty_cache()


def _with_empty_cache() -> UnitRegistry:
    chosen, folder = os.environ.get(_CACHE), tempfile.mkdtemp(prefix="iamkit-units-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ[_CACHE] = folder
    try:
        return importlib.import_module("iam_units").registry
    finally:
        if chosen is None:
            del os.environ[_CACHE]
        else:
            os.environ[_CACHE] = chosen
