"""Second derivatives of a problem with one path, and the quadratic model of the loss that Newton's method uses."""

from __future__ import annotations

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np

from iamkit._basics.resources import cpu_count
from iamkit._solver.problem import MeritValue, Problem

FEW_PARAMETERS = 12  # up to which a Hessian by single gradients is cheap, and L-BFGS-B's memory spans them all
_MANY_PARAMETERS = 1500  # beyond which a dense factorisation costs more than a round of L-BFGS-B
_BATCH_SIZE = 256  # points in one call: enough to hide the overhead of the time loop, and at most some tens of MB
_RELATIVE_STEP = 1e-7  # near the square root of rounding, as is usual for a one-sided difference
_FIRST_DAMPING = 1e-2  # of the diagonal; Marquardt (1963) starts there too
_MAX_ATTEMPTS = 3  # a kink may be left behind, but one that stops Newton's method this often is at the optimum


class Penalty(Protocol):
    """A `Merit` function that also knows its terms of second order in the constraint values."""

    def __call__(self, objective: float, constraint_values: np.ndarray) -> MeritValue: ...

    def taylor_remainder(self, constraint_values: np.ndarray, move: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return what a move of the constraint values adds beyond the first order.

        The first and second derivatives of that remainder by each constraint value follow it.
        """


class Derivatives(NamedTuple):
    """The Hessian of the Lagrangian and the Jacobian of the constraint values, both in the free parameters."""

    hessian: np.ndarray
    jacobian: np.ndarray


class ModelValue(NamedTuple):
    """The predicted change in the loss, its gradient, and the penalty's curvature in each constraint value."""

    change: float
    gradient: np.ndarray
    penalty_curvature: np.ndarray


class QuadraticModel(NamedTuple):
    """Predicts the change in the loss after a step in units of `scale`.

    The Lagrangian is quadratic and the constraint values are linear in the step. A penalty on them is applied exactly,
    so the model is piecewise quadratic and knows where a constraint becomes active.
    """

    scale: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    jacobian: np.ndarray
    constraint_values: np.ndarray
    penalty: Penalty | None

    def evaluate(self, step: np.ndarray, damping: float = 0.0) -> ModelValue:
        """Return the prediction for a step, with `damping` added to the Hessian's diagonal."""
        gradient_change = self.hessian @ step + damping * step
        change = float(step @ (self.gradient + gradient_change / 2))
        gradient = self.gradient + gradient_change
        if self.penalty is None:
            return ModelValue(change, gradient, np.empty(0))
        remainder, slopes, curvature = self.penalty.taylor_remainder(self.constraint_values, self.jacobian @ step)
        return ModelValue(change + remainder, gradient + slopes @ self.jacobian, curvature)


class HessianState:
    """What Newton's method keeps from step to step, and from one round of the augmented Lagrangian to the next.

    Attributes:
        free: The positions of the parameters whose bounds differ.
        penalty: The merit function of the search in progress, if there are constraints.
        in_use: Whether the search takes Newton steps at present.
        stale: Whether the Hessian must be computed again before the next step.
        damping: The Levenberg–Marquardt parameter, which is added to the diagonal of the scaled Hessian.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._attempts_left = _MAX_ATTEMPTS
        self.free = problem.box.free()
        self.penalty: Penalty | None = None
        self.in_use = False
        self.stale = True
        self.damping = _FIRST_DAMPING

    @classmethod
    def of(cls, problem: Problem) -> HessianState | None:
        """Return a new state for the problem, or None if a dense Hessian would not repay its cost."""
        state = cls(problem)
        if problem.single_path and FEW_PARAMETERS < len(state.free) <= _MANY_PARAMETERS:
            return state
        return None

    @property
    def available(self) -> bool:
        """Whether Newton's method may still be tried."""
        return self._attempts_left > 0

    def enable(self) -> None:
        """Use Newton steps from now on. The first costs a compilation, so only a slow search asks for them."""
        self.in_use = self.available

    def disable(self) -> None:
        """Stop using Newton steps, and count one failed attempt."""
        self.in_use = False
        self.stale = True
        self.damping = _FIRST_DAMPING
        self._attempts_left -= 1

    def update(self, x: np.ndarray) -> bool:
        """Compute the derivatives at `x`, and return whether that worked."""
        _, multipliers = self._constraint_values_and_multipliers(x)
        derivatives = finite_differences(self._problem, x, 1.0, multipliers)
        if derivatives is None:
            return False
        self._derivatives = derivatives
        self.stale = False
        return True

    def model(self, x: np.ndarray, gradient: np.ndarray, search_scale: np.ndarray) -> QuadraticModel:
        """Return the model around `x`, in units that let one damping serve early and late years (Marquardt 1963)."""
        constraint_values, multipliers = self._constraint_values_and_multipliers(x)
        hessian, jacobian = self._derivatives.hessian, self._derivatives.jacobian
        gradient = gradient[self.free]
        size = self._problem.box.typical_size(x)[self.free]
        curvature = diagonal_curvature(self._derivatives, gradient, multipliers, size)
        # The floor is for a parameter that has no effect.
        scale = np.maximum(curvature, 1e-8 / search_scale[self.free] ** 2) ** -0.5
        return QuadraticModel(
            scale, gradient * scale, hessian * scale * scale[:, None], jacobian * scale, constraint_values, self.penalty
        )

    def _constraint_values_and_multipliers(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.penalty is None:
            return np.empty(0), np.empty(0)
        constraint_values = self._problem.constraint_values(x)
        return constraint_values, self.penalty(0.0, constraint_values).constraint_slopes


def diagonal_curvature(
    derivatives: Derivatives, gradient: np.ndarray, multipliers: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Return a curvature by which to scale each parameter, given the Lagrangian's gradient and the typical sizes.

    It is the size of the Hessian's diagonal. Where the Lagrangian is nearly linear, the gradients of the loss and of
    the constraints set it instead. They cancel at an optimum, so their absolute values are summed.
    """
    jacobian = derivatives.jacobian
    absolute_gradients = abs(gradient - multipliers @ jacobian) + multipliers @ abs(jacobian)
    return np.maximum(abs(derivatives.hessian.diagonal()), absolute_gradients / size)


def finite_differences(
    problem: Problem, x: np.ndarray, loss_weight: float, multipliers: np.ndarray
) -> Derivatives | None:
    """Return the Lagrangian's Hessian and the constraints' Jacobian by one-sided differences, or None if that fails."""
    free = problem.box.free()
    count = len(free)
    steps = _difference_steps(problem, x)
    # Batches of one size share a compilation. The spare rows hold `x` itself, which so gets the same rounding.
    batches = count // _BATCH_SIZE + 1
    points = np.tile(x, (batches * (count // batches + 1), 1))
    points[np.arange(count), free] += steps

    evaluate = functools.partial(problem.lagrangian_gradients, loss_weight=loss_weight, multipliers=multipliers)
    try:
        if batches == 1:
            results = [evaluate(points)]
        else:
            with ThreadPoolExecutor(cpu_count()) as pool:
                results = list(pool.map(evaluate, np.split(points, batches)))
    except Exception:  # one path needs no batching, so a plug-in may lack it, as with a call to outside code
        return None
    gradients = np.concatenate([batch_gradients for batch_gradients, _ in results])
    constraint_values = np.concatenate([batch_values for _, batch_values in results])
    if not (np.isfinite(gradients).all() and np.isfinite(constraint_values).all()):
        return None

    half_hessian = (gradients[:count] - gradients[count]).take(free, axis=1) / (2 * steps[:, None])
    jacobian = (constraint_values[:count] - constraint_values[count]).T / steps
    return Derivatives(half_hessian + half_hessian.T, jacobian)


def _difference_steps(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return a finite-difference step for each free parameter. It goes backwards if the upper bound is in the way."""
    box = problem.box
    free = box.free()
    size = box.typical_size(x)[free]
    distance_to_bound = np.minimum(x - box.lower, box.upper - x)[free]
    # A bound may be a pole, as no savings are once capital has decayed. Beside one, the distance to it is the scale.
    usual_steps = _RELATIVE_STEP * size
    steps = np.where(distance_to_bound > 0, np.clip(distance_to_bound / 1e3, 1e-12 * size, usual_steps), usual_steps)
    steps = np.where(x[free] + steps <= box.upper[free], steps, -steps)
    return x[free] + steps - x[free]  # the steps as they are after rounding
