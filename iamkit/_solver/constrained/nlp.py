"""A problem with limits as a nonlinear program, with the dense derivatives that the interior method needs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iamkit._solver.problem import Problem
from iamkit._solver.unconstrained.hessian import differences

Derivatives = tuple[np.ndarray, np.ndarray] | None


class Value(NamedTuple):
    """The loss and the excesses at a point, and the gradient of the Lagrangian at the prices that were given."""

    loss: float
    excess: np.ndarray
    gradient: np.ndarray

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


class NonlinearProgram:
    """Minimise `weight` times the loss within bounds, with no excess above `allowance`.

    It leaves out the parameters whose bounds are equal, and the places where a limit does not apply.

    Attributes:
        prices: A first guess of the multipliers.
    """

    def __init__(self, problem: Problem, x: np.ndarray, allowance: float) -> None:
        self._problem, self._x, self.allowance, self.weight = problem, x, allowance, 1.0
        box = problem.box
        self._free, self._applies = box.free(), problem.excess(x) > -np.inf
        self.start, self.lower, self.upper = x[self._free], box.lower[self._free], box.upper[self._free]
        self.prices = np.zeros(self._applies.sum())

    def parameters(self, x: np.ndarray) -> np.ndarray:
        whole = self._x.copy()
        whole[self._free] = x[: len(self._free)]
        return whole

    def multipliers(self, prices: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self._applies))
        whole[self._applies] = prices
        return whole

    def size(self, x: np.ndarray) -> np.ndarray:
        return self._problem.box.size(self.parameters(x))[self._free]

    def value(self, x: np.ndarray, prices: np.ndarray) -> Value:
        loss, excess, gradient = self._problem.lagrangian(self.parameters(x), self.weight, self.multipliers(prices))
        return Value(self.weight * loss, excess[self._applies] - self.allowance, gradient[self._free])

    def derivatives(self, x: np.ndarray, prices: np.ndarray) -> Derivatives:
        """Return the Lagrangian's Hessian and the excesses' Jacobian, if they can be had."""
        found = differences(self._problem, self.parameters(x), self.weight, self.multipliers(prices))
        return found and (found[0], found[1][self._applies])


class LeastViolation(NonlinearProgram):
    """Minimise the largest excess. It is one more parameter, at the end, in units of its first value.

    The loss stays in, and is meant to get a vanishing `weight`. It then keeps clear of policies under which the run
    fails, as a barrier does, and settles the parameters that the largest excess leaves open.
    """

    def __init__(self, problem: Problem, x: np.ndarray) -> None:
        super().__init__(problem, x, 0.0)
        missed = np.maximum(problem.excess(x)[self._applies], 0)
        self.unit, self.start = float(missed.max()), np.append(self.start, 2.0)
        self.lower, self.upper = np.append(self.lower, -np.inf), np.append(self.upper, np.inf)
        self.prices = missed / missed.sum() / self.unit

    def size(self, x: np.ndarray) -> np.ndarray:
        return np.append(super().size(x), 1.0)

    def value(self, x: np.ndarray, prices: np.ndarray) -> Value:
        loss, excess, gradient = super().value(x, prices)
        return Value(loss + x[-1], excess - self.unit * x[-1], np.append(gradient, 1 - self.unit * prices.sum()))

    def derivatives(self, x: np.ndarray, prices: np.ndarray) -> Derivatives:
        found = super().derivatives(x, prices)
        return found and (np.pad(found[0], (0, 1)), np.pad(found[1], ((0, 0), (0, 1)), constant_values=-self.unit))
