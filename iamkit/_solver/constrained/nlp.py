"""A constrained problem as a nonlinear program, with the dense derivatives that the interior-point method needs."""

from __future__ import annotations

import numpy as np

from iamkit._solver.problem import LagrangianValue, Problem
from iamkit._solver.unconstrained.hessian import Derivatives, finite_differences


class NonlinearProgram:
    """Minimise `loss_weight` times the loss within bounds, with no constraint value above `relaxation`.

    Its vectors leave out the parameters whose bounds are equal, and the constraint values that do not apply.

    Attributes:
        start: The first point.
        first_multipliers: A first guess of the multipliers.
    """

    def __init__(self, problem: Problem, x: np.ndarray, relaxation: float) -> None:
        self._problem = problem
        self._full_start = x
        self._free = problem.box.free()
        constraint_values = problem.constraint_values(x)
        self._applies = constraint_values > -np.inf
        self._first_constraint_values = constraint_values[self._applies]
        self.relaxation = relaxation
        self.loss_weight = 1.0
        self.start = x[self._free]
        self.lower = problem.box.lower[self._free]
        self.upper = problem.box.upper[self._free]
        self.first_multipliers = np.zeros(self._applies.sum())

    def full_parameters(self, x: np.ndarray) -> np.ndarray:
        """Return the problem's vector of parameters for a point of this program."""
        full = self._full_start.copy()
        full[self._free] = x[: len(self._free)]
        return full

    def full_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the problem's multipliers, which are 0 where a constraint does not apply."""
        full = np.zeros(len(self._applies))
        full[self._applies] = multipliers
        return full

    def typical_size(self, x: np.ndarray) -> np.ndarray:
        return self._problem.box.typical_size(self.full_parameters(x))[self._free]

    def evaluate(self, x: np.ndarray, multipliers: np.ndarray) -> LagrangianValue:
        """Return the weighted loss, the relaxed constraint values, and the gradient of the Lagrangian."""
        loss, constraint_values, gradient = self._problem.lagrangian(
            self.full_parameters(x), self.loss_weight, self.full_multipliers(multipliers)
        )
        return LagrangianValue(
            self.loss_weight * loss, constraint_values[self._applies] - self.relaxation, gradient[self._free]
        )

    def derivatives(self, x: np.ndarray, multipliers: np.ndarray) -> Derivatives | None:
        """Return the Lagrangian's Hessian and the constraints' Jacobian, or None if they cannot be computed."""
        derivatives = finite_differences(
            self._problem, self.full_parameters(x), self.loss_weight, self.full_multipliers(multipliers)
        )
        if derivatives is None:
            return None
        return Derivatives(derivatives.hessian, derivatives.jacobian[self._applies])


class LeastViolation(NonlinearProgram):
    """The feasibility problem: minimise t subject to g(x) ≤ t · `first_violation`. The last parameter is t.

    The loss stays in, and is meant to get a vanishing `loss_weight`. It then keeps clear of policies under which the
    run fails, as a barrier does, and settles the parameters that the largest violation leaves open.

    Attributes:
        first_violation: The largest violation at the start, which must be above 0.
    """

    def __init__(self, problem: Problem, x: np.ndarray) -> None:
        super().__init__(problem, x, 0.0)
        violations = np.maximum(self._first_constraint_values, 0)
        self.first_violation = float(violations.max())
        self.start = np.append(self.start, 2.0)  # any t above 1 is strictly feasible
        self.lower = np.append(self.lower, -np.inf)
        self.upper = np.append(self.upper, np.inf)
        self.first_multipliers = violations / violations.sum() / self.first_violation

    def typical_size(self, x: np.ndarray) -> np.ndarray:
        return np.append(super().typical_size(x), 1.0)

    def evaluate(self, x: np.ndarray, multipliers: np.ndarray) -> LagrangianValue:
        value = super().evaluate(x, multipliers)
        t = x[-1]
        return LagrangianValue(
            value.loss + t,
            value.constraint_values - self.first_violation * t,
            np.append(value.gradient, 1 - self.first_violation * multipliers.sum()),
        )

    def derivatives(self, x: np.ndarray, multipliers: np.ndarray) -> Derivatives | None:
        derivatives = super().derivatives(x, multipliers)
        if derivatives is None:
            return None
        hessian = np.pad(derivatives.hessian, (0, 1))
        jacobian = np.pad(derivatives.jacobian, ((0, 0), (0, 1)), constant_values=-self.first_violation)
        return Derivatives(hessian, jacobian)
