"""The steps of a primal-dual interior method, for smooth problems with limits.

The filter line search, the second-order correction, the shift that makes the Hessian positive definite and the
constants without a reason of their own are Ipopt's (Wächter and Biegler 2006, Mathematical Programming 106).
Here states are not variables, so the matrices are dense, and they are kept for as long as they serve: the gradient
and the excesses are always exact. Each inequality has its own weight in the barrier, since late years matter less
by many orders of magnitude.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from iamkit._solver.constrained.nlp import NonlinearProgram, Value

_LAST_BARRIER = 1e-14  # slacks are then as small as the rounding of the excesses
_CENTRED = 10  # the barrier falls once every error is within this multiple of it
_CORRECTORS = 2  # each costs a few percent of a factorisation, and a third seldom lengthens the step
_FAR = 0.5  # of a parameter's size; after such a move the derivatives are measured again
_HALVINGS = 16  # a step that is still too long after these has met a kink or a jump


class Iterate(NamedTuple):
    """Slacks and prices hold the limits first, and then the finite bounds."""

    x: np.ndarray
    slack: np.ndarray
    prices: np.ndarray
    value: Value


class InitialSettings(NamedTuple):
    """How a solve begins.

    Attributes:
        barrier: The first barrier.
        push: How far inside its bounds each parameter starts, as a share of its size.
        power: At 1 each weight in the barrier is in proportion to what is at stake, and at 0 all are equal.
    """

    barrier: float
    push: float
    power: float


class Direction(NamedTuple):
    x: np.ndarray
    slack: np.ndarray
    prices: np.ndarray


class InteriorPoint:
    """One solve in progress. `begin` it, then alternate `step` and `lower_barrier`.

    Attributes:
        at: The latest iterate.
        share: What the line search left of the last step.
    """

    def __init__(self, program: NonlinearProgram, opening: InitialSettings) -> None:
        self.program, self._count = program, len(program.prices)
        low, high = np.flatnonzero(np.isfinite(program.lower)), np.flatnonzero(np.isfinite(program.upper))
        self._bounded, self._sign = np.concatenate([low, high]), np.repeat([-1.0, 1.0], [len(low), len(high)])
        self._bound = np.concatenate([program.lower[low], program.upper[high]])
        self._opening, self.barrier, self.share, self._shift = opening, opening.barrier, 1.0, 0.0
        self._filter: list[tuple[float, float]] = []

    def begin(self) -> bool:
        """Start inside the bounds, or less if the run fails there. Return whether that worked."""
        program, push, size = self.program, self._opening.push, self.program.size(self.program.start)
        for share in (push, push / 100, push / 1e6):
            x = np.clip(program.start, program.lower + share * size, program.upper - share * size)
            if (value := program.value(x, program.prices)).finite:
                break
        self.at = Iterate(x, np.empty(0), program.prices, value)
        if not (value.finite and self.measure()):
            return False
        self._weigh()
        room, margin = -value.excess, min(push, 1e-2) * self._span
        slack = np.append(
            np.where(room > margin, room, np.maximum(-room, 10 * margin)), self._sign * (self._bound - x[self._bounded])
        )
        # A start beside a bound says little about that bound's price.
        prices = self._aim(slack) / np.maximum(slack, np.append(margin, size[self._bounded] / 10))
        self.at = Iterate(x, slack, prices, program.value(x, prices[: self._count]))
        self._most_miss = 1e4 * max(1, self.miss(self.at))
        return True

    def measure(self) -> bool:
        """Take the derivatives anew, and return whether that worked."""
        x, prices = self.at.x, self.at.prices[: self._count]
        if not (found := self.program.derivatives(x, prices)):
            return False
        (self._hessian, self._jacobian), self._size = found, self.program.size(x)
        self._measured_at, self._measured_under, self._stale = x, self.barrier, False
        # Where the loss is nearly linear, the forces on a parameter set its scale; they are summed before they cancel.
        forces = abs(self.at.value.gradient - prices @ self._jacobian) + prices @ abs(self._jacobian)
        self._curvature = np.maximum(np.maximum(abs(self._hessian.diagonal()), forces / self._size), 1e-30)
        self._leverage = self._jacobian**2 @ (1 / self._curvature)
        return True

    def _weigh(self) -> None:
        """Weigh each inequality by what it costs to move across its span."""
        stakes = np.minimum(self._curvature * self._size**2, 1)  # beside a pole they would exceed all output
        self._stakes = stakes.max() * np.maximum(stakes / stakes.max(), 1e-12) ** self._opening.power
        squares = (self._jacobian * self._size) ** 2
        spans = squares.sum(axis=1)
        moves = spans > 0
        # A limit that nothing moves yet gets a hundredth of the usual span, and the least weight.
        self._span = np.sqrt(np.maximum(spans, 1e-4 * np.median(spans[moves]) if moves.any() else 1))
        weights = np.divide(spans, squares @ (1 / self._stakes), np.full_like(spans, self._stakes.min()), where=moves)
        self._weights = np.append(weights, self._stakes[self._bounded])
        self._reach = np.append(self._span / 10, 1e3 * self._size[self._bounded])

    def _aim(self, slack: np.ndarray) -> np.ndarray:
        """Return each slack times its price on the central path.

        The barrier of a limit fades at a tenth of its span. A plain logarithm would reward slack without end, and in
        late years, where welfare hardly objects, drive the run to where it fails.
        """
        return self.barrier * self._weights / (1 + (slack / self._reach) ** 2)

    @property
    def recently_measured(self) -> bool:
        """Whether the curvature, which sets the scale of the residual, is that of about this point."""
        return self._moved() < 0.1 and self._measured_under <= max(self.barrier, 1e-3)

    def _moved(self) -> float:
        return float(abs((self.at.x - self._measured_at) / self._size).max())

    def miss(self, at: Iterate) -> float:
        return float((abs(self._gap(at)) / self._span).sum())

    def _gap(self, at: Iterate) -> np.ndarray:
        return at.value.excess + at.slack[: self._count]

    def _merit(self, at: Iterate) -> float:
        return float(at.value.loss + self.barrier * self._weights @ np.log1p((self._reach / at.slack) ** 2) / 2)

    def _by_parameter(self, by_bound: np.ndarray) -> np.ndarray:
        return np.bincount(self._bounded, by_bound[self._count :], len(self._size))

    def _push_of_bounds(self, prices: np.ndarray) -> np.ndarray:
        return np.bincount(self._bounded, self._sign * prices[self._count :], len(self._size))

    def slope(self, at: Iterate) -> float:
        """Return the Lagrangian's largest projected gradient, scaled as in a `Search`."""
        scale, lower, upper = self._curvature**-0.5, self.program.lower, self.program.upper
        return float(abs(np.clip(at.value.gradient * scale, (at.x - upper) / scale, (at.x - lower) / scale)).max())

    def residual(self) -> float:
        """Return the slope, or more if slack under a price leaves more to gain."""
        at = self.at
        return max(self.slope(at), float(np.sqrt(2 * (at.prices[: self._count] * abs(at.value.excess)).max())))

    def rounded(self) -> Iterator[Iterate]:
        """Yield the iterate without the barrier's last traces, and then with more of them.

        The first lies on its bounds, and has no price where a limit is slack. The last is the iterate itself.
        """
        (x, slack, prices, _), count = self.at, self._count
        # A bound binds if a hundredth of its parameter's Newton step reaches it.
        binds = prices[count:] > 100 * slack[count:] * self._curvature[self._bounded]
        on_bounds, prices = x.copy(), prices[:count] * (prices[:count] * self._leverage > slack[:count])
        on_bounds[self._bounded[binds]] = self._bound[binds]
        yield from (Iterate(point, slack, prices, self.program.value(point, prices)) for point in (on_bounds, x))
        yield self.at

    def _error(self) -> float:
        """Return the distance from the central path, in the units of the barrier."""
        _, slack, prices, value = self.at
        force = value.gradient + self._push_of_bounds(prices)
        gain = force**2 / (self._curvature + self._by_parameter(prices / slack)) / self._stakes
        cost = prices / self._weights
        return float(max(gain.max(), (abs(self._gap(self.at)) * cost[: self._count]).max(), (slack * cost).max()))

    def lower_barrier(self) -> bool:
        """Lower the barrier if its problem is about solved, and return whether it was."""
        if self.barrier <= _LAST_BARRIER or self._error() > _CENTRED * self.barrier:
            return False
        self.barrier = max(self.barrier * min(0.2, max(self.barrier**0.5, 1e-3)), _LAST_BARRIER)
        self._filter = []
        return True

    def revalue(self) -> None:
        """Take note of a change in the program."""
        self.at = self.at._replace(value=self.program.value(self.at.x, self.at.prices[: self._count]))

    def step(self) -> bool:
        """Take one step, and return whether that worked."""
        if self._stale and not self.measure():
            return False
        before, fresh = self._error(), self._measured_at is self.at.x
        system = self._factorise()
        found = system and self._search_line(system, _HALVINGS if fresh else 1)
        if not found:
            self._stale = True
            return not fresh and self.step()
        self.at, self.share, length = found
        if self.share < 0.3:  # damp the next step, as Marquardt (1963) does
            self._shift = max(16 * self._shift, 1e-4)
        slow = length > 0.9 and self._error() > max(before / 2, _CENTRED * self.barrier)
        self._stale = slow or self.share < 1 or self._moved() > _FAR
        return True

    def _factorise(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the Cholesky factor of Newton's equations in the parameters, and each inequality's stiffness."""
        give = self.at.slack / self.at.prices
        give[: self._count] += 1e-12 * self._leverage  # beyond this stiffness, rounding would wipe out the Hessian
        stiffness = 1 / give
        felt = np.flatnonzero(stiffness[: self._count] * self._leverage > 1e-4)  # far limits would only cost time
        rows = self._jacobian[felt] * np.sqrt(stiffness[felt, None])
        matrix = dsyrk(1.0, rows.T, 1.0, self._hessian.T, lower=True) if len(rows) else self._hessian.T
        diagonal, shift = matrix.diagonal() + self._by_parameter(stiffness), max(self._shift / 4, 1e-10)
        while shift < 1e12:
            shifted = matrix.copy("F")
            np.fill_diagonal(shifted, diagonal + shift * self._curvature)
            factor, failed = dpotrf(shifted, lower=True, clean=False, overwrite_a=True)
            if not failed:
                self._shift = shift
                return factor, stiffness
            shift = max(6 * shift, 1e-5)
        return None

    def _direction(self, system: tuple[np.ndarray, np.ndarray], gap: np.ndarray, aim: np.ndarray) -> Direction:
        """Return Newton's step to where the gap is closed and each slack times its price is `aim`."""
        (factor, stiffness), (_, slack, prices, value), count = system, self.at, self._count
        off = aim / prices - slack
        off[:count] += gap
        pull = stiffness * off
        force = value.gradient + pull[:count] @ self._jacobian + self._push_of_bounds(prices + pull)
        step = -dpotrs(factor, force, lower=True)[0]
        change = pull + stiffness * np.append(self._jacobian @ step, self._sign * step[self._bounded])
        return Direction(step, (aim - slack * change) / prices - slack, change)

    def _lengths(self, direction: Direction) -> tuple[float, float]:
        """Return how much of a step keeps the slacks positive, and how much the prices."""
        most = 1 - min(max(self.barrier, 1e-4), 0.01)
        falls = -(direction.slack / self.at.slack).min(), -(direction.prices / self.at.prices).min()
        return most / max(falls[0], most), most / max(falls[1], most)

    def _centred(self, system: tuple[np.ndarray, np.ndarray]) -> tuple[Direction, np.ndarray]:
        """Return a direction and its aim, lengthened by centrality correctors (Gondzio 1996)."""
        at, gap = self.at, self._gap(self.at)
        aim = central = self._aim(at.slack)
        direction = self._direction(system, gap, aim)
        lengths = self._lengths(direction)
        for _ in range(_CORRECTORS):
            if min(lengths) > 0.9:
                break
            primal, dual = (min(1.5 * length + 0.2, 1) for length in lengths)
            products = (at.slack + primal * direction.slack) * (at.prices + dual * direction.prices)
            new_aim = aim + np.maximum(np.clip(products, central / 10, 10 * central) - products, -10 * central)
            longer = self._lengths(corrected := self._direction(system, gap, new_aim))
            if longer[0] < lengths[0] or sum(longer) < 1.01 * sum(lengths):
                break
            direction, aim, lengths = corrected, new_aim, longer
        return direction, aim

    def _trial(self, direction: Direction, share: float) -> tuple[Iterate, float]:
        (primal, dual), at, count = self._lengths(direction), self.at, self._count
        x = np.clip(at.x + share * primal * direction.x, self.program.lower, self.program.upper)
        slack, change = at.slack + share * primal * direction.slack, dual * direction.prices
        change[:count] *= share
        prices = at.prices + change
        value = self.program.value(x, prices[:count])
        # A limit that is met, and by more than rounding, has no gap: its slack is what is left of it.
        met = -value.excess > np.maximum(slack[:count] / 2, 1e-11 * self._span)
        slack[:count][met] = -value.excess[met]
        return Iterate(x, slack, prices, value), share * primal

    def _descent(self, direction: Direction) -> float:
        at = self.at
        of_loss = (at.value.gradient - at.prices[: self._count] @ self._jacobian) @ direction.x
        return float(of_loss - self._aim(at.slack) @ (direction.slack / at.slack))

    def _search_line(self, system: tuple[np.ndarray, np.ndarray], tries: int) -> tuple[Iterate, float, float] | None:
        """Return the next iterate, the share of the longest step that it took, and its length."""
        (direction, aim), gap = self._centred(system), self._gap(self.at)
        for share in 0.5 ** np.arange(tries):
            trial, length = self._trial(direction, share)
            if self._accept(trial, length, self._descent(direction)):
                return trial, share, length
            if share == 1 and trial.value.finite:
                # The limits curve away from their tangents, so aim at where they turned out to be.
                trial, _ = self._trial(
                    self._direction(system, gap + self._gap(trial) / length - (1 - length) / length * gap, aim), 1.0
                )
                if self._accept(trial, length, self._descent(direction)):
                    return trial, share, length
                # Unlike a corrected direction, the plain one is sure to descend.
                direction = self._direction(system, gap, self._aim(self.at.slack))
        return None

    def _accept(self, trial: Iterate, length: float, slope: float) -> bool:
        if not trial.value.finite:
            return False
        miss, merit = self.miss(self.at), self._merit(self.at)
        # A hundred roundings, as in a sum over the steps, count as no rise.
        new_miss, new_merit = self.miss(trial), self._merit(trial) - 2e-14 * max(abs(merit), 1)
        if new_miss > self._most_miss or any(new_miss >= a and new_merit >= b for a, b in self._filter):
            return False
        if miss < 1e-10 or (miss < 1e-4 and length * max(-slope, 0) ** 2.3 > miss**1.1):
            closing = self.at.prices[: self._count] @ abs(self._gap(self.at)) if miss < 1e-10 else 0  # has its price
            return bool(new_merit <= merit + 2 * closing + 1e-4 * length * min(slope, 0))
        corner = (1 - 1e-5) * miss, merit - 1e-8 * miss
        if accepted := new_miss <= corner[0] or new_merit <= corner[1]:
            self._filter.append((max(corner[0], 1e-9), corner[1]))
        return accepted
