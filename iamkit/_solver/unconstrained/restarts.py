"""Restarts of a local method from better points further away."""

from __future__ import annotations

import numpy as np

from iamkit._solver.unconstrained.hessian import FEW
from iamkit._solver.unconstrained.search import Method, Search

_LOOKS = 3  # each needs a better basin than the last


def minimize_with_restarts(method: Method, search: Search, tolerance: float, cheap: bool = False) -> None:
    """Run a method, and again whenever a look further away finds a better point."""
    method(search, tolerance)
    for _ in range(_LOOKS):
        if not _look_around(search, tolerance, cheap):
            return
        search.rescale()
        method(search, tolerance)


def _look_around(search: Search, tolerance: float, cheap: bool) -> bool:
    """Look on the way back to the start, around parameters that have no slope and, if that is cheap, around all.

    A clipped rule is flat once it is clipped everywhere, and a threshold in a model makes a local
    optimum. No local test tells either from the best point.
    """
    search.recentre()
    (x, _, gradient), box = search.best, search.box
    few = np.concatenate([np.full(block.size, block.size <= FEW) for block in box.blocks()])
    steps = [share * few * (box.start - x) for share in (0.25, 0.5, 0.75)]
    # On a plateau, try steps around the parameter's size, which may change its sign, and smaller orders of magnitude.
    if (flat := few & (gradient == 0) & (box.lower < box.upper)).any():
        steps += [sign * share * flat * box.size(x) for sign in (1, -1) for share in (0.5, 0.9, 1.1, 1.5, 3)]
        steps += [flat * (box.start / 10**power - x) for power in range(1, 5)]
    if cheap and few.all():
        steps += [
            sign * share * x * unit for unit in np.eye(len(x)) for sign in (1, -1) for share in (0.05, 0.1, 0.2, 0.3)
        ]
    for step in steps:
        search.evaluate(box.clip(x + step), far=True)
    return search.best.loss < -(tolerance**2)  # more than a converged search may leave
