"""Where a solve ended."""

from __future__ import annotations

import attrs
import numpy as np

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
