"""A player's best response, and the Gauss–Seidel iteration in which the players respond in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iamkit._solver.outcome import TOLERANCE, IterationBudget
from iamkit._solver.problem import Box, Problem
from iamkit._solver.unconstrained.hessian import FEW_PARAMETERS
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import FEW_PATHS, minimize_with_restarts
from iamkit._solver.unconstrained.search import Loss, Search

_RELATIVE_TOLERANCE = 0.02  # the share of its gradient that a response leaves, since the others will move anyway
_SMALL_MOVE = 0.1  # a move below this share of each parameter's size leaves the curvature much as it was
_PATIENCE = 10  # rounds without progress, after which the responses are taken to cycle
_PATIENCE_ONCE_CONVERGED = 3  # the same once the residual is within `TOLERANCE`, and only a finer one is sought


class Deviation(NamedTuple):
    """A best response: where it leads, its gain as a share of consumption, and the residual that its search left."""

    x: np.ndarray
    gain: float
    residual: float


class Player:
    """Maximises a payoff over the player's strategy, the entries of the vector that it owns, with all others held."""

    def __init__(self, payoff: Problem, owned: np.ndarray, x: np.ndarray) -> None:
        self.payoff = payoff
        box = payoff.box
        owned_and_free = owned & (box.lower < box.upper)
        indices_by_field = {
            location: _owned_indices(block, owned[block])
            for (location, _), block in zip(box.layout, box.blocks(), strict=True)
            if owned_and_free[block].any()
        }
        indices = np.concatenate([np.empty(0, int), *(part.ravel() for part in indices_by_field.values())])
        layout = tuple((location, part.shape) for location, part in indices_by_field.items())
        self._indices = indices
        self._box = Box(layout, box.start[indices], box.lower[indices], box.upper[indices])
        self._scale: np.ndarray | None = None
        payoff.calibrate(x)

    def _with_strategy(self, x: np.ndarray, strategy: np.ndarray) -> np.ndarray:
        changed = x.copy()
        changed[self._indices] = strategy
        return changed

    def _loss_against(self, x: np.ndarray) -> Loss:
        """Return the loss as a function of this player's strategy, with the others' strategies as in `x`."""

        def loss(strategy: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.payoff.loss(self._with_strategy(x, strategy))
            return value, gradient[self._indices]

        return loss

    def respond(self, x: np.ndarray, tolerance: float, budget: IterationBudget) -> tuple[np.ndarray, float]:
        """Return the point after an approximate best response, and the player's residual before it."""
        if not self._indices.size:
            return x, 0.0
        strategy = x[self._indices]
        search = Search(self._loss_against(x), self._box, strategy, budget, self._scale)
        if not search.start_is_finite:
            return x, np.inf
        gradient_norm = search.gradient_norm()
        lbfgs(search, max(tolerance, _RELATIVE_TOLERANCE * gradient_norm))

        move = abs(search.best.x - strategy)
        scale_still_holds = (move <= _SMALL_MOVE * self._box.typical_size(strategy)).all()
        self._scale = search.scale if scale_still_holds else None
        # At a kink the gradient stays, and only a short move shows that the player was at its optimum.
        scaled_move = float((move / search.scale).max())
        residual = min(gradient_norm, max(scaled_move, search.residual(tolerance)))
        return self._with_strategy(x, search.best.x), residual

    def deviate(self, x: np.ndarray, tolerance: float, budget: IterationBudget) -> Deviation:
        """Return the best response that a full search finds from `x` and, on few paths, from the first policy."""
        if not self._indices.size:
            return Deviation(x, 0.0, 0.0)
        self.payoff.calibrate(x)
        loss = self._loss_against(x)
        strategy = x[self._indices]
        few_paths = len(self.payoff.sample.paths) <= FEW_PATHS
        loss_before, _ = loss(strategy)

        search = Search(loss, self._box, strategy, budget)
        minimize_with_restarts(lbfgs, search, tolerance, probe_widely=few_paths and strategy.size <= FEW_PARAMETERS)
        responses = [search.best.x]
        if few_paths and (strategy != self._box.start).any():
            search_from_start = Search(loss, self._box, self._box.start, budget)
            if search_from_start.start_is_finite:
                lbfgs(search_from_start, 10 * TOLERANCE)  # enough to tell whether it reaches another local optimum
                responses.append(search_from_start.best.x)

        strategies, gains = [strategy], [0.0]
        for response in responses:
            loss_after, _ = loss(response)
            strategies.append(response)
            gains.append(loss_before - loss_after)
        best_strategy = strategies[int(np.argmax(gains))]
        return Deviation(self._with_strategy(x, best_strategy), max(gains), search.residual(tolerance))


def _owned_indices(block: np.ndarray, owned: np.ndarray) -> np.ndarray:
    """Return the owned entries of a block.

    Whole columns keep their shape, from which the scaling tells which entries are neighbours.
    """
    if block.ndim > 1:
        owned_in_first_row = owned.reshape(-1, owned.shape[-1])[0]
        if (owned == owned_in_first_row).all():
            return block[..., owned_in_first_row]
    return np.asarray(block)[owned]


def iterate_best_responses(
    players: list[Player], x: np.ndarray, tolerance: float, budget: IterationBudget
) -> tuple[np.ndarray, int]:
    """Let the players respond in turn until none moves. Return the last point and the number of rounds.

    Simultaneous responses, the Jacobi iteration, often diverge or cycle.
    """
    rounds = 0
    least_residual = np.inf
    rounds_without_progress = 0
    patience = _PATIENCE
    while budget.left > 0 and rounds_without_progress < patience:
        rounds += 1
        residual = 0.0
        for player in players:
            x, player_residual = player.respond(x, tolerance, budget)
            residual = max(residual, player_residual)
        if residual <= tolerance:
            break
        if residual < 0.99 * least_residual:
            least_residual = residual
            rounds_without_progress = 0
        else:
            rounds_without_progress += 1
        if least_residual <= TOLERANCE:
            patience = _PATIENCE_ONCE_CONVERGED
    return x, rounds
