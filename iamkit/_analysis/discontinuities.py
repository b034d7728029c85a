"""Finds the jumps of a function along a line, by adaptive bisection.

A jump is a change that the function's slopes do not explain and that keeps its size as the interval around it shrinks.
At a kink, at a cusp and on a steep stretch the unexplained change shrinks with the interval, and at a pole it grows.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

_MIN_WIDTH = 1e-9  # as a fraction of the whole line: an interval this narrow is not bisected further
_STEADY_BISECTIONS = 10  # the number of bisections in a row over which a jump must keep its size


class Point(NamedTuple):
    """A point on a line through the arguments of a function.

    Attributes:
        at: The position along the line.
        values: The function's values there.
        slopes: Their derivatives along the line.
    """

    at: float
    values: np.ndarray
    slopes: np.ndarray


class _Interval(NamedTuple):
    """An entry of the priority queue. Tuples sort by their first fields, so the largest error comes out first."""

    negative_error: float
    tie_breaker: int
    steady_bisections: int
    start: Point
    end: Point


def change_beyond_slopes(start: Point, end: Point) -> np.ndarray:
    """Return how far the change of each value lies outside the range that the slopes at both ends predict."""
    change = end.values - start.values
    predicted = (end.at - start.at) * np.array([start.slopes, end.slopes])
    return change - np.clip(change, predicted.min(axis=0), predicted.max(axis=0))


def trapezoid_error(start: Point, end: Point, floor: np.ndarray | float) -> np.ndarray:
    """Return the relative error with which the trapezoid rule over the slopes predicts the change of each value.

    The error is relative to the magnitudes of the value at both ends plus `floor`, which guards values near 0.
    """
    with np.errstate(all="ignore"):
        error = end.values - start.values - (end.at - start.at) * (start.slopes + end.slopes) / 2
        return np.nan_to_num(abs(error) / (abs(start.values) + abs(end.values) + floor), posinf=0)


def find_jumps(
    point_at: Callable[[float], Point],
    points: Sequence[Point],
    floor: np.ndarray | float,
    min_size: float,
    budget: int,
) -> Iterator[tuple[Point, Point]]:
    """Yield the points on both sides of each jump, the largest first.

    The interval with the largest `unexplained` error is bisected again and again.

    Args:
        point_at: Evaluates the function at a position along the line.
        points: The points that divide the line into its first intervals, in ascending order.
        floor: As in `unexplained`.
        min_size: The relative size that a jump must exceed.
        budget: The most bisections to spend in vain: those after which neither half keeps the size of the error.
    """
    min_width = _MIN_WIDTH * abs(points[-1].at - points[0].at)
    counter = itertools.count()
    queue: list[_Interval] = []

    def enqueue(start: Point, end: Point, parent: _Interval | None = None) -> bool:
        """Queue an interval if its error is large enough. Return whether that error is within 3 % of its parent's."""
        is_finite = np.isfinite(start.values).all() and np.isfinite(end.values).all()
        error = trapezoid_error(start, end, floor).max(initial=0) if is_finite else 0.0
        steady_bisections = 0
        if parent is not None:
            parent_error = -parent.negative_error
            if 0.97 * parent_error < error < 1.03 * parent_error:
                steady_bisections = parent.steady_bisections + 1
        if error > min_size:
            heapq.heappush(queue, _Interval(-error, next(counter), steady_bisections, start, end))
        return steady_bisections > 0

    for start, end in itertools.pairwise(points):
        enqueue(start, end)
    while queue and budget > 0:
        interval = heapq.heappop(queue)
        start, end = interval.start, interval.end
        if end.at - start.at > min_width:
            middle = point_at((start.at + end.at) / 2)
            left_is_steady = enqueue(start, middle, interval)
            right_is_steady = enqueue(middle, end, interval)
            if not (left_is_steady or right_is_steady):
                budget -= 1
        elif interval.steady_bisections >= _STEADY_BISECTIONS:
            yield start, end
