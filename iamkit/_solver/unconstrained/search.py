"""What all methods share: scaling, the record of evaluations, and the test of optimality."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.unconstrained.convergence import simplex_minimum
from iamkit._solver.unconstrained.hessian import HessianState

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Point(NamedTuple):
    x: np.ndarray
    loss: float  # relative to the first point of the search
    gradient: np.ndarray


class Search:
    """One minimisation in progress.

    Attributes:
        best: The lowest point so far.
        scale: For each parameter, the change that has unit curvature.
        curvature: Second derivatives of the same loss, if they can be had.
    """

    def __init__(
        self, loss: Loss, box: Box, x: np.ndarray, budget: IterationBudget, scale: np.ndarray | None = None
    ) -> None:
        self.loss, self.box, self.budget = loss, box, budget
        self.curvature: HessianState | None = None
        self._measured, gradient = loss(x)
        self.valid = bool(np.isfinite(self._measured) and np.isfinite(gradient).all())
        self.best = Point(x, 0.0, gradient)
        self.recent = deque([self.best], maxlen=40)  # two failed line searches' worth, for the bundle test
        self.scale = box.size(x) if scale is None else scale
        if scale is None and self.valid:
            self.rescale()

    def evaluate(self, x: np.ndarray, far: bool = False) -> Point | None:
        """Return the point at `x`, or None if a path fails there.

        A `far` point is forgotten unless it is better, lest it displace those that prove a kink optimal.
        """
        if np.array_equal(x, self.best.x):
            return self.best
        measured, gradient = self.loss(x)
        if not (np.isfinite(measured) and np.isfinite(gradient).all()):
            return None
        # Near an optimum rounding hides changes in the loss, but the gradients still show them.
        change, integrated = measured - self._measured, (gradient + self.best.gradient) @ (x - self.best.x) / 2
        if abs(change - integrated) < 2e-14 * abs(measured):  # a hundred roundings, as in a sum over the steps
            change = integrated
        point = Point(x, self.best.loss + change, gradient)
        if change < 0 or not far:
            self.recent.append(point)
        if change < 0:
            self.best, self._measured = point, measured
        return point

    def recentre(self) -> None:
        """Measure losses from the best point, so that tiny gains stay representable."""
        self.recent = deque((p._replace(loss=p.loss - self.best.loss) for p in self.recent), self.recent.maxlen)
        self.best = self.best._replace(loss=0.0)

    def rescale(self) -> None:
        """Estimate each parameter's curvature from one more gradient for each field.

        Along an array the probe alternates in sign, so the smooth pull of neighbours cancels.
        """
        x, _, gradient = self.best
        box, size = self.box, self.box.size(x)
        curvature = np.zeros_like(x)
        for block in box.blocks():
            at = block.ravel()
            step = np.zeros_like(x)
            # Near the cube root of rounding, as is usual for a difference of gradients.
            step[at] = 1e-5 * size[at] * (-1.0) ** np.indices(block.shape).sum(axis=0).ravel()
            step = np.where(box.clip(x + step) == x + step, step, -step)
            change = self.loss(box.clip(x + step))[1] - gradient
            at = at[step[at] != 0]
            curvature[at] = np.nan_to_num(abs(change[at] / step[at]))
        # Where the loss is nearly linear, a unit step should still be a sensible one.
        curvature = np.maximum(curvature, abs(gradient) / np.where(size > 0, size, 1))
        # A parameter with neither slope nor curvature keeps its size as its scale.
        self.scale = np.where(curvature > 1e-30, 1 / np.sqrt(np.maximum(curvature, 1e-30)), np.maximum(size, 1e-8))

    def projected(self, gradient: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """Return the scaled gradient at the best point, cut short where a bound stops the descent."""
        x, scale = self.best.x, self.scale if scale is None else scale
        return np.clip(gradient * scale, (x - self.box.upper) / scale, (x - self.box.lower) / scale)

    def slope(self, scale: np.ndarray | None = None) -> float:
        return float(abs(self.projected(self.best.gradient, scale)).max())

    def bundle(self, reach: float = 1.0) -> tuple[np.ndarray, float]:
        """Return a scaled step and a residual that also hold at a kink, where no single gradient vanishes.

        This is the bundle test (Lemaréchal 1978): some mix of nearby gradients must vanish, and each is charged for
        how far its tangent plane passes below the best point.
        """
        x, loss, gradient = self.best
        points = [self.best, *self.recent]
        errors = np.array([abs(loss - p.loss - p.gradient @ (x - p.x)) for p in points])
        gradients = np.array([p.gradient * self.scale for p in points]).T
        # Bounds enter as the normals of those that are reached.
        pushes = self.projected(gradient) != gradient * self.scale
        gradients[pushes] = np.array([self.projected(p.gradient)[pushes] for p in points]).T
        unit = max(self.slope(), 1e-300)
        mix = simplex_minimum(gradients / unit, errors / unit**2 / reach)
        mixed = gradients @ mix
        return -reach * mixed, float(max(abs(mixed).max(), np.sqrt(2 * errors @ mix)))

    def residual(self, tolerance: float) -> float:
        slope = self.slope()
        return slope if slope <= tolerance else min(slope, self.bundle()[1])


Method = Callable[[Search, float], None]
