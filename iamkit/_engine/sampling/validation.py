"""Finds the draws that validators and `check` methods refuse, with as few calls of that slow Python as will do.

Only the parameters that the checks read matter, and equal values get one verdict. Among continuous values,
a box of draws passes if its corners do, and is halved otherwise.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import Location, replace
from iamkit._basics.errors import IamkitError
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.sampling.read_tracking import ReadTracker


class Axis(NamedTuple):
    """An entry that varies by itself, or with `entry=()` a whole parameter. `discrete` ones leave gaps."""

    location: Location
    entry: tuple[int, ...]
    discrete: bool


class _Restart(Exception):
    """More parameters are read than was known."""


class _Validator:
    def __init__(self, assembly: Assembly, drawn: dict[Location, np.ndarray], axes: Sequence[Axis]) -> None:
        self._assembly, self._drawn, self._axes = assembly, drawn, axes
        # A few corners are checked sooner than a probe is made.
        few = len(axes) <= 4 and not any(axis.discrete for axis in axes)
        self._probe = (
            None if few else ReadTracker(assembly, tuple((at, draws.shape[1:]) for at, draws in drawn.items()))
        )
        self._read = self._probe.read if self._probe else set(drawn)
        self._verdicts: dict[bytes, str] = {}
        self._spans: dict[Axis, float] = {}

    def refused(self, paths: np.ndarray) -> Iterator[tuple[int, str]]:
        """Yield the paths that are refused. It raises `_Restart` if it must start again."""
        self._verdicts.clear()
        read = [axis for axis in self._axes if axis.location in self._read]
        groups = [paths]
        if discrete := [self._values(axis, paths) for axis in read if axis.discrete]:
            kinds = np.unique(np.hstack(discrete), axis=0, return_inverse=True)[1].ravel()
            groups = np.split(paths[kinds.argsort(kind="stable")], np.cumsum(np.bincount(kinds))[:-1])
        for group in groups:
            yield from self._box(group, [axis for axis in read if not axis.discrete])

    def _values(self, axis: Axis, paths: np.ndarray) -> np.ndarray:
        return self._drawn[axis.location][(paths, *axis.entry)].reshape(len(paths), -1)

    def _span(self, axis: Axis) -> float:
        if axis not in self._spans:
            self._spans[axis] = np.ptp(self._values(axis, np.arange(len(self._drawn[axis.location]))).sum(axis=1))
        return self._spans[axis]

    def _box(self, paths: np.ndarray, axes: list[Axis]) -> Iterator[tuple[int, str]]:
        if not axes:
            if reason := self._objection(paths[0]):
                yield from ((int(path), reason) for path in paths)
            return
        if len(paths) <= 2 ** len(axes):
            yield from ((int(path), reason) for path in paths if (reason := self._objection(path)))
            return
        own = np.column_stack([self._values(axis, paths).sum(axis=1) for axis in axes])
        corners = itertools.product(*zip(paths[own.argmin(axis=0)], paths[own.argmax(axis=0)], strict=True))
        verdicts = [not self._objection(paths[0], dict(zip(axes, corner, strict=True))) for corner in corners]
        if not (passed := np.reshape(verdicts, (2,) * len(axes))).all():
            # Halve a parameter that decides the verdict, and among those the widest.
            decides = np.array([np.diff(passed, axis=axis).any() for axis in range(passed.ndim)])
            widths = np.ptp(own, axis=0) / [self._span(axis) or 1 for axis in axes]
            for half in np.array_split(paths[own[:, np.argmax(2 * decides + widths)].argsort()], 2):
                yield from self._box(half, axes)

    def _objection(self, path: int, borrowed: dict[Axis, int] | None = None) -> str:
        """Judge a path's values, with some taken from other paths."""
        values = {at: np.array(draws[path]) for at, draws in self._drawn.items() if at in self._read}
        for axis, other in (borrowed or {}).items():
            values[axis.location][axis.entry] = self._drawn[axis.location][(other, *axis.entry)]
        key = b"".join(value.tobytes() for value in values.values())
        if key not in self._verdicts:
            self._verdicts[key] = self._verdict(path, {at: x if x.ndim else float(x) for at, x in values.items()})
        return self._verdicts[key]

    def _verdict(self, path: int, values: dict[Location, Any]) -> str:
        probing = len(values) < len(self._drawn)
        if self._probe and probing:
            passed = self._probe.passes(values)
            if len(self._read) > len(values):
                raise _Restart
            if passed:
                return ""
        values = {at: draws[path] for at, draws in self._drawn.items()} | values
        try:
            attrs.evolve(self._assembly, parts=replace(self._assembly.parts, values, validate=True)).check()
        except IamkitError as error:
            return str(error).removesuffix(".")
        if probing:  # a tripwire itself was refused, so nothing is known about what is read
            self._read.update(self._drawn)
            raise _Restart
        return ""


def invalid_draws(
    assembly: Assembly, drawn: dict[Location, np.ndarray], axes: Sequence[Axis], paths: np.ndarray
) -> dict[int, str]:
    """Return the reason for each of these paths that would be refused as plain numbers."""
    judge = _Validator(assembly, drawn, axes)
    # What there is to say about the scenario was said when it was made.
    with collect_warnings(UserWarning, RuntimeWarning):
        while len(paths):
            try:
                return dict(judge.refused(paths))
            except _Restart:
                continue
    return {}
