"""The end of a solve: the tolerance and the iteration budget that stop it, and the point at which it stopped."""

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
    """The point at which a solve ended, or from which the next one starts.

    Attributes:
        x: The free parameters.
        residual: The optimality residual. It is infinite if it was not measured, and NaN if `x` cannot be evaluated.
        multipliers: One multiplier for each constraint value, or an empty array if they are not known.
        violation: The largest constraint violation.
        infeasible: Whether the solver has concluded that no point meets the constraints.
    """

    x: np.ndarray
    residual: float
    multipliers: np.ndarray = attrs.field(factory=lambda: np.empty(0))
    violation: float = 0.0
    infeasible: bool = False

    @property
    def meets_limits(self) -> bool:
        return bool(self.violation <= LIMIT_TOLERANCE)

    @property
    def converged(self) -> bool:
        return bool(self.residual <= TOLERANCE and self.meets_limits)


@attrs.define
class IterationBudget:
    """Counts the iterations of all stages of a solve against one limit, and shows them as progress."""

    limit: int
    progress: Progress
    used: int = 0

    @property
    def left(self) -> int:
        return self.limit - self.used

    def spend(self) -> None:
        """Count one iteration."""
        self.used += 1
        self.progress.advance(f"iteration {self.used}")

    @contextlib.contextmanager
    def at_most(self, iterations: int) -> Iterator[None]:
        """Lower the limit for the length of a `with` block, so that the block gets at most this many iterations."""
        outer_limit = self.limit
        self.limit = min(outer_limit, self.used + iterations)
        try:
            yield
        finally:
            self.limit = outer_limit
