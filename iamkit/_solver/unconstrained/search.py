"""The state of a minimisation within bounds, which all methods share: the points evaluated, and the scaling."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.unconstrained import convergence
from iamkit._solver.unconstrained.convergence import Point
from iamkit._solver.unconstrained.hessian import HessianState

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Returns the loss at a point, and its gradient."""

LOSS_ROUNDING = 2e-14  # relative: a hundred roundings, as in a sum over the steps
_BUNDLE_SIZE = 40  # points: two failed line searches' worth


class Search:
    """One minimisation in progress. A method advances it by calling `evaluate`.

    Attributes:
        best: The lowest point so far.
        recent: The points evaluated last, for the bundle test.
        scale: For each parameter, the change that has unit curvature. It is estimated unless it is given.
        start_is_finite: Whether the loss and its gradient are finite at the first point.
        hessian_state: Second derivatives of the same loss, if Newton's method may be used.
    """

    def __init__(
        self, loss: Loss, box: Box, x: np.ndarray, budget: IterationBudget, scale: np.ndarray | None = None
    ) -> None:
        self.loss = loss
        self.box = box
        self.budget = budget
        self.hessian_state: HessianState | None = None
        self._best_absolute_loss, gradient = loss(x)
        self.start_is_finite = bool(np.isfinite(self._best_absolute_loss) and np.isfinite(gradient).all())
        self.best = Point(x, 0.0, gradient)
        self.recent = deque([self.best], maxlen=_BUNDLE_SIZE)
        self.scale = box.typical_size(x) if scale is None else scale
        if scale is None and self.start_is_finite:
            self.rescale()

    def evaluate(self, x: np.ndarray, distant: bool = False) -> Point | None:
        """Evaluate and record the point `x`. Return None if a path fails there.

        A `distant` point is recorded only if it is better, so that it does not displace the nearby points that prove
        a kink optimal.
        """
        if np.array_equal(x, self.best.x):
            return self.best
        absolute_loss, gradient = self.loss(x)
        if not (np.isfinite(absolute_loss) and np.isfinite(gradient).all()):
            return None
        # Near an optimum rounding hides changes in the loss, but the trapezoidal rule on the gradients shows them.
        change = absolute_loss - self._best_absolute_loss
        integrated_change = (gradient + self.best.gradient) @ (x - self.best.x) / 2
        if abs(change - integrated_change) < LOSS_ROUNDING * abs(absolute_loss):
            change = integrated_change
        point = Point(x, self.best.loss + change, gradient)
        if change < 0 or not distant:
            self.recent.append(point)
        if change < 0:
            self.best = point
            self._best_absolute_loss = absolute_loss
        return point

    def recentre(self) -> None:
        """Measure losses from the best point, so that tiny gains stay representable."""
        shifted = [point._replace(loss=point.loss - self.best.loss) for point in self.recent]
        self.recent = deque(shifted, maxlen=_BUNDLE_SIZE)
        self.best = self.best._replace(loss=0.0)

    def rescale(self) -> None:
        """Set `scale` from an estimate of the Hessian's diagonal, which takes one more gradient for each field.

        Along an array the finite-difference step alternates in sign, so the smooth effect of neighbours cancels.
        """
        x, gradient, box = self.best.x, self.best.gradient, self.box
        size = box.typical_size(x)
        curvature = np.zeros_like(x)
        for block in box.blocks():
            indices = block.ravel()
            signs = (-1.0) ** np.indices(block.shape).sum(axis=0).ravel()
            step = np.zeros_like(x)
            # Near the cube root of rounding, as is usual for a difference of gradients.
            step[indices] = 1e-5 * size[indices] * signs
            step = np.where(box.clip(x + step) == x + step, step, -step)
            _, stepped_gradient = self.loss(box.clip(x + step))
            change = stepped_gradient - gradient
            moved = indices[step[indices] != 0]
            curvature[moved] = np.nan_to_num(abs(change[moved] / step[moved]))
        # Where the loss is nearly linear, a unit step should still be a sensible one.
        curvature = np.maximum(curvature, abs(gradient) / np.where(size > 0, size, 1))
        # A parameter with neither slope nor curvature keeps its size as its scale.
        self.scale = np.where(curvature > 1e-30, 1 / np.sqrt(np.maximum(curvature, 1e-30)), np.maximum(size, 1e-8))

    def projected_gradient(self) -> np.ndarray:
        """Return the scaled, projected gradient at the best point."""
        best, box = self.best, self.box
        return convergence.projected_gradient(best.gradient, best.x, box.lower, box.upper, self.scale)

    def gradient_norm(self, scale: np.ndarray | None = None) -> float:
        """Return the maximum norm of the projected gradient at the best point, under another scale if one is given."""
        if scale is None:
            scale = self.scale
        best, box = self.best, self.box
        return convergence.projected_gradient_norm(best.gradient, best.x, box.lower, box.upper, scale)

    def residual(self, tolerance: float) -> float:
        """Return the optimality residual at the best point. Unlike `gradient_norm`, it vanishes at an optimal kink."""
        return convergence.optimality_residual(self.best, self.recent, self.box, self.scale, tolerance)


Method = Callable[[Search, float], None]
"""Advances a search until its residual is within a tolerance, it stalls, or its budget is spent."""
