"""The entry point of `Scenario.equilibrium`: check the game, iterate best responses, test the outcome, and report."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly, parameters_from_vector
from iamkit._basics.component import label, lookup
from iamkit._basics.errors import IamkitError
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_integer
from iamkit._contract.model import Variable
from iamkit._engine.dataset import labelled_variable
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import RunOutputs, compile_run, run_sample
from iamkit._solver.adaptive_fit import adaptive_places
from iamkit._solver.blas import one_blas_thread
from iamkit._solver.failed_paths import failed_paths, safe_start
from iamkit._solver.nash.best_response import Deviation, Player, iterate_best_responses
from iamkit._solver.nash.ownership import parameter_owners, refuse_closed_loop_policies
from iamkit._solver.nash.payoff import Payoff
from iamkit._solver.nash.players import Coalition, Coalitions, UtilityWeights, Weights, form_coalitions
from iamkit._solver.outcome import TOLERANCE, IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.report import Fit, SolverReport
from iamkit._solver.solve import MAX_EVENT_REDRAWS, SETTLED_EVENT_SHARE

_GAIN_TOLERANCE = 1e-9  # the most that a player may gain by deviating, as a share of its consumption
_FINE_TOLERANCE = 1e-11  # the residual where evaluations are cheap; errors in the responses add up over the rounds
_MAX_RESTARTS = 3  # after the final test has found a better response further away
_TEST_ITERATIONS = 5000  # for each final response, so that gains are known even when `max_iterations` is spent


@attrs.define
class _Game:
    """A game in progress.

    Attributes:
        payoff: The problem from which each player's payoff is derived.
        coalitions: The players, in the order of their turns.
        owners: For each parameter, the number of the player that sets it.
        x: The strategies of all players.
        budget: The iterations that all players share.
        event_policy: The policy under which sampled events got their dates, or None if none are sampled.
        deviations: Each player's best response in the last test.
        rounds: The number of rounds of best responses so far.
    """

    payoff: Payoff
    coalitions: list[Coalition]
    owners: np.ndarray
    x: np.ndarray
    budget: IterationBudget
    event_policy: np.ndarray | None = None
    deviations: list[Deviation] = attrs.field(factory=list)
    rounds: int = 0

    def play(self, plan: Plan) -> None:
        """Move `x` to an equilibrium if one can be found, and record what each player gains by deviating from it."""
        events_are_sampled = bool(plan.assembly.event_locations()) and plan.branches == 1
        tolerance = _FINE_TOLERANCE if plan.exact else TOLERANCE
        # Sampled events keep their dates while the players respond, and are drawn again until they settle.
        for _ in range(MAX_EVENT_REDRAWS):
            self.event_policy = self.x if events_are_sampled else None
            players = [
                Player(self.payoff.for_player(coalition.weights, self.event_policy), self.owners == number, self.x)
                for number, coalition in enumerate(self.coalitions)
            ]
            self._iterate(players, tolerance)
            if not events_are_sampled:
                break
            held_dates = players[0].payoff.outputs(self.x)["event_dates"]
            new_dates = self.payoff.outputs(self.x)["event_dates"]
            if np.mean(held_dates != new_dates) <= SETTLED_EVENT_SHARE:
                break

        deviating = self._test_deviations(players, tolerance)
        for _ in range(_MAX_RESTARTS):
            if not deviating or self.budget.left <= 0:
                return
            for player in deviating:
                self.x = player.deviate(self.x, tolerance, self.budget).x
            self._iterate(players, tolerance)
            deviating = self._test_deviations(players, tolerance)

    def _iterate(self, players: list[Player], tolerance: float) -> None:
        self.x, rounds = iterate_best_responses(players, self.x, tolerance, self.budget)
        self.rounds += rounds

    def _test_deviations(self, players: list[Player], tolerance: float) -> list[Player]:
        """Record each player's best response to `x`, and return the players that gain by it."""
        self.deviations = [
            player.deviate(self.x, tolerance, IterationBudget(_TEST_ITERATIONS, self.budget.progress))
            for player in players
        ]
        return [
            player
            for player, deviation in zip(players, self.deviations, strict=True)
            if deviation.gain > _GAIN_TOLERANCE
        ]

    def expected_payoff(self, weights: UtilityWeights) -> float:
        """Return the expected payoff at `x` under these weights, in units of welfare."""
        payoff = self.payoff.for_player(weights)
        outputs = payoff.outputs(self.x)
        if self.event_policy is not None:  # paths with sampled events count alike
            return float(outputs["welfare"].mean())
        objective, _ = payoff.objective_and_constraints(outputs)
        return objective


@one_blas_thread()
def equilibrium(
    assembly: Assembly,
    make_plan: Callable[[Assembly], Plan],
    coalitions: Coalitions,
    weights: Weights,
    max_iterations: int,
) -> Fit:
    """Seek the open-loop Nash equilibrium, and run the assembly at the last point, whether or not that is one.

    Args:
        assembly: A regional model and its plug-ins.
        make_plan: Returns the plan of a run of an assembly, with the user's paths, seed and other options.
        coalitions: The groups of regions that act as one player, or None if each region plays alone.
        weights: The weights on the members' utility within a coalition.
        max_iterations: The limit on the iterations of all responses together. The final test has its own.
    """
    max_iterations = check_integer("max_iterations", max_iterations, 0, 10**9)
    players = form_coalitions(assembly.setting(), coalitions, weights)
    _refuse_unsupported_plugins(assembly)
    box = Box.of(assembly)
    for location, _ in box.layout:
        path = ".".join(location)
        if path in assembly.uncertain:
            raise IamkitError(f"{path} has a distribution, but `equilibrium` fits it. Give it a number.")
    assembly = assembly.override(parameters_from_vector(box.layout, box.start))
    plan = make_plan(assembly)
    if len(players) > 1:
        refuse_closed_loop_policies(assembly)
    sample = Sample(plan)
    with Progress("Finding the equilibrium") as progress:
        game = _solve_game(assembly, plan, box, sample, players, IterationBudget(max_iterations, progress))

    fitted = box.field_values(game.x)
    outputs = run_sample(assembly.override(fitted), plan, sample)
    _add_player_outputs(outputs, game, plan)
    outputs.data.attrs["equilibrium"] = _describe_game(players, plan.assembly.model.regions, weights)
    return Fit(fitted, _solver_report(game, plan, outputs.welfare), outputs, None)


def _solve_game(
    assembly: Assembly, plan: Plan, box: Box, sample: Sample, players: list[Coalition], budget: IterationBudget
) -> _Game:
    """Play the game on the paths that do not fail."""
    on_all_paths = Payoff(assembly, box, sample)
    x, failed = safe_start(on_all_paths, box.start)
    if failed.all():
        # The run raises the error that names the cause.
        run_sample(assembly.override(parameters_from_vector(box.layout, x)), plan, sample)

    def payoff_without(left_out: np.ndarray) -> Payoff:
        return Payoff(assembly, box, sample.select(sample.paths[~left_out])) if left_out.any() else on_all_paths

    payoff = payoff_without(failed)
    payoff.calibrate(x)
    game = _Game(payoff, players, parameter_owners(payoff, x, players), x, budget)
    compile_run(assembly, plan, sample)
    game.play(plan)
    # Paths that fail under the first policy are left out, and rejoin as soon as a better policy saves them.
    while failed.any():
        saved = failed & ~failed_paths(on_all_paths, game.x)
        if not saved.any():
            break
        failed = failed & ~saved
        game.payoff = payoff_without(failed)
        game.play(plan)
    return game


def _refuse_unsupported_plugins(assembly: Assembly) -> None:
    """Refuse adaptive policies, an objective and constraints, which have no meaning in this game."""
    adaptive = adaptive_places(assembly)
    if adaptive:
        raise IamkitError(
            f"{label(lookup(assembly.parts, adaptive[0]))} answers to what happens, but in an open-loop equilibrium "
            "each player commits to a path. Use FreeForm, or `optimize`."
        )
    if objective := assembly.plugin_for("objective"):
        raise IamkitError(
            f"{label(objective)} judges the world's welfare, but in an equilibrium each player maximises its own "
            "expected welfare. Remove it, or use `optimize`."
        )
    if limit := assembly.plugin_for("constraints"):
        raise IamkitError(
            f"{label(limit)} couples the players, and nothing says who must meet it: each way of sharing the burden "
            "is another equilibrium. Remove it and bound each region's controls with FreeForm, or use `optimize`."
        )


def _add_player_outputs(outputs: RunOutputs, game: _Game, plan: Plan) -> None:
    """Add each region's unweighted welfare, and each player's payoff and gain from deviating."""
    zeros = game.payoff.zero_weights
    region_welfare = [
        game.expected_payoff(UtilityWeights(on_unweighted=zeros + only_this_region, on_model_weighted=zeros))
        for only_this_region in np.eye(game.payoff.region_count)
    ]
    payoffs = [
        game.expected_payoff(coalition.weights) if len(coalition.members) > 1 else region_welfare[coalition.members[0]]
        for coalition in game.coalitions
    ]
    gains = [deviation.gain for deviation in game.deviations]

    units = plan.variables["welfare"].units
    outputs.data.coords["player"] = [coalition.name for coalition in game.coalitions]
    for name, dim, values, variable in [
        ("own_welfare", "region", region_welfare, Variable(units, "The region's welfare, without weights")),
        ("player_welfare", "player", payoffs, Variable(units, "What the player maximises")),
        ("deviation_gain", "player", gains, Variable("1", "Gain from deviating, as a share of consumption")),
    ]:
        outputs.data[name] = labelled_variable((dim,), np.array(values), variable)


def _describe_game(coalitions: list[Coalition], regions: tuple[str, ...], weights: Weights) -> str:
    groups = ["+".join(regions[member] for member in coalition.members) for coalition in coalitions]
    description = f"Open-loop Nash equilibrium among {', '.join(groups)}."
    if len(groups) < len(regions):
        stated = weights if isinstance(weights, str) else _describe_weights(coalitions, regions)
        description += f" Weights inside coalitions: {stated}."
    return description


def _describe_weights(coalitions: list[Coalition], regions: tuple[str, ...]) -> str:
    """List the weight of each region that has partners: one number, or one for each step if they differ."""
    entries = []
    for coalition in coalitions:
        if len(coalition.members) == 1:
            continue
        for member in coalition.members:
            by_step = coalition.weights.on_unweighted[:, member]
            shown = by_step if np.ptp(by_step) > 0 else by_step[0]
            entries.append(f"{regions[member]} {shown.tolist()}")
    return ", ".join(entries)


def _solver_report(game: _Game, plan: Plan, welfare: float) -> SolverReport:
    gains = [deviation.gain for deviation in game.deviations]
    residuals = [deviation.residual for deviation in game.deviations]
    gain, residual = max(gains), max(residuals)
    converged = gain <= _GAIN_TOLERANCE and residual <= TOLERANCE
    effort = f"after {game.rounds} rounds of replies and {game.budget.used} iterations"
    if converged:
        message = f"Nash equilibrium {effort}. The largest gain from deviating is {gain:.1e} of consumption."
    elif gain <= _GAIN_TOLERANCE:
        name = game.coalitions[residuals.index(residual)].name
        message = (
            f"No equilibrium {effort}: the best reply of {name} stalled (residual {residual:.1e}), as it does at a "
            "jump or where a path is about to fail. Smooth the jump, bound the policy, or start elsewhere."
        )
    else:
        name = game.coalitions[int(np.argmax(gains))].name
        if game.budget.left <= 0:
            remedy = "Raise `max_iterations`, or continue from `error.result.scenario`."
        else:
            remedy = (
                "The replies do not settle, and at a jump or threshold there may be no equilibrium. Smooth it, "
                "bound the policy, or start elsewhere."
            )
        message = f"No equilibrium {effort}: {name} gains {gain:.1e} of its consumption by deviating. {remedy}"
    left_out = plan.count - len(game.payoff.sample.paths)
    if left_out:
        message += f" {left_out:,} failed paths were left out."
    return SolverReport(bool(converged), game.budget.used, float(residual), message, "best_replies", welfare)
