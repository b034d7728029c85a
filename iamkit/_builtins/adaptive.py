"""A policy that answers to what happens."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from iamkit._basics.errors import IamkitError
from iamkit._basics.field import as_names, field
from iamkit._builtins.policies import UNIT, FreeForm, clip, corner
from iamkit._contract.adaptive_base import AdaptivePolicyBase
from iamkit._contract.plugin import FreeParameter
from iamkit._contract.setting import Setting
from iamkit._contract.step import Step

_MOST_NODES = 256
_LEAST_SPREAD = 0.01  # of a variable's size. A steeper rule answers to noise, and makes the search ill-conditioned.
_ROUNDING = 0.1  # of the distance between knots
_SLACK = 0.02  # of the span of the knots, by which a variable may outgrow them


def _names(doc: str) -> Any:
    return attrs.field(converter=lambda on: as_names(on, "on"), metadata={"static": True, "doc": doc})


@attrs.frozen
class Adaptive(FreeForm, AdaptivePolicyBase):
    """Sets a control by the date and by what is known at that date. `optimize` fits the rule.

    In each step every variable has a few knots, placed over the values that it takes under the best open-loop policy.
    The control has a free value at each combination of knots, is linear in between, and level beyond the last. So it
    keeps the bounds of `FreeForm`, and equal values give the open-loop policy. Until it is fitted, it is that policy.
    """

    on: Any = _names("The variables, by their names in the result, or the paths of parameters.")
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
        None, unit=UNIT, array=True, kw_only=True, doc="The fitted control, by step, (region) and combination of knots."
    )

    @property
    def reads(self) -> tuple[str, ...]:
        return self.on

    @property
    def _knots(self) -> int:
        return int(self.knots or (5 if len(self.on) < 3 else 3))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if not self.on or len(set(self.on)) < len(self.on):
            raise IamkitError('name each variable once in `on`, as in on=["short_rate"]. With none, use FreeForm.')
        if (self.knots or 0) % 1 or self._knots ** len(self.on) > _MOST_NODES:
            raise IamkitError(f"`knots` must be whole, and give at most {_MOST_NODES} combinations. Use fewer.")
        if any("." in name for name in self.on) != (self.revealed is not None):
            raise IamkitError(
                "a parameter in `on` and `revealed`, the year from which it is known, go together. Give both."
            )
        shape, count = np.shape(setting.controls[self.control].start), len(self.on)
        fitted = (*shape, count, self._knots), (*shape, count), (*shape, self._knots**count)
        if tuple(map(np.shape, (self.positions, self.rounding, self.rule))) not in (fitted, ((),) * 3):
            raise IamkitError("its rule was fitted to another grid, model or variables. Fit a new Adaptive.")

    def section(self, name: str, at: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots of one variable and the control there, at a step (and region), the others centred."""
        if self.rule is None:
            raise IamkitError("This Adaptive has no rule yet. Take it from the result of `optimize`.")
        if name not in self.on:
            raise IamkitError.unknown("variable", name, self.on, "Adaptive")
        nodes = self.rule[at].reshape((self._knots,) * len(self.on))
        knots = self.positions[at][self.on.index(name)]
        values = nodes[tuple(slice(None) if other == name else (self._knots - 1) // 2 for other in self.on)]
        used = np.r_[True, np.diff(knots) > 0]
        return knots[used], values[used]

    def open_loop(self) -> Adaptive:
        return attrs.evolve(self, positions=None, rounding=None, rule=None)

    def adapted_to(self, known: Mapping[str, np.ndarray], setting: Setting) -> Adaptive:
        start = np.clip(self._values(setting), *self._bounds(setting, np))
        positions, rounding = (
            np.empty((*start.shape, len(self.on), self._knots)),
            np.empty((*start.shape, len(self.on))),
        )
        for number, name in enumerate(self.on):
            seen = known[name] if known[name].ndim > 2 or start.ndim == 1 else known[name][..., None]
            for at in np.ndindex(seen.shape[1:]):
                values = seen[(slice(None), *at)]
                hidden = "." in name and setting.grid.years[at[0]] < (self.revealed or 0)
                where = (at[0], slice(None)) if seen.shape[2:] == (1,) else at
                positions[(*where, number)], rounding[(*where, number)] = _place(
                    values[: 1 if hidden else None], self._knots
                )
        if self.rule is None:
            rule = np.repeat(start[..., None], self._knots ** len(self.on), axis=-1)
            return attrs.evolve(self, positions=positions, rounding=rounding, rule=rule)
        # A variable that the policy moves can outgrow its knots. The rule then starts again from its present values.
        room = _SLACK * (self.positions[..., -1] - self.positions[..., 0]) + 1e-9 * abs(self.positions[..., 0])
        below, above = self.positions[..., 0] - positions[..., 0], positions[..., -1] - self.positions[..., -1]
        if (np.maximum(below, above) <= room).all():
            return self
        nodes = np.indices((self._knots,) * len(self.on)).reshape(len(self.on), -1)
        at_nodes: list[Any] = [positions[..., number, chosen] for number, chosen in enumerate(nodes)]
        moved = _interpolate(
            at_nodes, self.positions[..., None, :, :], self.rounding[..., None, :], self.rule[..., None, :]
        )
        return attrs.evolve(self, positions=positions, rounding=rounding, rule=np.asarray(moved))

    def drivers(self, setting: Setting) -> Any:
        if self.rule is None:
            return super().drivers(setting)
        lower, upper = self._bounds(setting, jnp)
        return self.positions, self.rounding, clip(self.rule, lower[..., None], upper[..., None]), lower, upper

    def decide(self, step: Step) -> jax.Array:
        level = step.drivers if self.rule is None else step.drivers[2]
        for name in self.on:
            if jnp.ndim(step.known[name]) > jnp.ndim(level) - (self.rule is not None):
                raise IamkitError(
                    f"{self.control} is one number for the world, but Adaptive is to answer to {name}, which has more. "
                    f"Use world_{name}, or another variable."
                )
        if self.rule is None:
            return level
        value = _interpolate([step.known[name] for name in self.on], *step.drivers[:3])
        # Only rounding can leave the bounds, but at −1e-17 a power already fails.
        return value + jax.lax.stop_gradient(jnp.clip(value, *step.drivers[3:]) - value)

    def free_parameters(self, setting: Setting) -> dict[str, FreeParameter]:
        if self.rule is None:
            return super().free_parameters(setting)
        lower, upper = self._bounds(setting, np)
        return {"rule": FreeParameter(self.rule, lower[..., None], upper[..., None])}


def _place(values: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return increasing knots for the values that a variable takes in one step, and the rounding of corners."""
    distinct = np.unique(values)
    size = max(abs(distinct[0]), abs(distinct[-1]))
    if distinct[-1] - distinct[0] <= 1e-9 * size:
        return np.full(count, distinct[0]), 0.0  # nothing to answer to
    if len(distinct) <= count and np.diff(distinct).min() >= _LEAST_SPREAD * size:
        # Each value has a knot of its own, and spare knots repeat the last.
        return np.pad(distinct, (0, count - len(distinct)), mode="edge"), 0.0
    levels = np.r_[0, ndtr(np.linspace(-2, 2, count)[1:-1]), 1]
    knots = np.quantile(distinct, levels)
    widen = np.maximum(_LEAST_SPREAD * size - np.diff(knots), 0)
    knots += np.r_[0, np.cumsum(widen)] - widen.sum() / 2
    # Corners are rounded, lest a variable that the policy moves give welfare kinks. The outer two lie clear.
    knots[[0, -1]] += 2 * _ROUNDING * (knots[[0, -1]] - knots[[1, -2]])
    return knots, _ROUNDING


def _interpolate(variables: list[jax.Array], positions: jax.Array, rounding: jax.Array, rule: jax.Array) -> jax.Array:
    """Weigh the values of the rule, one variable after another. Written out, so that the compiler fuses it all."""
    nodes = [rule[..., k] for k in range(rule.shape[-1])]
    count = positions.shape[-1]
    for number, value in enumerate(variables):
        passed = _passed(value, [positions[..., number, k] for k in range(count)], rounding[..., number])
        stride = len(nodes) // count
        nodes = [
            own[0] + sum(share * (after - before) for share, before, after in zip(passed, own, own[1:], strict=False))
            for own in (nodes[first::stride] for first in range(stride))
        ]
    return nodes[0]


def _passed(value: jax.Array, knots: list[jax.Array], rounding: jax.Array) -> list[jax.Array]:
    """Return how much of each gap between knots the value has passed, from 0 to 1."""
    gaps = [after - before for before, after in itertools.pairwise(knots)]
    beyond = []
    for k, knot in enumerate(knots):
        width = rounding * functools.reduce(jnp.minimum, gaps[max(k - 1, 0) : k + 1])
        beyond.append(jnp.where(value >= knot, value - knot, 0) + corner(value - knot, width))
    return [
        (before - after) * (1 / jnp.where(gap > 0, gap, jnp.inf))
        for before, after, gap in zip(beyond, beyond[1:], gaps, strict=False)
    ]
