"""Finds the paths that fail under a policy, and a start under which few do."""

from __future__ import annotations

import numpy as np

from iamkit._solver.problem import Problem

# Shares of a field's typical size: both ways and ever further. −0.9 is there for a parameter that must stay positive.
_TRIAL_STEPS = (0.25, -0.25, 0.5, -0.5, 1.0, -0.9, -1.0, 3.0)


def failed_paths(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return for each path whether any of its outputs is not finite under the policy `x`."""
    finite = [np.isfinite(array).reshape(len(array), -1).all(axis=1) for array in problem.outputs(x).values()]
    return ~np.all(finite, axis=0)


def safe_start(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move one field of `x` at a time so that fewer paths fail. Return the best policy, and which paths still fail."""
    box = problem.box
    failed = failed_paths(problem, x)
    for block in box.blocks():
        origin = x
        indices = block.ravel()
        for step in _TRIAL_STEPS:
            if not failed.any():
                return x, failed
            trial = origin.copy()
            trial[indices] += step * box.typical_size(origin)[indices]
            trial = box.clip(trial)
            failed_in_trial = failed_paths(problem, trial)
            if failed_in_trial.sum() < failed.sum():
                x, failed = trial, failed_in_trial
    return x, failed
