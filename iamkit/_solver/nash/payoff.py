"""A player's payoff as a function of all free parameters. The player is data, so all share one compiled program."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly, Layout, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.loop import Changes
from iamkit._engine.sampling.sample import Sample
from iamkit._solver.nash.players import UtilityWeights
from iamkit._solver.problem import Box, Merit, Problem


@cached
def _functions(structure: Structure, layout: Layout, batched: bool) -> tuple[Any, Any]:
    """Return what `solver_functions` does, with the payoff as `welfare` and one more argument in front.

    That argument holds the stakes in utility and in each control. The gradient has one more entry at its end: the
    slope of the payoff in a share that is added to all of the player's consumption.
    """

    def paths(pulses: Any, stakes: Any, x: Any, numbers: Any, chunk: Chunk, rescaling: Any, extra: Any) -> Any:
        assembly, (in_utility, in_controls) = (
            structure.unpack(numbers).override(parameters_from_vector(layout, x)),
            stakes,
        )

        def one(path: Chunk, pulse: Values) -> tuple[Values, jax.Array]:
            run = path_run(assembly, path, rescaling, changes=Changes(pulse, extra_consumption=extra))
            weights = in_utility.own / run.setting.model.utility_weights(assembly.grid) + in_utility.weighted
            payoff = (weights * run["utility"]).sum(axis=1) @ (run["discount_factor"] * assembly.grid.lengths)
            payoff += sum((stake * run[name]).sum() for name, stake in in_controls.items())
            # A path that fails in any region has failed for every player.
            outputs = {"welfare": jnp.where(jnp.isfinite(run["welfare"]), payoff, jnp.nan)}
            outputs |= {name: run.steps[name] for name in ("probability", "event_dates") if name in run.steps}
            return outputs, run["consumption"] * (weights > 0)

        return over_paths(one, chunk, pulses, axis=0)

    def backward(stakes: Any, weights: Values, x: Any, *rest: Any) -> tuple[Any, Any]:
        def pulsed(x: Any, pulses: Any) -> Any:
            return paths({"consumption": pulses}, stakes, x, *rest)

        none = jnp.zeros((len(weights["welfare"]), *stakes[0].own.shape))
        outputs, pull_back, consumption = jax.vjp(pulsed, x, none, has_aux=True)
        gradient, marginal = pull_back(weights)
        return outputs["welfare"], jnp.append(gradient, (marginal * consumption).sum())

    return compiled(lambda *arguments: paths({}, *arguments)[0], batched), compiled(backward, batched)


class Payoff(Problem):
    """A problem whose welfare is one player's expected payoff; at first, the model's own welfare.

    Once calibrated, it is measured in units of the value of all of that player's consumption.
    """

    def __init__(self, assembly: Assembly, box: Box, sample: Sample) -> None:
        super().__init__(assembly, box, sample)
        self._offset = 0.0
        self._programs = _functions(assembly.pack()[0], box.layout, sample.size > 1)
        self.no_controls = {name: np.zeros(np.shape(each.start)) for name, each in assembly.setting().controls.items()}
        self.nothing = np.zeros((len(assembly.grid), len(assembly.model.regions)))
        self._stake(UtilityWeights(self.nothing, self.nothing + 1), self.no_controls)

    def _stake(self, in_utility: UtilityWeights, in_controls: Values) -> None:
        stakes = jax.device_put((in_utility, in_controls))
        self._forward, self._backward = (partial(program, stakes) for program in self._programs)
        self._last = None

    def of(self, stakes: UtilityWeights, events_at: np.ndarray | None) -> Problem:
        """Return the payoff with these stakes. Sampled events keep the dates that they have under `events_at`."""
        payoff = copy.copy(self)
        payoff._stake(stakes, self.no_controls)
        return payoff if events_at is None else payoff.fix_events(events_at)

    def calibrate(self, x: np.ndarray) -> None:
        self.unit = 1.0
        value, gradient = super().loss(x)
        if not np.isfinite(gradient).all():
            raise IamkitError(
                "The gradient of a player's welfare is not finite. Start elsewhere, or find the cause with "
                "iamkit.testing.check_model and check_plugin."
            )
        self.unit, self._offset = -float(gradient[-1]), float(np.copysign(1, value))
        if not self.unit > 0:
            raise IamkitError(
                "A player's welfare does not rise with its consumption. In the model's `consume`, add "
                "`step.consumption_pulse` to each region's consumption before taking its utility."
            )

    def loss(self, x: np.ndarray, merit: Merit | None = None) -> tuple[float, np.ndarray]:
        """A search judges rounding by the size of the loss, and a payoff near 0 still has that of all consumption."""
        value, gradient = super().loss(x, merit)
        return value + self._offset, gradient

    def moving(self, x: np.ndarray, controls: Values) -> np.ndarray:
        """Return which parameters have a slope in any of the controls where `controls` is true."""
        probe, random = copy.copy(self), np.random.default_rng(0)  # so that slopes do not cancel
        stakes = {name: marked * random.uniform(1, 2, marked.shape) for name, marked in controls.items()}
        probe._stake(UtilityWeights(self.nothing, self.nothing), stakes)
        weights = {} if self.plain else {name: np.zeros_like(array) for name, array in self.outputs(x).items()}
        return abs(probe._gradient(x, weights | self._mean)[1][:-1]) > 0
