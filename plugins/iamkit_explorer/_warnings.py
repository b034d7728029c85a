"""Brings the library's warnings to the page.

`warnings.catch_warnings` cannot do it: it acts on all threads, and a notebook goes on working beside the explorer.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from iamkit import IamkitWarning

_here = threading.local()


class _Router:
    """Stands in for `warnings.showwarning`, and passes on what no thread of the explorer is waiting for."""

    def __init__(self, show: Any) -> None:
        self._show = show

    def __call__(self, message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        texts = getattr(_here, "texts", None)
        if texts is None or not issubclass(category, IamkitWarning | RuntimeWarning):
            self._show(message, category, *rest, **options)
        elif str(message) not in texts:
            texts.append(str(message))


@contextlib.contextmanager
def heard() -> Iterator[list[str]]:
    """Yield a list that receives the text of each warning that this thread causes."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
    # A change of the filters also makes Python forget which warnings it has given before.
    warnings.filterwarnings("always", category=IamkitWarning, module="iamkit_explorer")
    outer, _here.texts = getattr(_here, "texts", None), []
    try:
        yield _here.texts
    finally:
        _here.texts = outer
