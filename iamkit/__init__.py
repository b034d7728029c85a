"""Integrated assessment models of climate and economy: composable, differentiable and fast.

Importing this package turns on JAX's 64-bit mode for the whole process.
"""

import os
import sys

import lazy_loader

from iamkit._basics.old_paths import register_old_paths as _register_old_paths

# JAX takes most of a second to import, which `iamkit --help` should not pay.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

__version__ = "1.1.0"

_register_old_paths()

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
