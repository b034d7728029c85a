"""The draws of uncertain parameters, and which of them would be refused as plain numbers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions import quantiles
from iamkit._basics.component import Location, replace
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import in_range


def draw(assembly: Assembly, shares: np.ndarray) -> tuple[dict[Location, np.ndarray], dict[int, str]]:
    """Return each parameter's value on every path, and the reason for each path that is invalid.

    `shares` has a row for each path, and a column for each dotted path in alphabetical order.
    """
    uncertain = assembly.uncertain
    declared: dict[str, Any] = {path: rest for path, *rest in assembly.fields()}
    drawn: dict[Location, np.ndarray] = {}
    invalid = {}
    for column, path in enumerate(sorted(uncertain)):
        location, attribute, value = declared[path]
        drawn[location] = draws = quantiles(uncertain[path], shares[:, column], np.shape(value))
        valid = in_range(draws, attribute.metadata.get("limits", {})).reshape(len(shares), -1).all(axis=1)
        for number in np.flatnonzero(~valid):
            invalid[int(number)] = f"{path} = {np.round(draws[number], 6)} is outside its valid range"

    def objection(sources: Iterable[int]) -> str:
        values = {location: draws[path] for (location, draws), path in zip(drawn.items(), sources, strict=True)}
        try:
            attrs.evolve(assembly, parts=replace(assembly.parts, values, validate=True)).check()
        except IamkitError as error:
            return str(error).removesuffix(".")
        return ""

    return drawn, invalid | dict(_refused(np.delete(np.arange(len(shares)), list(invalid)), shares, objection))


def _refused(
    paths: np.ndarray, shares: np.ndarray, objection: Callable[[Iterable[int]], str]
) -> Iterator[tuple[int, str]]:
    """Yield the paths that a check refuses. `objection` takes each parameter from the path named for it.

    Checks are slow Python, so a box of draws passes if its corners do, and is halved otherwise.
    """
    own = shares[paths]
    if len(paths) <= 2 ** own.shape[1]:
        yield from ((int(path), reason) for path in paths if (reason := objection([path] * own.shape[1])))
        return
    corners = list(itertools.product(*zip(paths[own.argmin(axis=0)], paths[own.argmax(axis=0)], strict=True)))
    passed = np.reshape([not objection(corner) for corner in corners], (2,) * own.shape[1])
    if not passed.all():
        # Halve a parameter that decides the verdict, and among those the widest.
        decides = np.array([np.diff(passed, axis=axis).any() for axis in range(passed.ndim)])
        for half in np.array_split(paths[own[:, np.argmax(decides + np.ptp(own, axis=0))].argsort()], 2):
            yield from _refused(half, shares, objection)


def dimensions(assembly: Assembly) -> int:
    """Return the number of columns of shares that `draw` needs."""
    return len(assembly.uncertain)
