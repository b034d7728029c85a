"""A closed-loop policy, whose rule in each step is a multilinear interpolant of the variables that it observes.

Each variable has a few knots. A node is one combination of knots, one from each variable, and the value of the control
at each node is a free parameter. Nodes are numbered in row-major order, with the first variable varying slowest.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names, field
from iamkit._basics.types import ByStep, PyTree
from iamkit._builtins.policies import CONTROL_UNIT, FreeForm, clip, corner_smoothing
from iamkit._contract.adaptive_base import AdaptivePolicyBase
from iamkit._contract.plugin import FreeParameter
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

_MAX_NODES = 256
# The least gap between knots, as a share of the variable's size. A steeper rule would fit noise, and would make the
# optimisation ill-conditioned.
_MIN_GAP = 0.01
_ROUNDING = 0.1  # how far a rounded corner reaches, as a share of the gap between knots
_RANGE_TOLERANCE = 0.02  # how far new knots may lie outside the old ones without a new fit, as a share of their range


class _FittedRule(NamedTuple):
    """The drivers of a fitted `Adaptive`: its three fitted fields, and the bounds of the control."""

    positions: jax.Array
    rounding: jax.Array
    rule: jax.Array
    lower: ByStep
    upper: ByStep


def _names_field(doc: str) -> Any:
    return attrs.field(converter=lambda on: as_names(on, "on"), metadata={"static": True, "doc": doc})


@attrs.frozen
class Adaptive(FreeForm, AdaptivePolicyBase):
    """Sets a control by the date and by what is known at that date. `optimize` fits the rule.

    In each step every variable has a few knots, placed over the values that it takes under the best open-loop policy.
    The control has a free value at each combination of knots, is linear in between, and is constant beyond the outer
    knots. So it keeps the bounds of `FreeForm`, and equal values give the open-loop policy. Until it is fitted, it is
    that policy.
    """

    on: Any = _names_field("The variables, by their names in the result, or the paths of parameters.")
    knots: int | None = field(
        None,
        unit="1",
        ge=2,
        le=64,
        static=True,
        kw_only=True,
        doc="Knots for each variable; by default 5, or 3 for three or more.",
    )
    revealed: float | None = field(
        None, unit="year", static=True, kw_only=True, doc="The year from which the parameters in `on` are known."
    )
    positions: Any = field(
        None,
        unit="that of each variable",
        array=True,
        kw_only=True,
        doc="The fitted knots, by step, (region,) variable and knot.",
    )
    rounding: Any = field(
        None,
        unit="1",
        array=True,
        ge=0,
        le=0.5,
        kw_only=True,
        doc="How far corners are rounded, by step, (region) and variable.",
    )
    rule: Any = field(
        None,
        unit=CONTROL_UNIT,
        array=True,
        kw_only=True,
        doc="The fitted control, by step, (region) and combination of knots.",
    )

    @property
    def reads(self) -> tuple[str, ...]:
        return self.on

    @property
    def _knot_count(self) -> int:
        """The number of knots of each variable."""
        if self.knots is not None:
            return int(self.knots)
        return 5 if len(self.on) < 3 else 3

    @property
    def _node_count(self) -> int:
        return self._knot_count ** len(self.on)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if not self.on or len(set(self.on)) < len(self.on):
            raise IamkitError('name each variable once in `on`, as in on=["short_rate"]. With none, use FreeForm.')
        is_fractional = self.knots is not None and self.knots % 1 != 0
        if is_fractional or self._node_count > _MAX_NODES:
            raise IamkitError(f"`knots` must be whole, and give at most {_MAX_NODES} combinations. Use fewer.")
        if any(_is_parameter(name) for name in self.on) != (self.revealed is not None):
            raise IamkitError(
                "a parameter in `on` and `revealed`, the year from which it is known, go together. Give both."
            )
        control_shape = np.shape(setting.controls[self.control].start)
        fitted_shapes = (
            (*control_shape, len(self.on), self._knot_count),
            (*control_shape, len(self.on)),
            (*control_shape, self._node_count),
        )
        unfitted_shapes = ((), (), ())
        shapes = (np.shape(self.positions), np.shape(self.rounding), np.shape(self.rule))
        if shapes not in (fitted_shapes, unfitted_shapes):
            raise IamkitError("its rule was fitted to another grid, model or variables. Fit a new Adaptive.")

    def section(self, name: str, at: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the fitted rule along one variable, with any other variables held at their middle knot.

        Args:
            name: One of the variables in `on`.
            at: The index of the step, followed by that of the region if the control is regional.

        Returns:
            The distinct knots of the variable, in its unit.
            The value of the control at each of them.
        """
        if self.rule is None:
            raise IamkitError("This Adaptive has no rule yet. Take it from the result of `optimize`.")
        if name not in self.on:
            raise IamkitError.unknown("variable", name, self.on, "Adaptive")
        node_values = self.rule[at].reshape((self._knot_count,) * len(self.on))
        knots = self.positions[at][self.on.index(name)]
        middle = (self._knot_count - 1) // 2
        values = node_values[tuple(slice(None) if other == name else middle for other in self.on)]
        is_distinct = np.r_[True, np.diff(knots) > 0]
        return knots[is_distinct], values[is_distinct]

    def open_loop(self) -> Adaptive:
        return attrs.evolve(self, positions=None, rounding=None, rule=None)

    def adapted_to(self, known: Mapping[str, np.ndarray], setting: Setting) -> Adaptive:
        open_loop_values = np.clip(self._values(setting), *self._bounds(setting, np))
        positions, rounding = self._place_all_knots(known, setting.grid.years, open_loop_values.shape)
        if self.rule is None:
            rule = np.repeat(open_loop_values[..., None], self._node_count, axis=-1)
        elif self._covers(positions):
            return self
        else:
            # The policy has moved a variable beyond its knots. The next fit starts from the present rule.
            rule = self._rule_at_nodes(positions)
        return attrs.evolve(self, positions=positions, rounding=rounding, rule=rule)

    def _place_all_knots(
        self, known: Mapping[str, np.ndarray], years: np.ndarray, control_shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return new `positions` and `rounding`, given the value of each variable by path, step (and region)."""
        positions = np.empty((*control_shape, len(self.on), self._knot_count))
        rounding = np.empty((*control_shape, len(self.on)))
        for variable, name in enumerate(self.on):
            samples = known[name]
            if samples.ndim <= 2 and len(control_shape) > 1:  # a global variable for a regional control
                samples = samples[..., None]
            serves_all_regions = samples.shape[2:] == (1,)
            for index in np.ndindex(samples.shape[1:]):
                step = index[0]
                values = samples[(slice(None), *index)]
                if _is_parameter(name) and years[step] < (self.revealed or 0):
                    values = values[:1]  # with all knots equal, the rule cannot depend on the parameter yet
                target = (step, slice(None), variable) if serves_all_regions else (*index, variable)
                positions[target], rounding[target] = _place_knots(values, self._knot_count)
        return positions, rounding

    def _covers(self, positions: np.ndarray) -> bool:
        """Return whether new knots lie within the range of the present ones, up to a tolerance."""
        first, last = self.positions[..., 0], self.positions[..., -1]
        tolerance = _RANGE_TOLERANCE * (last - first) + 1e-9 * abs(first)
        overshoot = np.maximum(first - positions[..., 0], positions[..., -1] - last)
        return bool((overshoot <= tolerance).all())

    def _rule_at_nodes(self, positions: np.ndarray) -> np.ndarray:
        """Evaluate the present rule at the nodes of new knots."""
        knot_indices = np.indices((self._knot_count,) * len(self.on)).reshape(len(self.on), -1)  # by variable and node
        coordinates: list[PyTree] = [positions[..., variable, indices] for variable, indices in enumerate(knot_indices)]
        values = _interpolate(
            coordinates, self.positions[..., None, :, :], self.rounding[..., None, :], self.rule[..., None, :]
        )
        return np.asarray(values)

    def drivers(self, setting: Setting) -> ByStep | _FittedRule:
        if self.rule is None:
            return super().drivers(setting)
        lower, upper = self._bounds(setting, jnp)
        rule = clip(self.rule, lower[..., None], upper[..., None])
        return _FittedRule(self.positions, self.rounding, rule, lower, upper)

    def decide(self, step: Step) -> jax.Array:
        if self.rule is None:
            self._check_dimensions(step, control_ndim=jnp.ndim(step.drivers))
            return step.drivers
        fitted: _FittedRule = step.drivers
        self._check_dimensions(step, control_ndim=jnp.ndim(fitted.rule) - 1)
        value = _interpolate([step.known[name] for name in self.on], fitted.positions, fitted.rounding, fitted.rule)
        # Only floating-point error can take the value out of bounds, but a fractional power of −1e-17 is already NaN.
        return value + jax.lax.stop_gradient(jnp.clip(value, fitted.lower, fitted.upper) - value)

    def _check_dimensions(self, step: Step, control_ndim: int) -> None:
        """Refuse to let a global control depend on a regional variable."""
        for name in self.on:
            if jnp.ndim(step.known[name]) > control_ndim:
                raise IamkitError(
                    f"{self.control} is one number for the world, but Adaptive is to answer to {name}, which has more. "
                    f"Use world_{name}, or another variable."
                )

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        if self.rule is None:
            return super().free_parameters(setting)
        lower, upper = self._bounds(setting, np)
        return {"rule": FreeParameter(self.rule, lower[..., None], upper[..., None])}


def _is_parameter(name: str) -> bool:
    """Return whether an entry of `on` is the dotted path of a parameter, and not the name of a variable."""
    return "." in name


def _place_knots(values: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return `count` sorted knots for the values that a variable takes in one step, and the rounding of corners."""
    distinct = np.unique(values)
    size = max(abs(distinct[0]), abs(distinct[-1]))
    if distinct[-1] - distinct[0] <= 1e-9 * size:
        return np.full(count, distinct[0]), 0.0  # the variable is the same on all paths
    if len(distinct) <= count and np.diff(distinct).min() >= _MIN_GAP * size:
        # Each value has a knot of its own, and spare knots repeat the last.
        return np.pad(distinct, (0, count - len(distinct)), mode="edge"), 0.0
    # The inner knots are at quantiles that would be evenly spaced for a normal distribution.
    probabilities = np.r_[0, ndtr(np.linspace(-2, 2, count)[1:-1]), 1]
    knots = np.quantile(distinct, probabilities)
    widening = np.maximum(_MIN_GAP * size - np.diff(knots), 0)
    knots += np.r_[0, np.cumsum(widening)] - widening.sum() / 2
    # Sharp corners would put kinks into welfare if the policy moves the variable, so they are rounded. The outer
    # knots move outwards, so that their rounded corners lie beyond all of the values.
    knots[[0, -1]] += 2 * _ROUNDING * (knots[[0, -1]] - knots[[1, -2]])
    return knots, _ROUNDING


def _interpolate(variables: list[jax.Array], positions: jax.Array, rounding: jax.Array, rule: jax.Array) -> jax.Array:
    """Evaluate the rule by multilinear interpolation with rounded corners, one variable after another.

    The loops over knots and nodes are unrolled in Python, so that the compiler can fuse all of the operations.

    Args:
        variables: The value of each variable.
        positions: The knots, with the shape (..., variables, knots).
        rounding: The rounding of corners, with the shape (..., variables).
        rule: The value of the control at each node, with the shape (..., nodes).
    """
    node_values = [rule[..., node] for node in range(rule.shape[-1])]
    knot_count = positions.shape[-1]
    for variable, value in enumerate(variables):
        knots = [positions[..., variable, k] for k in range(knot_count)]
        fractions = _fractions_of_gaps(value, knots, rounding[..., variable])
        # Nodes that lie `stride` apart differ only in this variable.
        stride = len(node_values) // knot_count
        node_values = [_interpolate_line(node_values[first::stride], fractions) for first in range(stride)]
    return node_values[0]


def _interpolate_line(knot_values: list[jax.Array], fractions: list[jax.Array]) -> jax.Array:
    """Return the value at the first knot, plus the given fraction of the change over each gap between knots."""
    changes = (
        fraction * (right - left)
        for fraction, (left, right) in zip(fractions, itertools.pairwise(knot_values), strict=True)
    )
    return knot_values[0] + sum(changes)


def _fractions_of_gaps(value: jax.Array, knots: list[jax.Array], rounding: jax.Array) -> list[jax.Array]:
    """Return the fraction of each gap between knots that lies below the value, from 0 to 1, with rounded corners."""
    gaps = [right - left for left, right in itertools.pairwise(knots)]
    hinges = []  # max(value − knot, 0) for each knot, smoothed
    for k, knot in enumerate(knots):
        adjacent_gaps = gaps[max(k - 1, 0) : k + 1]
        width = rounding * functools.reduce(jnp.minimum, adjacent_gaps)
        hinges.append(jnp.where(value >= knot, value - knot, 0) + corner_smoothing(value - knot, width))
    # A repeated knot leaves an empty gap, whose fraction is 0.
    return [
        (left - right) * (1 / jnp.where(gap > 0, gap, jnp.inf))
        for (left, right), gap in zip(itertools.pairwise(hinges), gaps, strict=True)
    ]
