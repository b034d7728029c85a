"""Derivatives must agree with differences, and results must not jump with the state."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._analysis.derivative_warnings import is_time
from iamkit._analysis.discontinuities import Point, beyond_slopes, jumps, unexplained
from iamkit._assembly.assembly import Assembly, split
from iamkit._assembly.declared_jumps import declared_jumps
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import in_range
from iamkit._basics.types import Values
from iamkit._engine.pure_function import numeric_parameters
from iamkit.testing._trial import Trial, one_path

_LEAST_JUMP = 1e-5  # as a share of the variable
_STEP = 1e-4  # of a difference, as a share of the input


class _Direction(NamedTuple):
    """A line through the inputs, from `lower` to `upper` times `vector` away from where they stand."""

    name: str
    vector: np.ndarray
    lower: float
    upper: float
    is_time: bool = False


def _flat(tree: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)], dtype=float)


class _Walker:
    """One path as a function of one vector: all parameters, the draws, and pulses to emissions, costs and controls."""

    def __init__(self, trial: Trial, values: Values) -> None:
        self.trial, self.values, setting = trial, values, trial.assembly.setting()
        self.pulses = {
            key: np.zeros_like(values[key]) for key in ("emissions", *setting.controls, *setting.cost_streams)
        }
        leaves, tree = jax.tree.flatten((trial.assembly, trial.noise[0], self.pulses))
        self.origin, shapes = _flat(leaves), tuple(np.shape(leaf) for leaf in leaves)

        def path(x: jax.Array) -> jax.Array:
            found = one_path(*jax.tree.unflatten(tree, split(x, shapes)))
            return jnp.concatenate([found[key].ravel() for key in values])

        # A model has so many parameters to walk along that faster code repays its compilation.
        self._jvp = jit(lambda x, vector: jax.jvp(path, (x,), (vector,)), "path" if trial.key == "model" else "once")
        self.names = np.repeat(list(values), [array.size for array in values.values()])
        self.sizes = _flat([np.full(array.size, abs(array).max(initial=0) + 1e-6) for array in values.values()])
        self.steps = _flat([np.indices(array.shape or (1,))[0] for array in values.values()])
        # A metric may be a derivative itself, which jumps at every kink.
        measured = [key for metric in trial.assembly.all("metrics") for key in metric.variables(setting)]
        in_loop = [key for key in values if ":" not in key and key.removeprefix("world_") not in measured]
        self.floor = np.where(np.isin(self.names, in_loop), 0.01 * self.sizes, np.inf)

    def point(self, direction: _Direction, at: float, aside: np.ndarray | float = 0.0) -> Point:
        return Point(at, *map(np.asarray, self._jvp(self.origin + at * direction.vector + aside, direction.vector)))

    def _towards(self, assembly: Assembly | None = None, noise: Any = 0.0, **pulses: Any) -> np.ndarray:
        moved = assembly or self.trial.assembly, self.trial.noise[0] + noise, self.pulses | pulses
        return _flat(moved) - self.origin

    def along_the_state(self) -> Iterator[_Direction]:
        assembly, values = self.trial.assembly, self.values
        emitted = np.broadcast_to(abs(values["emissions"]).max(axis=0), values["emissions"].shape)
        yield _Direction("emissions", self._towards(emissions=emitted), -0.5, 3)
        for stream in assembly.model.cost_streams:
            yield _Direction(stream, self._towards(**{stream: values["gross_output"]}), -0.2, 0.5)
        for control, limits in assembly.setting().controls.items():
            for bound in (limits.lower, limits.upper):
                way: Any = np.where(np.isfinite(bound), bound - values[control], 0)
                yield _Direction(control, self._towards(**{control: way}), 0, 0.98)
        if assembly.one("discounting"):
            yield _Direction("the rates", self._towards(noise=self.trial.noise[1]), -3, 3)

    def along_the_parameters(self) -> Iterator[_Direction]:
        assembly = self.trial.assembly
        declared = {path: attribute.metadata for path, _, attribute, _ in assembly.fields()}
        for path, (location, value) in numeric_parameters(assembly).items():
            if location[0] != self.trial.key:
                continue
            way, limits = np.where(value == 0, 0.01, value), declared[path].get("limits", {})
            ends = _flat([[-0.9, 9.0], *((limit - value) / way for limit in limits.values())])
            lower, upper = 0.99 * ends[ends < 0].max(), 0.99 * ends[ends > 0].min()
            if (ends == 0).any():  # it stands on a limit, so only one way is open
                lower, upper = (0.0, upper) if in_range(value + _STEP * way, limits).all() else (lower, 0.0)
            vector = self._towards(assembly.override({location: value + way}))
            yield _Direction(path, vector, lower, upper, is_time(declared[path].get("unit")))


def check_slopes(trial: Trial, values: Values) -> None:
    """`values` are those of the trial's first path."""
    if declared_jumps(trial.assembly):
        return
    walker = _Walker(trial, values)
    of_state = list(walker.along_the_state())
    aside = 1e-3 * np.sum([direction.vector / (k + 1) for k, direction in enumerate(of_state)], axis=0)
    for direction in (*of_state, *walker.along_the_parameters()):
        for share in (0.0031, 0.11):  # off the round numbers at which kinks tend to lie
            _check_slope(walker, direction, share * max(direction.lower, direction.upper, key=abs))
        _check_jumps(walker, direction, aside)


def _check_slope(walker: _Walker, direction: _Direction, at: float) -> None:
    """A wrong slope misses three differences in a row by the same amount, as neither a kink nor rounding error does."""
    points = [walker.point(direction, at + k * _STEP * min(1, direction.upper - direction.lower)) for k in range(4)]
    with np.errstate(all="ignore"):
        missed = np.array([beyond_slopes(*pair) for pair in itertools.pairwise(points)])
        change, least = points[1].values - points[0].values, abs(missed).min(axis=0)
        wrong = (np.ptp(missed, axis=0) < 0.05 * least) & (least > 1e-3 * abs(change) + 1e-11 * walker.sizes)
    if wrong.any():
        k = wrong.argmax()
        raise IamkitError(
            f"With {walker.trial.name}, the derivative of {walker.names[k]} along {direction.name} is "
            f"{points[0].slopes[k]:.4g}, but a difference gives {change[k] / (points[1].at - at):.4g}. Look for "
            "`stop_gradient`, a wrong `custom_jvp` or rounding."
        )


def _check_jumps(walker: _Walker, direction: _Direction, aside: np.ndarray) -> None:
    """A jump may stay only if a date moves it: it ignores a small change of the state, and begins at its own step."""
    walk = functools.partial(walker.point, direction)
    points = [walk(at) for at in direction.lower + (direction.upper - direction.lower) * np.linspace(0, 1, 7) ** 2]
    beginnings = []
    for start, end in itertools.islice(jumps(walk, points, walker.floor, _LEAST_JUMP, budget=30), 3):
        sizes = unexplained(start, end, walker.floor)
        stays = unexplained(walk(start.at, aside), walk(end.at, aside), walker.floor).max() > 0.1 * sizes.max()
        beginning = walker.steps[(sizes > 0.01 * sizes.max()) & (walker.names != "welfare")].min(initial=np.inf)
        if not stays or (beginning in beginnings and not direction.is_time):
            raise IamkitError(
                f"With {walker.trial.name}, {walker.names[sizes.argmax()]} jumps as {direction.name} changes. "
                "Derivatives, the social cost of carbon and `optimize` cannot see that. Smooth the threshold or "
                "rounding, declare an event by its hazard in an iamkit.Feedback, or accept it with `has_jumps = True`."
            )
        beginnings.append(beginning)
