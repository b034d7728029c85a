"""Which player sets which free parameter. An open-loop game needs each to move its own controls and no others."""

from __future__ import annotations

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.tracing import independent_of
from iamkit._basics.component import label
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import PyTree, Values
from iamkit._engine.loop import Loop, Perturbations
from iamkit._solver.nash.payoff import Payoff
from iamkit._solver.nash.players import Coalition

_NO_PLAYER = -1  # in place of a player's number


def refuse_closed_loop_policies(assembly: Assembly) -> None:
    """Refuse a policy that reads anything that a control can move. Rates and shocks are not among that."""
    structure, numbers = assembly.pack()
    leaves, tree = jax.tree.flatten(numbers)
    open_loop = _open_loop_controls(structure, tree, tuple(np.shape(leaf) for leaf in leaves))
    for policy in assembly.plugins_for("policy"):
        if policy.control not in open_loop:
            raise IamkitError(
                f"{label(policy)} reacts to the state, so one player's choice would move another's {policy.control}, "
                "which an open-loop equilibrium takes as given. Use FreeForm to let the players choose it, or "
                "Prescribed to fix its path."
            )


@cached
def _open_loop_controls(structure: Structure, tree: PyTreeDef, shapes: tuple[tuple[int, ...], ...]) -> set[str]:
    """Return the controls whose policies do not depend, through the state, on any control.

    Dependence is found by tracing, so it also counts for a rule whose derivative is 0. `tree` and `shapes` describe
    the numbers of the packed assembly.
    """
    open_loop: set[str] = set()

    def trace(numbers: PyTree) -> None:
        assembly = structure.unpack(numbers)
        start = {name: control.start for name, control in assembly.setting().controls.items()}

        def decisions(controls: Values) -> Values:
            """Return what the policies decide in the states to which the given controls lead."""
            _, states = Loop(assembly, None, None, Perturbations(controls=controls)).run()
            values, _ = Loop(assembly, None, None, Perturbations(state=states)).run()
            return {name: values[name] for name in controls}

        open_loop.update(independent_of(start, decisions))

    jax.eval_shape(trace, jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, float) for shape in shapes]))
    return open_loop


def parameter_owners(payoff: Payoff, x: np.ndarray, players: list[Coalition]) -> np.ndarray:
    """Return the number of the player that sets each entry of the vector, or -1 if it is fixed and nobody's."""
    if len(players) == 1:
        return np.zeros(len(x), int)
    box = payoff.box
    is_free = box.lower < box.upper
    player_of_region = np.zeros(payoff.region_count, int)
    for number, player in enumerate(players):
        player_of_region[player.members] = number

    def parameters_moving_controls_of(number: int) -> np.ndarray:
        selected = {}
        for name, shape in payoff.control_shapes.items():
            is_regional = len(shape) > 1
            control_owner = player_of_region if is_regional else _NO_PLAYER
            selected[name] = np.broadcast_to(control_owner, shape) == number
        return payoff.parameters_affecting(x, selected) & is_free

    moves_player = np.array([parameters_moving_controls_of(number) for number in range(len(players))])
    moves_global_control = parameters_moving_controls_of(_NO_PLAYER)
    owners = np.where(moves_player.any(axis=0), moves_player.argmax(axis=0), _NO_PLAYER)
    for (location, _), block in zip(box.layout, box.blocks(), strict=True):
        path = ".".join(location)
        if moves_global_control[block].any():
            raise IamkitError(
                f"{path} sets a control of the whole world, which belongs to no region. Fix that control with Constant "
                "or Prescribed, or put all regions in one coalition."
            )
        if (moves_player[:, block].sum(axis=0) > 1).any():
            raise IamkitError(
                f"{path} sets the controls of several players at once, so it belongs to no region. Give it one value "
                f"for each of the {payoff.region_count} regions if it takes an array, or else use FreeForm."
            )
        if ((owners[block] == _NO_PLAYER) & is_free[block]).any():
            owners[block] = _infer_missing_owners(owners[block], player_of_region, path)
    return owners


def _infer_missing_owners(owners: np.ndarray, player_of_region: np.ndarray, path: str) -> np.ndarray:
    """Return the owners of one field, including those of entries that move no control at the start.

    The known owners must follow an axis of regions, or else all be the same player.
    """
    known = owners != _NO_PLAYER
    candidates = []
    for axis in reversed(range(owners.ndim)):
        if owners.shape[axis] == len(player_of_region):
            later_axes = tuple(range(1, owners.ndim - axis))
            candidates.append(np.expand_dims(player_of_region, later_axes))
    if known.any():
        candidates.append(owners.max())
    for candidate in candidates:
        if ((owners == candidate) | ~known).all():
            return np.broadcast_to(candidate, owners.shape)
    raise IamkitError(
        f"{path} is free, but belongs to no region: it moves no region's controls at the start. Give it one value for "
        f"each of the {len(player_of_region)} regions along its last axis, or hold it fixed."
    )
