"""A player's payoff as a function of all free parameters. Its weights are data, so all players share one program."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly, Layout, Structure, parameters_from_vector
from iamkit._basics.compilation.caches import cached
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import PyTree, Scalar, Values
from iamkit._engine.compiled import Chunk, compiled, over_paths, path_run
from iamkit._engine.loop import Perturbations
from iamkit._engine.sampling.sample import Sample
from iamkit._solver.nash.players import UtilityWeights
from iamkit._solver.problem import Box, Merit, Problem


class _PayoffWeights(NamedTuple):
    """A payoff is a weighted sum of discounted utility. Weights on the controls serve only to find what moves them."""

    utility: UtilityWeights
    controls: Values


@cached
def _payoff_functions(
    structure: Structure, layout: Layout, batched: bool
) -> tuple[Callable[..., Values], Callable[..., tuple[jax.Array, jax.Array]]]:
    """Return what `solver_functions` does, with the payoff as `welfare` and `_PayoffWeights` as a first argument.

    The gradient has one more entry at its end: the derivative of the payoff by a share that is added to all of the
    player's consumption.
    """

    def run_chunk(
        pulses: Values,
        weights: _PayoffWeights,
        x: jax.Array,
        numbers: PyTree,
        chunk: Chunk,
        rescaling: jax.Array,
        extra_consumption: Scalar,
    ) -> tuple[Values, jax.Array]:
        """Return the outputs and the consumption of the player's regions, by path."""
        assembly = structure.unpack(numbers).override(parameters_from_vector(layout, x))

        def run_path(path: Chunk, pulse: Values) -> tuple[Values, jax.Array]:
            run = path_run(
                assembly, path, rescaling, perturbations=Perturbations(pulse, extra_consumption=extra_consumption)
            )
            model_weights = run.setting.model.utility_weights(assembly.grid)
            on_utility = weights.utility.on_unweighted / model_weights + weights.utility.on_model_weighted
            payoff = (on_utility * run["utility"]).sum(axis=1) @ (run["discount_factor"] * assembly.grid.lengths)
            payoff += sum((weight * run[name]).sum() for name, weight in weights.controls.items())
            # A path that fails in any region has failed for every player.
            outputs = {"welfare": jnp.where(jnp.isfinite(run["welfare"]), payoff, jnp.nan)}
            outputs |= {name: run.steps[name] for name in ("probability", "event_dates") if name in run.steps}
            return outputs, run["consumption"] * (on_utility > 0)

        return over_paths(run_path, chunk, pulses, axis=0)

    def forward(*arguments: PyTree) -> Values:
        outputs, _ = run_chunk({}, *arguments)
        return outputs

    def backward(
        weights: _PayoffWeights, output_weights: Values, x: jax.Array, *arguments: PyTree
    ) -> tuple[jax.Array, jax.Array]:
        def with_consumption_pulses(x: jax.Array, pulses: jax.Array) -> tuple[Values, jax.Array]:
            return run_chunk({"consumption": pulses}, weights, x, *arguments)

        zero_pulses = jnp.zeros((len(output_weights["welfare"]), *weights.utility.on_unweighted.shape))
        outputs, pull_back, consumption = jax.vjp(with_consumption_pulses, x, zero_pulses, has_aux=True)
        gradient, marginal_payoff = pull_back(output_weights)
        return outputs["welfare"], jnp.append(gradient, (marginal_payoff * consumption).sum())

    return compiled(forward, batched), compiled(backward, batched)


class Payoff(Problem):
    """A problem whose welfare is one player's expected payoff. Until `for_player` is called, it is the model's own.

    Once calibrated, it is measured in units of the value of all of that player's consumption.

    Attributes:
        region_count: The number of the model's regions.
        control_shapes: The shape of each control, with the steps on the first axis.
        zero_weights: Zeros by step and region.
    """

    def __init__(self, assembly: Assembly, box: Box, sample: Sample) -> None:
        super().__init__(assembly, box, sample)
        self._loss_offset = 0.0
        structure, _ = assembly.pack()
        self._functions = _payoff_functions(structure, box.layout, sample.size > 1)
        self.region_count = len(assembly.model.regions)
        self.control_shapes = {name: np.shape(control.start) for name, control in assembly.setting().controls.items()}
        self.zero_weights = np.zeros((len(assembly.grid), self.region_count))
        self._set_weights(UtilityWeights(self.zero_weights, on_model_weighted=np.ones_like(self.zero_weights)))

    def _set_weights(self, on_utility: UtilityWeights, on_controls: Values | None = None) -> None:
        if on_controls is None:
            on_controls = {name: np.zeros(shape) for name, shape in self.control_shapes.items()}
        weights = jax.device_put(_PayoffWeights(on_utility, on_controls))
        forward, backward = self._functions
        self._forward = partial(forward, weights)
        self._backward = partial(backward, weights)
        self._cache = None

    def for_player(self, weights: UtilityWeights, event_policy: np.ndarray | None = None) -> Problem:
        """Return the payoff with these weights. Sampled events keep the dates that they have under `event_policy`."""
        payoff = copy.copy(self)
        payoff._set_weights(weights)
        return payoff if event_policy is None else payoff.fix_events(event_policy)

    def calibrate(self, x: np.ndarray) -> None:
        """Set `unit` to the derivative of the payoff by a share that is added to all of the player's consumption."""
        self.unit = 1.0
        loss, gradient = super().loss(x)
        if not np.isfinite(gradient).all():
            raise IamkitError(
                "The gradient of a player's welfare is not finite. Start elsewhere, or find the cause with "
                "iamkit.testing.check_model and check_plugin."
            )
        self.unit = -float(gradient[-1])
        self._loss_offset = float(np.copysign(1, loss))
        if not self.unit > 0:
            raise IamkitError(
                "A player's welfare does not rise with its consumption. In the model's `consume`, add "
                "`step.consumption_pulse` to each region's consumption before taking its utility."
            )

    def loss(self, x: np.ndarray, merit: Merit | None = None) -> tuple[float, np.ndarray]:
        """Return the loss, moved one unit away from 0, and its gradient.

        A search estimates rounding from the size of the loss, and a payoff near 0 still has the rounding of the value
        of all consumption.
        """
        loss, gradient = super().loss(x, merit)
        return loss + self._loss_offset, gradient

    def parameters_affecting(self, x: np.ndarray, selected: Values) -> np.ndarray:
        """Return for each parameter whether it moves any entry of the controls for which `selected` is true."""
        random = np.random.default_rng(0)  # random weights, so that derivatives do not cancel
        on_controls = {name: mask * random.uniform(1, 2, mask.shape) for name, mask in selected.items()}
        probe = copy.copy(self)
        probe._set_weights(UtilityWeights(self.zero_weights, self.zero_weights), on_controls)
        output_weights = {}
        if not self.mean_welfare_only:
            output_weights = {name: np.zeros_like(array) for name, array in self.outputs(x).items()}
        _, gradient = probe._gradient(x, output_weights | self._mean_weights)
        return abs(gradient[:-1]) > 0
