"""Second derivatives of a problem with one path, and the local model of the loss that Newton's method takes."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np

from iamkit._basics.resources import cpu_count
from iamkit._solver.problem import Problem

FEW = 12  # parameters, up to which a Hessian by single gradients is cheap, and L-BFGS-B's memory spans them all
_MANY = 1500  # parameters, beyond which a dense factorisation costs more than a round of L-BFGS-B
_BATCH = 256  # points in one call: enough to hide the overhead of the time loop, and at most some tens of MB
_STEP = 1e-7  # of a parameter's size: near the square root of rounding, as is usual for a one-sided difference
_FIRST_DAMPING = 1e-2  # of the diagonal; Marquardt (1963) starts there too
_TRIES = 3  # a kink may be left behind, but one that stops Newton's method this often is at the optimum


class Penalty(Protocol):
    """A `Merit` that knows its own curvature."""

    def __call__(self, objective: float, excess: np.ndarray) -> tuple[float, float, np.ndarray]: ...

    def beyond_tangent(self, excess: np.ndarray, move: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return what a move of the excesses adds beyond the first order, and two derivatives of that by each."""


class Model(NamedTuple):
    """The change in the loss after a step in units of `scale`.

    The Lagrangian is quadratic and the excesses are linear in the step, so the model knows where a limit sets in.
    """

    scale: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    jacobian: np.ndarray
    excess: np.ndarray
    penalty: Penalty | None

    def change(self, step: np.ndarray, damping: float = 0.0) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the change, its gradient, and the penalty's curvature in each excess."""
        bend = self.hessian @ step + damping * step
        value, gradient = float(step @ (self.gradient + bend / 2)), self.gradient + bend
        if self.penalty is None:
            return value, gradient, np.empty(0)
        more, pull, stiffness = self.penalty.beyond_tangent(self.excess, self.jacobian @ step)
        return value + more, gradient + pull @ self.jacobian, stiffness


class HessianState:
    """What Newton's method keeps from step to step, and from one round of the augmented Lagrangian to the next.

    Attributes:
        free: The positions of the parameters whose bounds differ.
        penalty: The merit of the search in progress, if there are limits.
        stale: The Hessian must be measured before the next step.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.free = problem, problem.box.free()
        self.penalty: Penalty | None = None
        self.in_use, self.stale, self.damping, self._tries = False, True, _FIRST_DAMPING, _TRIES

    @classmethod
    def of(cls, problem: Problem) -> HessianState | None:
        """Return None where a dense Hessian cannot pay."""
        curvature = cls(problem)
        return curvature if problem.single and FEW < len(curvature.free) <= _MANY else None

    @property
    def at_hand(self) -> bool:
        return self._tries > 0

    def take_up(self) -> None:
        """Use Newton steps from now on. The first costs a compilation, so only a slow search asks for them."""
        self.in_use = self.at_hand

    def set_aside(self) -> None:
        self.in_use, self.stale, self.damping, self._tries = False, True, _FIRST_DAMPING, self._tries - 1

    def _prices(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the excesses and their multipliers."""
        if self.penalty is None:
            return np.empty(0), np.empty(0)
        excess = self._problem.excess(x)
        return excess, self.penalty(0.0, excess)[2]

    def measure(self, x: np.ndarray) -> bool:
        """Take the Lagrangian's Hessian and the excesses' Jacobian by differences. Return whether that worked."""
        if found := differences(self._problem, x, 1.0, self._prices(x)[1]):
            (self._hessian, self._jacobian), self.stale = found, False
        return bool(found)

    def model(self, x: np.ndarray, gradient: np.ndarray, scale: np.ndarray) -> Model:
        """Return the model around `x`, in units that let one damping serve early and late years (Marquardt 1963)."""
        (excess, prices), gradient, jacobian = self._prices(x), gradient[self.free], self._jacobian
        # Where the loss is nearly linear, the forces on a parameter set its unit; they are summed before they cancel.
        forces = abs(gradient - prices @ jacobian) + prices @ abs(jacobian)
        diagonal = np.maximum(abs(self._hessian.diagonal()), forces / self._problem.box.size(x)[self.free])
        unit = np.maximum(diagonal, 1e-8 / scale[self.free] ** 2) ** -0.5  # the floor is for one that does nothing
        return Model(unit, gradient * unit, self._hessian * unit * unit[:, None], jacobian * unit, excess, self.penalty)


def differences(
    problem: Problem, x: np.ndarray, weight: float, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the Lagrangian's Hessian and the excesses' Jacobian in the free parameters, if they can be had."""
    box, free = problem.box, problem.box.free()
    count, size, room = len(free), box.size(x)[free], np.minimum(x - box.lower, box.upper - x)[free]
    # A bound may be a pole, as no savings are once capital has decayed. Beside one, the distance to it is the scale.
    steps = np.where(room > 0, np.clip(room / 1e3, 1e-12 * size, _STEP * size), _STEP * size)
    steps = x[free] + np.where(x[free] + steps <= box.upper[free], steps, -steps) - x[free]  # as they are rounded
    # Batches of one size share a compilation. The spare rows hold `x` itself, which so gets the same rounding.
    batches = count // _BATCH + 1
    points = np.tile(x, (batches * (count // batches + 1), 1))
    points[np.arange(count), free] += steps
    work = functools.partial(problem.gradients, weight=weight, multipliers=multipliers)
    try:
        with ThreadPoolExecutor(cpu_count()) as pool:
            parts = list((pool.map if batches > 1 else map)(work, np.split(points, batches)))
    except Exception:  # one path needs no batching, so a plug-in may lack it, as with a call to outside code
        return None
    gradients, excesses = (np.concatenate(part) for part in zip(*parts, strict=True))
    if not (np.isfinite(gradients).all() and np.isfinite(excesses).all()):
        return None
    hessian = (gradients[:count] - gradients[count]).take(free, axis=1) / (2 * steps[:, None])
    return hessian + hessian.T, (excesses[:count] - excesses[count]).T / steps
