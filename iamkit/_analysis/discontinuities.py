"""Finds where a function's slopes do not account for its changes. Kinks and steep stretches pass."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

NARROW = 1e-9  # the share of a walk within which a change counts as a jump
_HALVINGS = 10  # over which its size must hold: that of a kink or a cusp shrinks, that of a pole grows


class Point(NamedTuple):
    """A place on a walk, with the function's values and their slopes along the walk."""

    at: float
    values: np.ndarray
    slopes: np.ndarray


def beyond_slopes(start: Point, end: Point) -> np.ndarray:
    """Return how far each change lies outside the range that the slopes at both ends allow."""
    change, steps = end.values - start.values, (end.at - start.at) * np.array([start.slopes, end.slopes])
    return change - np.clip(change, steps.min(axis=0), steps.max(axis=0))


def unexplained(start: Point, end: Point, floor: np.ndarray | float) -> np.ndarray:
    """Return the share of each value by which the trapezoid rule misses its change; `floor` adds to the value."""
    with np.errstate(all="ignore"):
        missed = end.values - start.values - (end.at - start.at) * (start.slopes + end.slopes) / 2
        return np.nan_to_num(abs(missed) / (abs(start.values) + abs(end.values) + floor), posinf=0)


def jumps(
    walk: Callable[[float], Point], points: Sequence[Point], floor: np.ndarray | float, least: float, budget: int
) -> Iterator[tuple[Point, Point]]:
    """Yield the two sides of each jump of more than the share `least`, the largest first.

    The stretch with the most unexplained change is halved again and again. `budget` limits the halvings that
    explain some of it.
    """
    narrow, order = NARROW * abs(points[-1].at - points[0].at), itertools.count()
    waiting: list[tuple[float, int, int, Point, Point]] = []

    def add(start: Point, end: Point, before: float = 0.0, held: int = 0) -> bool:
        finite = np.isfinite(start.values).all() and np.isfinite(end.values).all()
        size = unexplained(start, end, floor).max(initial=0) if finite else 0.0
        holds = 0.97 * before < size < 1.03 * before
        if size > least:
            heapq.heappush(waiting, (-size, next(order), held + 1 if holds else 0, start, end))
        return holds

    for start, end in itertools.pairwise(points):
        add(start, end)
    while waiting and budget > 0:
        size, _, held, start, end = heapq.heappop(waiting)
        if end.at - start.at > narrow:
            middle = walk((start.at + end.at) / 2)
            budget -= not (add(start, middle, -size, held) | add(middle, end, -size, held))
        elif held >= _HALVINGS:
            yield start, end
