"""Which player sets which free parameter. An open-loop game needs each to move its own controls and no others."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.tracing import independent_of
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.loop import Changes, Loop
from iamkit._solver.nash.payoff import Payoff
from iamkit._solver.nash.players import Coalition


def refuse_reactions(assembly: Assembly) -> None:
    """Refuse a policy that reads anything that a control can move. Rates and shocks are not among that."""
    structure, numbers = assembly.pack()
    deaf = _deaf_controls(structure, jax.tree.structure(numbers), tuple(map(np.shape, jax.tree.leaves(numbers))))
    for policy in assembly.all("policy"):
        if policy.control not in deaf:
            raise IamkitError(
                f"{label(policy)} reacts to the state, so one player's choice would move another's {policy.control}, "
                "which an open-loop equilibrium takes as given. Use FreeForm to let the players choose it, or "
                "Prescribed to fix its path."
            )


@cached
def _deaf_controls(structure: Structure, tree: Any, shapes: tuple[tuple[int, ...], ...]) -> set[str]:
    """Trace which states the controls reach, and which decisions those reach. A rule without a slope counts too."""
    deaf: set[str] = set()

    def trace(numbers: Any) -> None:
        assembly = structure.unpack(numbers)
        start = {name: control.start for name, control in assembly.setting().controls.items()}

        def decisions(controls: Values) -> Values:
            _, states = Loop(assembly, None, None, Changes(controls=controls)).run()
            values, _ = Loop(assembly, None, None, Changes(state=states)).run()
            return {name: values[name] for name in controls}

        deaf.update(independent_of(start, decisions))

    jax.eval_shape(trace, jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, float) for shape in shapes]))
    return deaf


def owners(payoff: Payoff, x: np.ndarray, players: list[Coalition]) -> np.ndarray:
    """Return the number of the player that sets each entry of the vector, or -1 if it is fixed and nobody's."""
    box, controls = payoff.box, payoff.no_controls
    if len(players) == 1:
        return np.zeros(len(x), int)
    by_region = np.zeros(payoff.nothing.shape[1], int)
    for number, player in enumerate(players):
        by_region[player.members] = number

    def moving(number: int) -> np.ndarray:
        """The world's own controls go by the number -1."""
        marked = {name: (by_region if zero.ndim > 1 else -1) + zero == number for name, zero in controls.items()}
        return payoff.moving(x, marked) & (box.lower < box.upper)

    moves, worldly = np.array([moving(number) for number in range(len(players))]), moving(-1)
    found = np.where(moves.any(axis=0), moves.argmax(axis=0), -1)
    for (location, _), block in zip(box.layout, box.blocks(), strict=True):
        path = ".".join(location)
        if worldly[block].any():
            raise IamkitError(
                f"{path} sets a control of the whole world, which belongs to no region. Fix that control with Constant "
                "or Prescribed, or put all regions in one coalition."
            )
        if (moves[:, block].sum(axis=0) > 1).any():
            raise IamkitError(
                f"{path} sets the controls of several players at once, so it belongs to no region. Give it one value "
                f"for each of the {len(by_region)} regions if it takes an array, or else use FreeForm."
            )
        if ((found[block] < 0) & (box.lower < box.upper)[block]).any():
            found[block] = _completed(found[block], by_region, path)
    return found


def _completed(found: np.ndarray, by_region: np.ndarray, path: str) -> np.ndarray:
    """Place the entries that move no control here: along an axis of regions, or with the field's only owner."""
    known = found >= 0
    axes = [axis for axis in reversed(range(np.ndim(found))) if found.shape[axis] == len(by_region)]
    guesses = [by_region.reshape(-1, *[1] * (found.ndim - 1 - axis)) for axis in axes]
    for guess in guesses + [found.max()] * bool(known.any()):
        if ((found == guess) | ~known).all():
            return np.broadcast_to(guess, np.shape(found))
    raise IamkitError(
        f"{path} is free, but belongs to no region: it moves no region's controls at the start. Give it one value for "
        f"each of the {len(by_region)} regions along its last axis, or hold it fixed."
    )
