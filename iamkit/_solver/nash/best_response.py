"""Best replies, and rounds of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iamkit._solver.outcome import TOLERANCE, IterationBudget
from iamkit._solver.problem import Box, Problem
from iamkit._solver.unconstrained.hessian import FEW
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Loss, Search

_ROUGH = 0.02  # the share of its slope that a reply leaves, since the others are about to move anyway
_NEAR = 0.1  # a move below this share of each parameter's size leaves the curvature much as it was
_PATIENCE = 10  # rounds without progress, after which the replies are taken to cycle


class Deviation(NamedTuple):
    """A best reply: where it leads, its gain as a share of consumption, and the residual that its search left."""

    x: np.ndarray
    gain: float
    residual: float


class Player:
    """Searches its own entries of the vector, with all others held."""

    def __init__(self, payoff: Problem, mine: np.ndarray, x: np.ndarray) -> None:
        self.payoff, whole = payoff, payoff.box
        fields = {
            location: _part(block, mine[block])
            for (location, _), block in zip(whole.layout, whole.blocks(), strict=True)
            if (mine & (whole.lower < whole.upper))[block].any()
        }
        self._at = at = np.concatenate([np.empty(0, int), *(part.ravel() for part in fields.values())])
        layout = tuple((location, part.shape) for location, part in fields.items())
        self._box = Box(layout, whole.start[at], whole.lower[at], whole.upper[at])
        self._scale: np.ndarray | None = None
        payoff.calibrate(x)

    def _placed(self, x: np.ndarray, own: np.ndarray) -> np.ndarray:
        placed = x.copy()
        placed[self._at] = own
        return placed

    def _loss(self, x: np.ndarray) -> Loss:
        def loss(own: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.payoff.loss(self._placed(x, own))
            return value, gradient[self._at]

        return loss

    def reply(self, x: np.ndarray, tolerance: float, budget: IterationBudget) -> tuple[np.ndarray, float]:
        """Return the point after a rough reply, and the player's residual before it."""
        if not self._at.size:
            return x, 0.0
        search = Search(self._loss(x), self._box, x[self._at], budget, self._scale)
        if not search.valid:
            return x, np.inf
        slope = search.slope()
        lbfgs(search, max(tolerance, _ROUGH * slope))
        move = abs(search.best.x - x[self._at])
        self._scale = search.scale if (move <= _NEAR * self._box.size(x[self._at])).all() else None
        # At a kink the slope stays, and only the length of the reply shows that the player is content.
        moved = float((move / search.scale).max())
        return self._placed(x, search.best.x), min(slope, max(moved, search.residual(tolerance)))

    def deviate(self, x: np.ndarray, tolerance: float, budget: IterationBudget) -> Deviation:
        """Return the best reply that a full search finds from `x` and, where that is cheap, from the first policy."""
        if not self._at.size:
            return Deviation(x, 0.0, 0.0)
        self.payoff.calibrate(x)
        loss, own, cheap = self._loss(x), x[self._at], len(self.payoff.sample.paths) <= 64
        before, near = loss(own)[0], Search(loss, self._box, own, budget)
        minimize_with_restarts(lbfgs, near, tolerance, cheap and own.size <= FEW)
        replies = [own, near.best.x]
        if cheap and (own != self._box.start).any() and (far := Search(loss, self._box, self._box.start, budget)).valid:
            lbfgs(far, 10 * TOLERANCE)  # enough to tell whether it climbs another hill
            replies.append(far.best.x)
        gains = [0.0, *(before - loss(reply)[0] for reply in replies[1:])]
        return Deviation(self._placed(x, replies[int(np.argmax(gains))]), max(gains), near.residual(tolerance))


def _part(block: np.ndarray, mine: np.ndarray) -> np.ndarray:
    """Keep whole columns in their shape, from which the scaling tells which entries are neighbours."""
    if block.ndim > 1 and (mine == (columns := mine.reshape(-1, mine.shape[-1])[0])).all():
        return block[..., columns]
    return np.asarray(block)[mine]


def take_turns(
    players: list[Player], x: np.ndarray, tolerance: float, budget: IterationBudget
) -> tuple[np.ndarray, int]:
    """Let the players reply until none moves, and count the rounds. Replies all at once often diverge or cycle."""
    rounds, least, waited = 0, np.inf, 0
    while budget.left > 0 and waited < (_PATIENCE if least > TOLERANCE else 3):
        rounds, residual = rounds + 1, 0.0
        for player in players:
            x, own = player.reply(x, tolerance, budget)
            residual = max(residual, own)
        if residual <= tolerance:
            break
        least, waited = (residual, 0) if residual < 0.99 * least else (least, waited + 1)
    return x, rounds
