"""Collects the warnings of one thread. `warnings.catch_warnings` cannot do that, since it acts on all threads."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from iamkit._basics.errors import IamkitError, IamkitWarning
from iamkit._basics.process import SharedChange


class _Collector(NamedTuple):
    categories: tuple[type[Warning], ...]
    collected: list[warnings.WarningMessage]


_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())  # the innermost comes first


@contextlib.contextmanager
def collect_warnings(*categories: type[Warning]) -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings that this thread gives within a `with` block, and show none of them.

    It works like `warnings.catch_warnings(record=True)`, but leaves other threads alone. An `IamkitWarning` is
    collected whatever the warning filters say, and any other only if they let it through. Each text is listed once.

    Args:
        *categories: The classes of warning to collect. By default, `IamkitWarning`.

    Yields:
        A list that receives the warnings.

    >>> with collect_warnings() as collected:
    ...     warnings.warn("Mind this.", IamkitWarning)
    >>> [str(warning.message) for warning in collected]
    ['Mind this.']
    """
    for category in categories:
        if not (isinstance(category, type) and issubclass(category, Warning)):
            raise IamkitError(f"collect_warnings was given {category!r}. Give classes such as RuntimeWarning.")
    collector = _Collector(categories or (IamkitWarning,), [])
    with _routing:
        _put_filter_first()
        token = _collectors.set((collector, *_collectors.get()))
        try:
            yield collector.collected
        finally:
            _collectors.reset(token)


@contextlib.contextmanager
def restoring_filters() -> Iterator[None]:
    """Put the warning filters back at the end of a block that starts threads.

    Libraries use `warnings.catch_warnings`, and two threads that overlap in it can leave each other's filters behind.
    """
    with _routing:
        filters = list(warnings.filters)
        try:
            yield
        finally:
            _set_filters(filters)
            _put_filter_first()


def _collector_for(category: type) -> _Collector | None:
    return next((each for each in _collectors.get() if issubclass(category, each.categories)), None)


class _MatchesWhileCollecting(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, IamkitWarning) and _collector_for(category) is not None


class _CollectedHere(Warning, metaclass=_MatchesWhileCollecting):
    """The category of a warning filter that matches an `IamkitWarning` only in a thread that collects it."""


def _put_filter_first() -> None:
    # A change of the filters also makes Python forget which warnings it has given before.
    warnings.simplefilter("always", _CollectedHere)


def _set_filters(filters: list[Any]) -> None:
    warnings.filters[:] = filters  # type: ignore[index]  # it is a list, although its stub says Sequence


@contextlib.contextmanager
def _route_to_collectors() -> Iterator[None]:
    """Replace `warnings.showwarning` by a function that passes on only what no collector takes."""
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
        collector = _collector_for(category)
        if collector is None:
            show(message, category, filename, lineno, *rest)
        elif all(str(earlier.message) != str(message) for earlier in collector.collected):
            collector.collected.append(warnings.WarningMessage(message, category, filename, lineno))

    warnings.showwarning = route  # type: ignore[assignment]
    try:
        yield
    finally:
        if warnings.showwarning is route:  # else the user has chosen another meanwhile
            warnings.showwarning = show
        _set_filters([entry for entry in warnings.filters if entry[2] is not _CollectedHere])


_routing = SharedChange(_route_to_collectors)
