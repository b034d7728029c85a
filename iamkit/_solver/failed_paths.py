"""Finds the paths that fail under a policy, and a start under which few do."""

from __future__ import annotations

import numpy as np

from iamkit._solver.problem import Problem


def failed_paths(problem: Problem, x: np.ndarray) -> np.ndarray:
    outputs = problem.outputs(x).values()
    return ~np.all([np.isfinite(array).reshape(len(array), -1).all(axis=1) for array in outputs], axis=0)


def safe_start(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the policy near `x` under which the fewest paths fail, and which those are."""
    box, failed = problem.box, failed_paths(problem, x)
    for block in box.blocks():
        origin, at = x, block.ravel()
        # Both ways and ever further. −0.9 is there for a parameter that must stay positive.
        for share in (0.25, -0.25, 0.5, -0.5, 1.0, -0.9, -1.0, 3.0):
            if not failed.any():
                return x, failed
            trial = origin.copy()
            trial[at] += share * box.size(origin)[at]
            if (now := failed_paths(problem, box.clip(trial))).sum() < failed.sum():
                x, failed = box.clip(trial), now
    return x, failed
