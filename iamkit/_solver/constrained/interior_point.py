"""The steps of a primal-dual interior-point method, for smooth problems with constraints.

Each inequality, whether a constraint g(x) ≤ 0 or a finite bound, gets a positive slack s and a multiplier z. The
method takes Newton steps towards the central path, on which g(x) + s = 0, the Lagrangian is stationary, and each
product s·z is proportional to the barrier parameter μ. It lowers μ whenever it is near that path.

The filter line search, the second-order correction, the shift that makes the Hessian positive definite and the
constants without a reason of their own are Ipopt's (Wächter and Biegler 2006, Mathematical Programming 106).
Here states are not variables, so the matrices are dense, and they are kept for as long as they serve: the gradient
and the constraint values are always exact. Each inequality has its own weight in the barrier, since late years matter
less by many orders of magnitude.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from iamkit._solver.constrained.nlp import NonlinearProgram
from iamkit._solver.problem import LagrangianValue
from iamkit._solver.unconstrained.convergence import projected_gradient_norm
from iamkit._solver.unconstrained.hessian import diagonal_curvature
from iamkit._solver.unconstrained.search import LOSS_ROUNDING

# The barrier parameter and the filter line search, with the symbols of Wächter and Biegler.
# In those, θ is the infeasibility and φ the barrier objective.
_BARRIER_TOLERANCE_FACTOR = 10  # κ_ε: μ falls once every error is within this multiple of it
_BARRIER_LINEAR_DECREASE = 0.2  # κ_μ
_BARRIER_SUPERLINEAR_POWER = 1.5  # θ_μ
_MAX_BOUNDARY_MARGIN = 0.01  # 1 − τ_min, in the fraction-to-the-boundary rule
_MAX_INFEASIBILITY_FACTOR = 1e4  # θ_max, as a multiple of the first θ, or of 1 if that is more
_SMALL_INFEASIBILITY = 1e-4  # θ_min: only below it is the switching condition tested
_SWITCHING_OBJECTIVE_POWER = 2.3  # s_φ
_SWITCHING_INFEASIBILITY_POWER = 1.1  # s_θ
_ARMIJO_FACTOR = 1e-4  # η_φ
_FILTER_INFEASIBILITY_MARGIN = 1e-5  # γ_θ
_FILTER_OBJECTIVE_MARGIN = 1e-8  # γ_φ

_NEGLIGIBLE_INFEASIBILITY = 1e-10  # below it, a step is judged by the barrier objective alone
_MIN_BARRIER = 1e-14  # slacks are then as small as the rounding of the constraint values
_MAX_CORRECTORS = 2  # each costs a few percent of a factorisation, and a third seldom lengthens the step
_LARGE_MOVE = 0.5  # of a parameter's typical size; after such a move the derivatives are computed again
_MAX_BACKTRACKS = 16  # a step that is still too long after so many halvings has met a kink or a jump


class Iterate(NamedTuple):
    """A primal-dual point. Slacks and multipliers hold the constraints first, and then the finite bounds."""

    x: np.ndarray
    slack: np.ndarray
    multipliers: np.ndarray
    value: LagrangianValue


class InitialSettings(NamedTuple):
    """How a solve begins.

    Attributes:
        barrier: The first barrier parameter.
        bound_push: How far inside its bounds each parameter starts, as a share of its typical size.
        weight_power: At 1 each weight in the barrier is in proportion to the effect on the loss of the parameters
            concerned, and at 0 all parameters count alike.
    """

    barrier: float
    bound_push: float
    weight_power: float


class Direction(NamedTuple):
    """A search direction: the change in each part of an iterate over a full step."""

    x: np.ndarray
    slack: np.ndarray
    multipliers: np.ndarray


class _NewtonSystem(NamedTuple):
    """Newton's equations with the slacks and multipliers eliminated.

    Attributes:
        cholesky: The Cholesky factor of their matrix.
        barrier_curvature: For each inequality its multiplier over its slack, the Σ of Wächter and Biegler.
    """

    cholesky: np.ndarray
    barrier_curvature: np.ndarray


class _StepLengths(NamedTuple):
    """The longest steps along a direction that keep the slacks (primal) and the multipliers (dual) positive."""

    primal: float
    dual: float


class _Trial(NamedTuple):
    """A trial point of the line search, at `fraction` of the longest step, which is a primal step of `length`."""

    iterate: Iterate
    fraction: float
    length: float


class _FilterEntry(NamedTuple):
    """The filter rejects a point that is no better than an entry in either respect."""

    infeasibility: float
    barrier_objective: float


class InteriorPoint:
    """One solve in progress. Call `initialise`, and then alternate `step` and `lower_barrier`.

    Attributes:
        iterate: The latest iterate.
        barrier: The barrier parameter μ.
        step_fraction: The share of the longest possible step that the last line search accepted.
    """

    def __init__(self, program: NonlinearProgram, settings: InitialSettings) -> None:
        self.program = program
        self.barrier = settings.barrier
        self.step_fraction = 1.0
        self._settings = settings
        self._hessian_shift = 0.0
        self._filter: list[_FilterEntry] = []

        # The two parts of a vector that has an entry for each inequality.
        constraint_count = len(program.first_multipliers)
        self._constraints = slice(constraint_count)
        self._bounds = slice(constraint_count, None)

        # Each finite bound is the inequality sign · (x[index] − value) ≤ 0.
        with_lower = np.flatnonzero(np.isfinite(program.lower))
        with_upper = np.flatnonzero(np.isfinite(program.upper))
        self._bound_index = np.concatenate([with_lower, with_upper])
        self._bound_sign = np.repeat([-1.0, 1.0], [len(with_lower), len(with_upper)])
        self._bound_value = np.concatenate([program.lower[with_lower], program.upper[with_upper]])

    def initialise(self) -> bool:
        """Choose the first iterate inside the bounds, closer to them if the run fails. Return whether that worked."""
        program, push = self.program, self._settings.bound_push
        size = program.typical_size(program.start)
        for distance in (push, push / 100, push / 1e6):
            x = np.clip(program.start, program.lower + distance * size, program.upper - distance * size)
            value = program.evaluate(x, program.first_multipliers)
            if value.finite:
                break
        self.iterate = Iterate(x, np.empty(0), program.first_multipliers, value)
        if not (value.finite and self.update_derivatives()):
            return False
        self._set_barrier_weights()

        room = -value.constraint_values
        margin = min(push, 1e-2) * self._constraint_scale
        constraint_slack = np.where(room > margin, room, np.maximum(-room, 10 * margin))
        bound_slack = self._bound_sign * (self._bound_value - x[self._bound_index])
        slack = np.append(constraint_slack, bound_slack)
        # A start beside a bound says little about that bound's multiplier.
        slack_floor = np.append(margin, size[self._bound_index] / 10)
        multipliers = self._central_complementarity(slack) / np.maximum(slack, slack_floor)
        self.iterate = Iterate(x, slack, multipliers, program.evaluate(x, multipliers[self._constraints]))
        self._max_infeasibility = _MAX_INFEASIBILITY_FACTOR * max(1, self.infeasibility(self.iterate))
        return True

    def update_derivatives(self) -> bool:
        """Compute the Hessian and the Jacobian at the iterate, and return whether that worked."""
        x, multipliers = self.iterate.x, self.constraint_multipliers(self.iterate)
        derivatives = self.program.derivatives(x, multipliers)
        if derivatives is None:
            return False
        self._hessian = derivatives.hessian
        self._jacobian = derivatives.jacobian
        self._size = self.program.typical_size(x)
        self._derivatives_x = x
        self._derivatives_barrier = self.barrier
        self._derivatives_stale = False
        curvature = diagonal_curvature(derivatives, self.iterate.value.gradient, multipliers, self._size)
        self._curvature = np.maximum(curvature, 1e-30)
        # How far each constraint value falls per unit of its multiplier: the diagonal of J·H⁻¹·Jᵀ for a diagonal H.
        self._dual_curvature = self._jacobian**2 @ (1 / self._curvature)
        return True

    def _set_barrier_weights(self) -> None:
        """Weigh each inequality by the loss that it costs to move its value by a typical amount."""
        # The loss from moving each parameter by its typical size. Beside a pole it would exceed all output.
        effects = np.minimum(self._curvature * self._size**2, 1)
        relative_effects = np.maximum(effects / effects.max(), 1e-12)
        self._parameter_weights = effects.max() * relative_effects**self._settings.weight_power

        # A constraint's scale is how far it moves when the parameters move by their typical sizes.
        squared_moves = (self._jacobian * self._size) ** 2
        squared_scales = squared_moves.sum(axis=1)
        movable = squared_scales > 0
        # A constraint that nothing moves yet gets a hundredth of the usual scale, and the least weight.
        floor = 1e-4 * np.median(squared_scales[movable]) if movable.any() else 1
        self._constraint_scale = np.sqrt(np.maximum(squared_scales, floor))
        constraint_weights = np.full_like(squared_scales, self._parameter_weights.min())
        np.divide(squared_scales, squared_moves @ (1 / self._parameter_weights), out=constraint_weights, where=movable)

        self._barrier_weights = np.append(constraint_weights, self._parameter_weights[self._bound_index])
        self._barrier_range = np.append(self._constraint_scale / 10, 1e3 * self._size[self._bound_index])

    def _central_complementarity(self, slack: np.ndarray) -> np.ndarray:
        """Return what each slack times its multiplier is on the central path.

        The barrier of a constraint fades at a tenth of its scale. A plain logarithm would reward slack without end,
        and in late years, where welfare hardly objects, drive the run to where it fails.
        """
        return self.barrier * self._barrier_weights / (1 + (slack / self._barrier_range) ** 2)

    @property
    def derivatives_are_recent(self) -> bool:
        """Whether the curvature, which sets the scale of the residual, is that of about this point."""
        return self._move_since_derivatives() < 0.1 and self._derivatives_barrier <= max(self.barrier, 1e-3)

    def _move_since_derivatives(self) -> float:
        """Return the largest move of a parameter since the derivatives were computed, in typical sizes."""
        return float(abs((self.iterate.x - self._derivatives_x) / self._size).max())

    def constraint_multipliers(self, iterate: Iterate) -> np.ndarray:
        """Return the multipliers without those of the bounds."""
        return iterate.multipliers[self._constraints]

    def infeasibility(self, iterate: Iterate) -> float:
        """Return θ, the 1-norm of the scaled primal residual."""
        return float((abs(self._primal_residual(iterate)) / self._constraint_scale).sum())

    def _primal_residual(self, iterate: Iterate) -> np.ndarray:
        """Return g(x) + s for each constraint. For the bounds it is always 0."""
        return iterate.value.constraint_values + iterate.slack[self._constraints]

    def _barrier_objective(self, iterate: Iterate) -> float:
        """Return φ, the loss plus the barrier terms."""
        logarithms = np.log1p((self._barrier_range / iterate.slack) ** 2)
        return float(iterate.value.loss + (self.barrier * self._barrier_weights) @ logarithms / 2)

    def _sum_over_bounds(self, by_inequality: np.ndarray) -> np.ndarray:
        """Return for each parameter the sum of the entries that belong to its bounds."""
        return np.bincount(self._bound_index, by_inequality[self._bounds], len(self._size))

    def _gradient_of_bounds(self, multipliers: np.ndarray) -> np.ndarray:
        """Return what the bounds add to the gradient of the Lagrangian."""
        return np.bincount(self._bound_index, self._bound_sign * multipliers[self._bounds], len(self._size))

    def gradient_norm(self, iterate: Iterate) -> float:
        """Return the maximum norm of the Lagrangian's projected gradient, scaled to unit curvature."""
        scale = self._curvature**-0.5
        return projected_gradient_norm(iterate.value.gradient, iterate.x, self.program.lower, self.program.upper, scale)

    def residual(self) -> float:
        """Return the optimality residual: the larger of the errors in stationarity and in complementarity."""
        iterate = self.iterate
        complementarity = self.constraint_multipliers(iterate) * abs(iterate.value.constraint_values)
        return max(self.gradient_norm(iterate), float(np.sqrt(2 * complementarity.max())))

    def final_candidates(self) -> Iterator[Iterate]:
        """Yield points that may serve as the solution, beginning with the one that keeps least of the barrier.

        The first lies on its active bounds, and has no multiplier for an inactive constraint. The second has only
        those multipliers removed. The last is the iterate itself.
        """
        x, slack, multipliers = self.iterate.x, self.iterate.slack, self.iterate.multipliers
        # A bound is active if a hundredth of its parameter's Newton step reaches it.
        active_bounds = multipliers[self._bounds] > 100 * slack[self._bounds] * self._curvature[self._bound_index]
        on_bounds = x.copy()
        on_bounds[self._bound_index[active_bounds]] = self._bound_value[active_bounds]

        active_constraints = multipliers[self._constraints] * self._dual_curvature > slack[self._constraints]
        active_multipliers = multipliers[self._constraints] * active_constraints
        for point in (on_bounds, x):
            yield Iterate(point, slack, active_multipliers, self.program.evaluate(point, active_multipliers))
        yield self.iterate

    def _barrier_error(self) -> float:
        """Return the distance from the central path, in the units of the barrier parameter."""
        iterate = self.iterate
        dual_residual = iterate.value.gradient + self._gradient_of_bounds(iterate.multipliers)
        curvature = self._curvature + self._sum_over_bounds(iterate.multipliers / iterate.slack)
        dual_error = dual_residual**2 / curvature / self._parameter_weights
        scaled_multipliers = iterate.multipliers / self._barrier_weights
        primal_error = abs(self._primal_residual(iterate)) * scaled_multipliers[self._constraints]
        complementarity = iterate.slack * scaled_multipliers
        return float(max(dual_error.max(), primal_error.max(), complementarity.max()))

    def lower_barrier(self) -> bool:
        """Lower the barrier parameter if its problem is about solved, and return whether it was lowered."""
        if self.barrier <= _MIN_BARRIER or self._barrier_error() > _BARRIER_TOLERANCE_FACTOR * self.barrier:
            return False
        superlinear_decrease = max(self.barrier ** (_BARRIER_SUPERLINEAR_POWER - 1), 1e-3)
        self.barrier = max(self.barrier * min(_BARRIER_LINEAR_DECREASE, superlinear_decrease), _MIN_BARRIER)
        self._filter = []
        return True

    def reevaluate(self) -> None:
        """Evaluate the iterate again, after a change in the program."""
        value = self.program.evaluate(self.iterate.x, self.constraint_multipliers(self.iterate))
        self.iterate = self.iterate._replace(value=value)

    def step(self) -> bool:
        """Take one step, and return whether that worked."""
        if self._derivatives_stale and not self.update_derivatives():
            return False
        error_before = self._barrier_error()
        derivatives_are_current = self._derivatives_x is self.iterate.x
        system = self._factorise()
        accepted = None
        if system is not None:
            # Old derivatives get one try, and are then renewed.
            accepted = self._line_search(system, _MAX_BACKTRACKS if derivatives_are_current else 1)
        if accepted is None:
            self._derivatives_stale = True
            if derivatives_are_current:
                return False
            return self.step()

        self.iterate = accepted.iterate
        self.step_fraction = accepted.fraction
        if self.step_fraction < 0.3:  # damp the next step, as Marquardt (1963) does
            self._hessian_shift = max(16 * self._hessian_shift, 1e-4)
        expected_error = max(error_before / 2, _BARRIER_TOLERANCE_FACTOR * self.barrier)
        slow = accepted.length > 0.9 and self._barrier_error() > expected_error
        self._derivatives_stale = slow or self.step_fraction < 1 or self._move_since_derivatives() > _LARGE_MOVE
        return True

    def _factorise(self) -> _NewtonSystem | None:
        """Factorise Newton's equations, with the diagonal shifted until they are positive definite, or return None."""
        inverse_curvature = self.iterate.slack / self.iterate.multipliers
        # Without this regularisation, an active constraint's curvature would wipe out the Hessian in rounding.
        inverse_curvature[self._constraints] += 1e-12 * self._dual_curvature
        barrier_curvature = 1 / inverse_curvature

        # The matrix is H + Jᵀ·Σ·J. Constraints that are far from active would only cost time.
        nearly_active = np.flatnonzero(barrier_curvature[self._constraints] * self._dual_curvature > 1e-4)
        rows = self._jacobian[nearly_active] * np.sqrt(barrier_curvature[nearly_active, None])
        matrix = dsyrk(1.0, rows.T, 1.0, self._hessian.T, lower=True) if len(rows) else self._hessian.T
        diagonal = matrix.diagonal() + self._sum_over_bounds(barrier_curvature)

        shift = max(self._hessian_shift / 4, 1e-10)
        while shift < 1e12:
            shifted = matrix.copy("F")
            np.fill_diagonal(shifted, diagonal + shift * self._curvature)
            cholesky, failed = dpotrf(shifted, lower=True, clean=False, overwrite_a=True)
            if not failed:
                self._hessian_shift = shift
                return _NewtonSystem(cholesky, barrier_curvature)
            shift = max(6 * shift, 1e-5)
        return None

    def _newton_direction(self, system: _NewtonSystem, primal_residual: np.ndarray, target: np.ndarray) -> Direction:
        """Return Newton's step to where the primal residual is 0 and each slack times its multiplier is `target`."""
        slack, multipliers = self.iterate.slack, self.iterate.multipliers
        slack_error = target / multipliers - slack
        slack_error[self._constraints] += primal_residual
        # The change in the multipliers if x were to stay where it is.
        multiplier_offset = system.barrier_curvature * slack_error
        gradient = (
            self.iterate.value.gradient
            + multiplier_offset[self._constraints] @ self._jacobian
            + self._gradient_of_bounds(multipliers + multiplier_offset)
        )
        solution, _ = dpotrs(system.cholesky, gradient, lower=True)
        x_step = -solution
        inequality_step = np.append(self._jacobian @ x_step, self._bound_sign * x_step[self._bound_index])
        multiplier_step = multiplier_offset + system.barrier_curvature * inequality_step
        slack_step = (target - slack * multiplier_step) / multipliers - slack
        return Direction(x_step, slack_step, multiplier_step)

    def _max_step_lengths(self, direction: Direction) -> _StepLengths:
        """Apply the fraction-to-the-boundary rule: no slack or multiplier may lose more than a share τ of itself."""
        tau = 1 - min(max(self.barrier, 1e-4), _MAX_BOUNDARY_MARGIN)
        slack_fall = -(direction.slack / self.iterate.slack).min()
        multiplier_fall = -(direction.multipliers / self.iterate.multipliers).min()
        return _StepLengths(primal=tau / max(slack_fall, tau), dual=tau / max(multiplier_fall, tau))

    def _corrected_direction(self, system: _NewtonSystem) -> tuple[Direction, np.ndarray]:
        """Return a direction, lengthened by centrality correctors (Gondzio 1996), and its complementarity target."""
        iterate = self.iterate
        primal_residual = self._primal_residual(iterate)
        central = self._central_complementarity(iterate.slack)
        target = central
        direction = self._newton_direction(system, primal_residual, target)
        lengths = self._max_step_lengths(direction)
        for _ in range(_MAX_CORRECTORS):
            if min(lengths) > 0.9:
                break
            # Look at a longer step, and move the products that it leaves far from the central path back towards it.
            trial_slack = iterate.slack + min(1.5 * lengths.primal + 0.2, 1) * direction.slack
            trial_multipliers = iterate.multipliers + min(1.5 * lengths.dual + 0.2, 1) * direction.multipliers
            products = trial_slack * trial_multipliers
            correction = np.maximum(np.clip(products, central / 10, 10 * central) - products, -10 * central)
            new_target = target + correction
            new_direction = self._newton_direction(system, primal_residual, new_target)
            new_lengths = self._max_step_lengths(new_direction)
            if new_lengths.primal < lengths.primal or sum(new_lengths) < 1.01 * sum(lengths):
                break
            direction, target, lengths = new_direction, new_target, new_lengths
        return direction, target

    def _trial(self, direction: Direction, fraction: float) -> _Trial:
        """Evaluate the point at a fraction of the longest step along a direction."""
        iterate = self.iterate
        max_lengths = self._max_step_lengths(direction)
        length = fraction * max_lengths.primal
        x = np.clip(iterate.x + length * direction.x, self.program.lower, self.program.upper)
        slack = iterate.slack + length * direction.slack
        multiplier_step = max_lengths.dual * direction.multipliers
        multiplier_step[self._constraints] *= fraction
        multipliers = iterate.multipliers + multiplier_step
        value = self.program.evaluate(x, multipliers[self._constraints])

        # Slack reset: a constraint that is met, and by more than rounding, gets the slack that leaves no residual.
        room = -value.constraint_values
        met = room > np.maximum(slack[self._constraints] / 2, 1e-11 * self._constraint_scale)
        slack[self._constraints][met] = room[met]
        return _Trial(Iterate(x, slack, multipliers, value), fraction, length)

    def _directional_derivative(self, direction: Direction) -> float:
        """Return the slope of the barrier objective along a direction."""
        iterate = self.iterate
        loss_gradient = iterate.value.gradient - self.constraint_multipliers(iterate) @ self._jacobian
        barrier_fall = self._central_complementarity(iterate.slack) @ (direction.slack / iterate.slack)
        return float(loss_gradient @ direction.x - barrier_fall)

    def _line_search(self, system: _NewtonSystem, tries: int) -> _Trial | None:
        """Halve the step until the filter accepts it. Return None if it accepts none of the tries."""
        direction, target = self._corrected_direction(system)
        primal_residual = self._primal_residual(self.iterate)
        for fraction in 0.5 ** np.arange(tries):
            trial = self._trial(direction, fraction)
            length = trial.length
            slope = self._directional_derivative(direction)
            if self._accept(trial.iterate, length, slope):
                return trial
            if fraction == 1 and trial.iterate.value.finite:
                # Second-order correction: the constraints curve away from their tangents, so aim at where they are.
                corrected_residual = (
                    primal_residual
                    + self._primal_residual(trial.iterate) / length
                    - (1 - length) / length * primal_residual
                )
                corrected = self._trial(self._newton_direction(system, corrected_residual, target), 1.0)
                if self._accept(corrected.iterate, length, slope):
                    return _Trial(corrected.iterate, fraction, length)
                # Unlike a direction with centrality correctors, the plain one is sure to descend.
                central = self._central_complementarity(self.iterate.slack)
                direction = self._newton_direction(system, primal_residual, central)
        return None

    def _accept(self, trial: Iterate, length: float, slope: float) -> bool:
        """Return whether the filter line search accepts a trial point, and extend the filter where the rule asks it.

        `length` is that of the primal step, and `slope` is the directional derivative of the barrier objective.
        """
        if not trial.value.finite:
            return False
        infeasibility = self.infeasibility(self.iterate)
        objective = self._barrier_objective(self.iterate)
        trial_infeasibility = self.infeasibility(trial)
        # A rise within rounding counts as none.
        trial_objective = self._barrier_objective(trial) - LOSS_ROUNDING * max(abs(objective), 1)
        if trial_infeasibility > self._max_infeasibility:
            return False
        for entry in self._filter:
            if trial_infeasibility >= entry.infeasibility and trial_objective >= entry.barrier_objective:
                return False

        # Near feasibility, a step that predicts enough descent (the switching condition) must meet Armijo's condition.
        armijo_change = _ARMIJO_FACTOR * length * min(slope, 0)
        if infeasibility < _NEGLIGIBLE_INFEASIBILITY:
            # Removing the last of the primal residual may raise the objective by its multipliers times itself.
            cost_of_feasibility = self.constraint_multipliers(self.iterate) @ abs(self._primal_residual(self.iterate))
            return bool(trial_objective <= objective + 2 * cost_of_feasibility + armijo_change)
        if infeasibility < _SMALL_INFEASIBILITY:
            descent = length * max(-slope, 0) ** _SWITCHING_OBJECTIVE_POWER
            if descent > infeasibility**_SWITCHING_INFEASIBILITY_POWER:
                return bool(trial_objective <= objective + armijo_change)

        # Any other step must reduce the infeasibility or the objective by a margin.
        required_infeasibility = (1 - _FILTER_INFEASIBILITY_MARGIN) * infeasibility
        required_objective = objective - _FILTER_OBJECTIVE_MARGIN * infeasibility
        if trial_infeasibility <= required_infeasibility or trial_objective <= required_objective:
            self._filter.append(_FilterEntry(max(required_infeasibility, 1e-9), required_objective))
            return True
        return False
