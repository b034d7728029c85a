"""Where a solve ended."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import attrs
import numpy as np

from iamkit._basics.progress import Progress
from iamkit._engine.simulate import LIMIT_TOLERANCE

TOLERANCE = 1e-6  # a gain of 5e-13 of the value of all output is left, which is near the rounding of welfare


@attrs.frozen(eq=False)
class Outcome:
    """How far a point is from stationary, at which prices, and by how much it misses a limit."""

    x: np.ndarray
    residual: float
    multipliers: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    violation: float = 0.0
    infeasible: bool = False

    @property
    def met(self) -> bool:
        return bool(self.violation <= LIMIT_TOLERANCE)

    @property
    def converged(self) -> bool:
        return bool(self.residual <= TOLERANCE and self.met)


@attrs.define
class IterationBudget:
    """Counts iterations across all stages of a solve."""

    limit: int
    progress: Progress
    used: int = 0

    @property
    def left(self) -> int:
        return self.limit - self.used

    def spend(self) -> None:
        self.used += 1
        self.progress.advance(f"iteration {self.used}")

    @contextlib.contextmanager
    def at_most(self, iterations: int) -> Iterator[None]:
        limit, self.limit = self.limit, min(self.limit, self.used + iterations)
        try:
            yield
        finally:
            self.limit = limit
