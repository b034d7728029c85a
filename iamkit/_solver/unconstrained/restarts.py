"""Restarts a local method from any better point that is found by probing further away.

A clipped rule is flat once it is clipped everywhere, and a threshold in a model makes a local optimum. No local test
tells either from the best point.
"""

from __future__ import annotations

import numpy as np

from iamkit._solver.problem import Box
from iamkit._solver.unconstrained.convergence import Point
from iamkit._solver.unconstrained.hessian import FEW_PARAMETERS
from iamkit._solver.unconstrained.search import Method, Search

FEW_PATHS = 64  # up to this many paths, wide probing costs less than the solve
_MAX_RESTARTS = 3  # each needs a better basin than the last


def minimize_with_restarts(method: Method, search: Search, tolerance: float, probe_widely: bool = False) -> None:
    """Run a method, and run it again whenever a distant probe finds a better point.

    With `probe_widely`, each parameter is also probed by itself, which is worthwhile only if evaluations are cheap.
    """
    method(search, tolerance)
    for _ in range(_MAX_RESTARTS):
        search.recentre()
        origin = search.best
        for step in _probe_steps(origin, search.box, probe_widely):
            search.evaluate(search.box.clip(origin.x + step), distant=True)
        improved = search.best.loss < -(tolerance**2)  # by more than a converged search may leave
        if not improved:
            return
        search.rescale()
        method(search, tolerance)


def _probe_steps(origin: Point, box: Box, probe_widely: bool) -> list[np.ndarray]:
    """Return the steps to try. They move only fields with few entries, such as the coefficients of a rule."""
    x = origin.x
    in_small_field = np.concatenate([np.full(block.size, block.size <= FEW_PARAMETERS) for block in box.blocks()])

    # Part of the way back to the start.
    steps = [fraction * in_small_field * (box.start - x) for fraction in (0.25, 0.5, 0.75)]

    # On a plateau, steps around the parameter's size, which may change its sign, and smaller orders of magnitude.
    on_plateau = in_small_field & (origin.gradient == 0) & (box.lower < box.upper)
    if on_plateau.any():
        size = box.typical_size(x)
        for sign in (1, -1):
            steps += [sign * fraction * on_plateau * size for fraction in (0.5, 0.9, 1.1, 1.5, 3)]
        steps += [on_plateau * (box.start / 10**power - x) for power in range(1, 5)]

    if probe_widely and in_small_field.all():
        for unit_vector in np.eye(len(x)):
            for sign in (1, -1):
                steps += [sign * fraction * x * unit_vector for fraction in (0.05, 0.1, 0.2, 0.3)]
    return steps
