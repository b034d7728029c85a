"""Judges a policy without the solver: runs it again, and finds multipliers and the gain that is left by itself."""

from typing import NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import nnls

import iamkit

LIMIT_TOLERANCE = 1e-6  # as promised by `optimize`
GAIN_TOLERANCE = 1e-8  # as a share of the welfare value of all output
NEAR = 1e-2  # limits and bounds within this share of their size may take a multiplier

_compiled = {}


class Assessment(NamedTuple):
    welfare: float
    welfare_at_limits: float  # less what the tolerance of the limits is worth
    unit: float  # the welfare value of all output
    missed: float  # the largest excess over a limit
    gain_left: float  # from moving all parameters, as a share of `unit`


@attrs.frozen
class Levy(iamkit.CostTransformation):
    """Takes a share of output. At 0 it changes nothing, and the derivative is the welfare value of all output."""

    added_streams = ("levy_cost",)

    share: float = iamkit.field(0.0, unit="1", doc="The share taken.")

    def update(self, costs, state, step):
        return costs | {"levy_cost": self.share * step.gross_output}, state


def _weighted_sum(scenario, draws):
    """Compile a weighted sum of mean variables and its gradient, as a function of the policy and the numbers."""
    run = scenario.attach(Levy()).as_function(**draws)

    def total(free, numbers, weights):
        values = run(numbers | free)
        means = {name: values[name] for name in weights}
        if draws:
            means = {name: jnp.average(x, axis=-1, weights=values.get("path_weight")) for name, x in means.items()}
        return sum(jnp.vdot(weights[name], means[name]) for name in weights), means

    shapes = {name: x.shape[: -1 if draws else None] for name, x in jax.eval_shape(run, {}).items()}
    names = ("welfare", "temperature", "emissions", "world_emissions", "cost_per_gdp", "world_cost_per_gdp")
    return jax.jit(jax.grad(total, has_aux=True)), {name: np.zeros(shapes[name]) for name in names if name in shapes}


class Examiner:
    """A problem's welfare and excesses over its limits, as functions of one vector of free parameters."""

    def __init__(self, problem, fitted=None):
        self.problem, scenario = problem, fitted or problem.unlimited()
        setting = scenario._assembly.setting()
        free = {
            f"{policy.name}.{name}": np.broadcast_arrays(
                *(np.array(a, float) for a in (one.start, one.lower, one.upper))
            )
            for policy in scenario.policies
            for name, one in policy.free_parameters(setting).items()
        }
        self.shapes = {path: arrays[0].shape for path, arrays in free.items()}
        self.x, self.lower, self.upper = (np.hstack([arrays[k].ravel() for arrays in free.values()]) for k in range(3))
        width = self.upper - self.lower
        self.size = np.where(np.isfinite(width), width, np.maximum(abs(self.x), 0.01))
        if problem.world not in _compiled:
            example = problem.unlimited().with_parameters(self.parameters(self.x))
            _compiled[problem.world] = _weighted_sum(example, problem.world.draws)
        self._gradient, self._zeros = _compiled[problem.world]
        self._numbers = jax.device_put(problem.numbers)
        self._picks = [limit.picks(scenario.grid.years, scenario.grid.boundaries) for limit in problem.limits]
        self._rows = [picks @ self._zeros[one.variable] for one, picks in zip(problem.limits, self._picks, strict=True)]
        counts = [rows.size for rows in self._rows]
        self.spans = np.repeat([limit.span for limit in problem.limits], counts)
        self.levels = np.repeat([limit.level for limit in problem.limits], counts)

    def parameters(self, x):
        parts = np.split(x, np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])[:-1])
        return {path: part.reshape(shape)[()] for (path, shape), part in zip(self.shapes.items(), parts, strict=True)}

    def _evaluate(self, x, on_welfare=0.0, on_excess=None):
        weights, used = self._zeros | {"welfare": np.array(on_welfare, float)}, 0
        if on_excess is not None:
            for limit, picks, rows in zip(self.problem.limits, self._picks, self._rows, strict=True):
                own, used = on_excess[used : used + rows.size].reshape(rows.shape), used + rows.size
                weights[limit.variable] = weights[limit.variable] + picks.T @ own
        return self._gradient(self.parameters(x) | {"levy.share": 0.0}, self._numbers, weights)

    def values(self, x):
        """Return welfare and all excesses."""
        means = self._evaluate(x)[1]
        excesses = (
            (picks @ np.asarray(means[limit.variable])).ravel() - limit.level
            for limit, picks in zip(self.problem.limits, self._picks, strict=True)
        )
        return float(means["welfare"]), np.hstack([[], *excesses])

    def gradient(self, x, on_welfare, on_excess=None):
        gradient = self._evaluate(x, on_welfare, on_excess)[0]
        return np.hstack([np.ravel(gradient[path]) for path in self.shapes])

    def jacobian(self, x, rows):
        """Return the gradients of the excesses with these numbers."""
        picked = (1.0 * (np.arange(len(self.spans)) == row) for row in rows)
        return np.reshape([self.gradient(x, 0.0, weights) for weights in picked], (len(rows), len(x)))

    def unit(self):
        """Return the welfare value of all output under the policy that the solver starts from."""
        start = Examiner(self.problem)
        return -float(self._evaluate(np.clip(start.x, self.lower, self.upper), 1.0)[0]["levy.share"])

    def assess(self):
        """Judge the policy by the gradient and diagonal curvature of a Lagrangian.

        Any multipliers that are not negative overstate the gain left. These come from non-negative least squares, first
        with every parameter weighted by its size, and then by its measured curvature.
        """
        x, unit, (welfare, excess) = self.x, self.unit(), self.values(self.x)
        near = np.flatnonzero(excess > -NEAR * self.spans)
        slack = np.maximum(-excess[near] - LIMIT_TOLERANCE, 0)
        gradient, jacobian = self.gradient(x, 1 / unit), self.jacobian(x, near)
        curvature, rounds = 1 / np.where(self.size > 0, self.size, 1) ** 2, []
        for _ in range(3):
            multipliers = np.zeros(len(excess))
            multipliers[near] = self._multipliers(gradient, jacobian, slack, curvature)
            slope = gradient - multipliers[near] @ jacobian
            room = np.minimum(np.where(slope > 0, self.upper - x, x - self.lower), self.size)
            curvature = self._curvature(slope, room, 1 / unit, -multipliers)
            move = np.minimum(abs(slope) / curvature, room)
            gain = move @ (abs(slope) - curvature * move / 2) + multipliers[near] @ slack
            rounds.append((gain, multipliers[near] @ (excess[near] + slack)))
            if gain <= GAIN_TOLERANCE or not near.size:
                break
        gain, borrowed = min(rounds)
        return Assessment(welfare, welfare - borrowed * unit, unit, excess.max(initial=0), gain)

    def _multipliers(self, gradient, jacobian, slack, curvature):
        if not len(jacobian):
            return np.empty(0)
        free = self.size > 0
        below, above = (self.x - self.lower)[free], (self.upper - self.x)[free]
        low, high, identity = below < NEAR * self.size[free], above < NEAR * self.size[free], np.eye(free.sum())
        normals, scale = np.vstack([jacobian[:, free], -identity[low], identity[high]]), curvature[free] ** -0.5
        # The last row charges a multiplier for the slack of its limit or bound.
        matrix = np.vstack([(normals * scale).T, np.hstack([slack, below[low], above[high]]) / GAIN_TOLERANCE**0.5])
        norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-100)
        found = nnls(matrix / norms, np.append(gradient[free] * scale, 0), maxiter=30 * len(norms))[0]
        return (found / norms)[: len(jacobian)]

    def _curvature(self, slope, room, on_welfare, on_excess):
        """Measure it uphill, so that a kink counts, for each parameter whose slope could gain anything."""
        curvature = 1e-6 / np.where(self.size > 0, self.size, 1) ** 2
        for index in np.flatnonzero(abs(slope) * room > GAIN_TOLERANCE / len(slope) / 10):
            moved = self.x.copy()
            step = np.sign(slope[index]) * min(1e-7 * self.size[index], room[index])
            moved[index] += step
            change = self.gradient(moved, on_welfare, on_excess)[index] - slope[index]
            curvature[index] = np.fmax(abs(change / step), 1e-12 / self.size[index] ** 2)
        return curvature
