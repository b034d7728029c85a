"""The text of a lowered program, in a form that is the same in every process."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import re

import jax
import numpy as np
from jax.stages import Lowered

_NAME = r'@(?:[\w.$-]+|"[^"]*")'
_FUNCTION = re.compile(rf"^  func\.func \w+ ({_NAME})(.*?)^  }}$\n?", re.MULTILINE | re.DOTALL)
_CALL = re.compile(rf"\bcall ({_NAME})")


def spelled_out(lowered: Lowered) -> str | None:
    """Return all that a program does as text, or None if some of it cannot be seen."""
    text = lowered.as_text()
    # Newer JAX passes large constants as hidden arguments, and stores their values with the code.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    arguments = text.partition("@main(")[2].partition("\n")[0].count("%arg")
    # A callback is a Python function, which the text names only by its number.
    if "callback" in text or arguments != len(constants) + len(jax.tree.leaves(lowered.args_info)):
        return None
    with contextlib.suppress(TypeError):  # a random key is no plain array
        digests = [hashlib.sha256(np.asarray(each).tobytes()).hexdigest() for each in constants]
        return _without_names(text) + "".join(digests)
    return None


def _without_names(text: str) -> str:
    """Replace the name in each call by a digest of the function, and drop the functions that are called.

    Whether JAX writes a helper once or twice, and so how it numbers them, depends on what its caches still hold.
    """
    bodies = dict(_FUNCTION.findall(text))
    rest, called = _FUNCTION.sub("", text), set(_CALL.findall(text))
    named_otherwise = re.findall(_NAME, rest + _CALL.sub("", "".join(bodies.values())))
    if "@main" not in bodies or called - bodies.keys() or bodies.keys() & named_otherwise:
        return text

    @functools.cache
    def digest(name: str) -> str:
        return hashlib.sha256(_CALL.sub(lambda call: f"call {digest(call[1])}", bodies[name]).encode()).hexdigest()

    return rest + digest("@main")
