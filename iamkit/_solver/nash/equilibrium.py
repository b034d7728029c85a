"""The open-loop Nash equilibrium among a model's regions: check the game, take turns, test the outcome, and report."""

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
from iamkit._engine.simulate import Outputs, compile_run, run
from iamkit._solver.adaptive_fit import adaptive_places
from iamkit._solver.blas import one_blas_thread
from iamkit._solver.failed_paths import failed_paths, safe_start
from iamkit._solver.nash.best_response import Deviation, Player, take_turns
from iamkit._solver.nash.ownership import owners, refuse_reactions
from iamkit._solver.nash.payoff import Payoff
from iamkit._solver.nash.players import Coalition, Coalitions, UtilityWeights, Weights, form
from iamkit._solver.outcome import TOLERANCE, IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.report import Fit, SolverReport
from iamkit._solver.solve import REDRAWS

GAIN = 1e-9  # the most that a player may gain by deviating, as a share of its consumption
_AIM = 1e-11  # the residual where evaluations are cheap; errors in the replies add up over the rounds
_RESTARTS = 3  # after the final test has found a better reply further away
_TEST_ITERATIONS = 5000  # for each final reply, so that gains are known even when `max_iterations` is spent


@attrs.define
class _Game:
    """A game in progress. `events_at` is the policy under which sampled events got their dates."""

    payoff: Payoff
    coalitions: list[Coalition]
    owner: np.ndarray
    x: np.ndarray
    budget: IterationBudget
    events_at: np.ndarray | None = None
    deviations: list[Deviation] = attrs.field(factory=list)
    rounds: int = 0

    def play(self, plan: Plan) -> None:
        """Sampled events keep their dates while the players reply, and are drawn again until they settle."""
        sampled = bool(plan.assembly.events()) and plan.branches == 1
        aim = _AIM if plan.exact else TOLERANCE
        for _ in range(REDRAWS):
            self.events_at = self.x if sampled else None
            players = [
                Player(self.payoff.of(coalition.stakes, self.events_at), self.owner == number, self.x)
                for number, coalition in enumerate(self.coalitions)
            ]
            self._take_turns(players, aim)
            if not sampled:
                break
            held, drawn = (payoff.outputs(self.x)["event_dates"] for payoff in (players[0].payoff, self.payoff))
            if np.mean(held != drawn) <= 0.01:
                break
        for restarts in range(_RESTARTS, -1, -1):
            tests = [IterationBudget(_TEST_ITERATIONS, self.budget.progress) for _ in players]
            self.deviations = [player.deviate(self.x, aim, test) for player, test in zip(players, tests, strict=True)]
            tempted = [player for player, found in zip(players, self.deviations, strict=True) if found.gain > GAIN]
            if not (tempted and restarts and self.budget.left > 0):
                return
            for player in tempted:
                self.x = player.deviate(self.x, aim, self.budget).x
            self._take_turns(players, aim)

    def _take_turns(self, players: list[Player], aim: float) -> None:
        self.x, rounds = take_turns(players, self.x, aim, self.budget)
        self.rounds += rounds

    def value(self, stakes: UtilityWeights) -> float:
        payoff = self.payoff.of(stakes, None)
        outputs = payoff.outputs(self.x)
        return payoff.judge(outputs)[0] if self.events_at is None else float(outputs["welfare"].mean())


@one_blas_thread()
def equilibrium(
    assembly: Assembly,
    make_plan: Callable[[Assembly], Plan],
    coalitions: Coalitions,
    weights: Weights,
    max_iterations: int,
) -> Fit:
    max_iterations = check_integer("max_iterations", max_iterations, 0, 10**9)
    players = form(assembly.setting(), coalitions, weights)
    _refuse_other_problems(assembly)
    box = Box.of(assembly)
    for location, _ in box.layout:
        if (path := ".".join(location)) in assembly.uncertain:
            raise IamkitError(f"{path} has a distribution, but `equilibrium` fits it. Give it a number.")
    assembly = assembly.override(parameters_from_vector(box.layout, box.start))
    plan = make_plan(assembly)
    if len(players) > 1:
        refuse_reactions(assembly)
    sample = Sample(plan)
    with Progress("Finding the equilibrium") as progress:
        everywhere = Payoff(assembly, box, sample)
        x, failed = safe_start(everywhere, box.start)
        if failed.all():
            run(
                assembly.override(parameters_from_vector(box.layout, x)), plan, sample
            )  # raises the error that names the cause

        def surviving() -> Payoff:
            return Payoff(assembly, box, sample.select(sample.paths[~failed])) if failed.any() else everywhere

        payoff = surviving()
        payoff.calibrate(x)
        game = _Game(payoff, players, owners(payoff, x, players), x, IterationBudget(max_iterations, progress))
        compile_run(assembly, plan, sample)
        game.play(plan)
        # Paths that fail under the first policy sit out, and rejoin as soon as a better one saves them.
        while failed.any() and ((still := failed_paths(everywhere, game.x)) < failed).any():
            failed &= still
            game.payoff = surviving()
            game.play(plan)

    fitted = {
        at: value if value.ndim else float(value) for at, value in parameters_from_vector(box.layout, game.x).items()
    }
    outputs = run(assembly.override(fitted), plan, sample)
    _add_players(outputs, game, plan, weights)
    return Fit(fitted, _verdict(game, plan, outputs.welfare), outputs, None)


def _refuse_other_problems(assembly: Assembly) -> None:
    for place in adaptive_places(assembly):
        raise IamkitError(
            f"{label(lookup(assembly.parts, place))} answers to what happens, but in an open-loop equilibrium each "
            "player commits to a path. Use FreeForm, or `optimize`."
        )
    if objective := assembly.one("objective"):
        raise IamkitError(
            f"{label(objective)} judges the world's welfare, but in an equilibrium each player maximises its own "
            "expected welfare. Remove it, or use `optimize`."
        )
    if limit := assembly.one("constraints"):
        raise IamkitError(
            f"{label(limit)} couples the players, and nothing says who must meet it: each way of sharing the burden "
            "is another equilibrium. Remove it and bound each region's controls with FreeForm, or use `optimize`."
        )


def _add_players(outputs: Outputs, game: _Game, plan: Plan, weights: Weights) -> None:
    data, nothing, units = outputs.data, game.payoff.nothing, plan.variables["welfare"].units
    own = [game.value(UtilityWeights(nothing + region, nothing)) for region in np.eye(nothing.shape[1])]
    payoffs = [
        game.value(player.stakes) if player.members[1:] else own[player.members[0]] for player in game.coalitions
    ]
    gains = [deviation.gain for deviation in game.deviations]
    data.coords["player"] = [player.name for player in game.coalitions]
    for name, dim, values, meaning in [
        ("own_welfare", "region", own, Variable(units, "The region's welfare, without weights")),
        ("player_welfare", "player", payoffs, Variable(units, "What the player maximises")),
        ("deviation_gain", "player", gains, Variable("1", "Gain from deviating, as a share of consumption")),
    ]:
        data[name] = labelled_variable((dim,), np.array(values), meaning)
    regions = plan.assembly.model.regions
    groups = ["+".join(regions[member] for member in player.members) for player in game.coalitions]
    data.attrs["equilibrium"] = f"Open-loop Nash equilibrium among {', '.join(groups)}."
    if len(groups) < len(regions):
        stated = weights if isinstance(weights, str) else _as_text(game.coalitions, regions)
        data.attrs["equilibrium"] += f" Weights inside coalitions: {stated}."


def _as_text(coalitions: list[Coalition], regions: tuple[str, ...]) -> str:
    columns = {regions[at]: each.stakes.own[:, at] for each in coalitions if each.members[1:] for at in each.members}
    return ", ".join(f"{name} {(w if np.ptp(w) else w[0]).tolist()}" for name, w in columns.items())


def _verdict(game: _Game, plan: Plan, welfare: float) -> SolverReport:
    gains, residual = [found.gain for found in game.deviations], max(found.residual for found in game.deviations)
    gain, keenest, budget = max(gains), game.coalitions[int(np.argmax(gains))].name, game.budget
    converged = gain <= GAIN and residual <= TOLERANCE
    effort = f"after {game.rounds} rounds of replies and {budget.used} iterations"
    if converged:
        message = f"Nash equilibrium {effort}. The largest gain from deviating is {gain:.1e} of consumption."
    elif gain <= GAIN:
        stuck = max(zip(game.coalitions, game.deviations, strict=True), key=lambda pair: pair[1].residual)[0].name
        message = (
            f"No equilibrium {effort}: the best reply of {stuck} stalled (residual {residual:.1e}), as it does at a "
            "jump or where a path is about to fail. Smooth the jump, bound the policy, or start elsewhere."
        )
    else:
        message = f"No equilibrium {effort}: {keenest} gains {gain:.1e} of its consumption by deviating. " + (
            "Raise `max_iterations`, or continue from `error.result.scenario`."
            if budget.left <= 0
            else "The replies do not settle, and at a jump or threshold there may be no equilibrium. Smooth it, "
            "bound the policy, or start elsewhere."
        )
    if left_out := plan.count - len(game.payoff.sample.paths):
        message += f" {left_out:,} failed paths were left out."
    return SolverReport(bool(converged), budget.used, float(residual), message, "best_replies", welfare)
