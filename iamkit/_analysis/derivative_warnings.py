"""Checks derivatives against finite differences, and warns of jumps and of parameters that have no effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from iamkit._analysis.discontinuities import Point, change_beyond_slopes
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.declared_jumps import declared_jumps
from iamkit._assembly.unused_settings import overridden, warn_overridden
from iamkit._basics.errors import warn
from iamkit._basics.field import in_range

_RELATIVE_STEP = 0.05  # of a parameter's value: wide enough for some paths of a sample to cross a threshold
_MAX_CHECKED_SEPARATELY = 6  # more parameters than this are moved together, since each move costs a run
_BISECTIONS = 24  # of the step, to close in on one jump
_REMEDY = "Compare runs with `sweep`, smooth the threshold, or let an iamkit.Feedback declare the event by its hazard."


class Evaluation(NamedTuple):
    """The value of a variable, and its derivatives with the parameters on the first axis."""

    value: np.ndarray
    derivatives: np.ndarray


Evaluate: TypeAlias = Callable[[np.ndarray], Evaluation]
"""A function from a vector of parameters to the value and the derivatives there."""


def is_time(unit: str | None) -> bool:
    """Say whether a parameter is a date or a duration, with which results move from step to step."""
    return unit is not None and unit.lower().removeprefix("calendar ") in ("yr", "year", "years", "a", "decade")


def warn_about_derivatives(
    assembly: Assembly,
    variable: str,
    parameters: Mapping[str, ArrayLike],
    evaluation: Evaluation,
    evaluate: Evaluate,
    named: bool,
) -> None:
    """Warn if a variable jumps close to the parameters, or does not depend on one that the user named.

    Args:
        assembly: The scenario's assembly.
        variable: The name of the variable that was differentiated.
        parameters: The values at which it was differentiated, by dotted path.
        evaluation: Its value and derivatives there.
        evaluate: Gives its value and derivatives at other values of the parameters.
        named: Whether the user named the parameters, as opposed to taking all by default.
    """
    discontinuous = declared_jumps(assembly)
    if discontinuous:
        warn(f"{', '.join(discontinuous)} has jumps, whose effect on {variable} these derivatives leave out. {_REMEDY}")
    overridden_paths = overridden(assembly, parameters) if named else {}
    warn_overridden(overridden_paths)
    if discontinuous:
        return

    metadata = {field.path: field.attribute.metadata for field in assembly.fields()}
    paths = [path for path in parameters if path not in overridden_paths]
    if not named:
        paths = [path for path in paths if not is_time(metadata[path].get("unit"))]
    steps = np.concatenate([_step(value, metadata[path].get("limits", {})) for path, value in parameters.items()])
    without_effect, with_jumps = _check_by_differences(paths, parameters, steps, evaluation, evaluate)

    if named and without_effect:
        warn(
            f"{variable} does not depend on {', '.join(without_effect)} here: the derivative is 0, and a change of "
            f"{_RELATIVE_STEP:.0%} moves nothing. Look for a policy, plug-in or bound that overrides it, or choose "
            "another variable."
        )
    if with_jumps:
        which = ", ".join(with_jumps) if len(with_jumps) <= _MAX_CHECKED_SEPARATELY else "the parameters"
        warn(
            f"{variable} jumps within {_RELATIVE_STEP:.0%} of {which}, and these derivatives leave that out. {_REMEDY}"
        )


def _step(value: ArrayLike, limits: Mapping[str, float]) -> np.ndarray:
    """Return the step for each entry of a parameter: up if its range allows that, otherwise down, otherwise 0."""
    values = np.ravel(value)
    size = _RELATIVE_STEP * np.where(values == 0, 0.01, abs(values))
    down = np.where(in_range(values - size, limits), -size, 0.0)
    return np.where(in_range(values + size, limits), size, down)


def _check_by_differences(
    paths: list[str], parameters: Mapping[str, ArrayLike], steps: np.ndarray, evaluation: Evaluation, evaluate: Evaluate
) -> tuple[list[str], list[str]]:
    """Move the parameters at `paths` by their steps. Return those that have no effect, and those that meet a jump."""
    x = np.concatenate([np.ravel(value) for value in parameters.values()])
    path_of_entry = np.repeat(list(parameters), [np.size(value) for value in parameters.values()])
    zero_derivative = [path for path in paths if not evaluation.derivatives[path_of_entry == path].any()]
    if len(paths) <= _MAX_CHECKED_SEPARATELY:
        groups = [[path] for path in paths]
    else:
        groups = [zero_derivative, [path for path in paths if path not in zero_derivative]]

    def point_along(direction: np.ndarray, distance: float) -> Point:
        there = evaluation if distance == 0 else evaluate(x + distance * direction)
        directional_derivative = np.tensordot(direction, there.derivatives, 1)
        return Point(distance, np.ravel(there.value), np.ravel(directional_derivative))

    without_effect = []
    with_jumps = []
    for group in groups:
        if not group:
            continue
        point_at = partial(point_along, steps * np.isin(path_of_entry, group))
        start, end = point_at(0.0), point_at(1.0)
        if group[0] in zero_derivative and np.array_equal(start.values, end.values):
            without_effect += group
        elif _has_jump(point_at, start, end):
            with_jumps += group
    return without_effect, with_jumps


def _has_jump(point_at: Callable[[float], Point], start: Point, end: Point) -> bool:
    """Say whether there is a jump between two points, by bisecting towards the change that slopes do not explain."""
    if not (np.isfinite(end.values).all() and np.isfinite(end.slopes).all()):
        return False
    change = abs(end.values - start.values).max()
    magnitude = abs(start.values).max() + abs(end.values).max()
    # Only a jump that makes up a fair part of the change is worth the runs that it takes to be sure of it.
    if _largest_excess(start, end) <= 0.02 * change + 1e-11 * magnitude:
        return False

    excesses = []
    for _ in range(_BISECTIONS):
        middle = point_at((start.at + end.at) / 2)
        if _largest_excess(middle, end) > _largest_excess(start, middle):
            start = middle
        else:
            end = middle
        excess = _largest_excess(start, end)
        if not excess > 1e-13 * magnitude:  # rounding error, or NaN
            return False
        excesses.append(excess)
    return bool(excesses[-1] > 0.7 * excesses[-5])  # at a kink or a cusp, the excess shrinks with the interval


def _largest_excess(start: Point, end: Point) -> float:
    """Return the largest change of any value between two points that their slopes do not allow."""
    return abs(change_beyond_slopes(start, end)).max()
