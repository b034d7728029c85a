"""Tells the user of derivatives what they leave out: jumps, and parameters that have no effect."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from iamkit._analysis.discontinuities import Point, beyond_slopes
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.declared_jumps import declared_jumps
from iamkit._assembly.unused_settings import overridden, warn_overridden
from iamkit._basics.errors import warn
from iamkit._basics.field import in_range

STEP = 0.05  # of a parameter's value: wide enough for some paths of a sample to cross a threshold
_ONE_BY_ONE = 6  # named parameters; more are moved together, since each move costs a run
_HALVINGS = 24  # of the step, to close in on one jump
_REMEDY = "Compare runs with `sweep`, smooth the threshold, or let an iamkit.Feedback declare the event by its hazard."

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def is_time(unit: str | None) -> bool:
    """Say whether a parameter is a date or a duration, with which results move from step to step."""
    return unit is not None and unit.lower().removeprefix("calendar ") in ("yr", "year", "years", "a", "decade")


def warn_about_derivatives(
    assembly: Assembly,
    variable: str,
    chosen: Mapping[str, Any],
    found: tuple[np.ndarray, np.ndarray],
    evaluate: Evaluate,
    named: bool,
) -> None:
    """Compare the derivatives that were `found` with a difference. `evaluate` gives them at other values."""
    if jumping := declared_jumps(assembly):
        warn(f"{', '.join(jumping)} has jumps, whose effect on {variable} these derivatives leave out. {_REMEDY}")
    reasons = overridden(assembly, chosen) if named else {}
    warn_overridden(reasons)
    if jumping:
        return
    declared = {path: attribute.metadata for path, _, attribute, _ in assembly.fields()}
    x = np.concatenate([np.ravel(value) for value in chosen.values()])
    steps = np.concatenate([_step(value, declared[path].get("limits", {})) for path, value in chosen.items()])
    owners = np.repeat(list(chosen), [np.size(value) for value in chosen.values()])
    paths = [path for path in chosen if path not in reasons and (named or not is_time(declared[path].get("unit")))]
    flat = [path for path in paths if not found[1][owners == path].any()]
    groups = [[path] for path in paths] if len(paths) <= _ONE_BY_ONE else [flat, [p for p in paths if p not in flat]]
    idle, missed = [], []
    for group in filter(None, groups):
        direction = steps * np.isin(owners, group)

        def walk(at: float, direction: np.ndarray = direction) -> Point:
            values, slopes = evaluate(x + at * direction) if at else found
            return Point(at, np.ravel(values), np.ravel(np.tensordot(direction, slopes, 1)))

        start, end = walk(0.0), walk(1.0)
        if group[0] in flat and np.array_equal(start.values, end.values):
            idle += group
        elif _misses_a_jump(walk, start, end):
            missed += group
    if named and idle:
        warn(
            f"{variable} does not depend on {', '.join(idle)} here: the derivative is 0, and a change of {STEP:.0%} "
            "moves nothing. Look for a policy, plug-in or bound that overrides it, or choose another variable."
        )
    if missed:
        which = ", ".join(missed) if len(missed) <= _ONE_BY_ONE else "the parameters"
        warn(f"{variable} jumps within {STEP:.0%} of {which}, and these derivatives leave that out. {_REMEDY}")


def _step(value: Any, limits: Mapping[str, float]) -> np.ndarray:
    """Step up where the field's range allows it, and otherwise down."""
    values = np.ravel(value)
    size = STEP * np.where(values == 0, 0.01, abs(values))
    return np.where(in_range(values + size, limits), size, -size * in_range(values - size, limits))


def _misses_a_jump(walk: Callable[[float], Point], start: Point, end: Point) -> bool:
    if not (np.isfinite(end.values).all() and np.isfinite(end.slopes).all()):
        return False
    # Only a jump that makes up a fair part of the change is worth the runs that it takes to be sure of it.
    change, size = abs(end.values - start.values), abs(start.values).max() + abs(end.values).max()
    if abs(beyond_slopes(start, end)).max() <= 0.02 * change.max() + 1e-11 * size:
        return False
    missed = []
    for _ in range(_HALVINGS):
        middle = walk((start.at + end.at) / 2)
        start, end = max((start, middle), (middle, end), key=lambda half: abs(beyond_slopes(*half)).max())
        missed.append(abs(beyond_slopes(start, end)).max())
        if not missed[-1] > 1e-13 * size:
            return False
    return bool(missed[-1] > 0.7 * missed[-5])  # at a kink or a cusp it shrinks with the step
