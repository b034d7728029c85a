"""Checks that derivatives agree with finite differences, and that results do not jump as the state changes.

One path is treated as a function of one long vector of inputs. Both checks follow it along straight lines through
that vector: one line for each parameter, and some that move the state by pulses or by the random draws.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._analysis.derivative_warnings import is_time
from iamkit._analysis.discontinuities import Point, change_beyond_slopes, find_jumps, trapezoid_error
from iamkit._assembly.assembly import Assembly, split_vector
from iamkit._assembly.declared_jumps import declared_jumps
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import in_range
from iamkit._basics.types import PyTree, Values
from iamkit._engine.pure_function import numeric_parameters
from iamkit.testing._trial import Trial, one_path

_MIN_JUMP = 1e-5  # as a share of the variable
_STEP = 1e-4  # the step of a finite difference, as a share of the input


class _Direction(NamedTuple):
    """The line of inputs `origin + t * vector`, for t from `lower` to `upper`.

    Attributes:
        name: What changes along the line, for messages.
        is_time: Whether that is a parameter that holds a date or a duration.
    """

    name: str
    vector: np.ndarray
    lower: float
    upper: float
    is_time: bool = False


def _flatten(tree: PyTree) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)], dtype=float)


class _PathFunction:
    """One path as a function from a vector of inputs to a vector of all its variables.

    The inputs are all parameters, the random draws, and pulses to emissions, controls and costs.

    Attributes:
        origin: The inputs of the trial's first path.
        output_names: For each output, the name of its variable.
        output_sizes: For each output, the largest absolute value of its variable.
        output_steps: For each output, its index on the first axis of its variable, which is usually the step.
        jump_floor: What is added to the size of each output when a jump is measured against it. It is infinite for
            the outputs that may jump.
    """

    def __init__(self, trial: Trial, values: Values) -> None:
        self.trial = trial
        self.values = values
        setting = trial.assembly.setting()
        self.no_pulses = {
            key: np.zeros_like(values[key]) for key in ("emissions", *setting.controls, *setting.cost_streams)
        }
        leaves, tree = jax.tree.flatten((trial.assembly, trial.noise[0], self.no_pulses))
        self.origin = _flatten(leaves)
        shapes = tuple(np.shape(leaf) for leaf in leaves)

        def path(inputs: jax.Array) -> jax.Array:
            assembly, noise, pulses = jax.tree.unflatten(tree, split_vector(inputs, shapes))
            outputs = one_path(assembly, noise, pulses)
            return jnp.concatenate([outputs[key].ravel() for key in values])

        def jvp(inputs: jax.Array, tangent: jax.Array) -> tuple[jax.Array, jax.Array]:
            return jax.jvp(path, (inputs,), (tangent,))

        # A model has so many parameters to check that faster code repays its longer compilation.
        self._jvp = jit(jvp, "path" if trial.key == "model" else "once")

        arrays = list(values.values())
        self.output_names = np.repeat(list(values), [array.size for array in arrays])
        self.output_sizes = _flatten([np.full(array.size, abs(array).max(initial=0) + 1e-6) for array in arrays])
        self.output_steps = _flatten([np.indices(array.shape or (1,))[0] for array in arrays])
        # A metric may be a derivative itself, which jumps at every kink. Its undeclared values have a colon.
        of_metrics = [key for metric in trial.assembly.plugins_for("metrics") for key in metric.variables(setting)]
        of_time_loop = [key for key in values if ":" not in key and key.removeprefix("world_") not in of_metrics]
        self.jump_floor = np.where(np.isin(self.output_names, of_time_loop), 0.01 * self.output_sizes, np.inf)

    def evaluate(self, direction: _Direction, position: float, offset: np.ndarray | float = 0.0) -> Point:
        """Return the outputs and their directional derivatives at a position on a line, shifted by `offset`."""
        values, slopes = self._jvp(self.origin + position * direction.vector + offset, direction.vector)
        return Point(position, np.asarray(values), np.asarray(slopes))

    def _vector_to(
        self, assembly: Assembly | None = None, noise: np.ndarray | float = 0.0, pulses: Values | None = None
    ) -> np.ndarray:
        """Return the change in the inputs that replaces the assembly, adds to the draws or adds pulses."""
        inputs = (assembly or self.trial.assembly, self.trial.noise[0] + noise, self.no_pulses | (pulses or {}))
        return _flatten(inputs) - self.origin

    def state_directions(self) -> Iterator[_Direction]:
        """Yield the lines along which emissions, each cost, each control and the random rates change."""
        assembly, values = self.trial.assembly, self.values
        peak_emissions = np.broadcast_to(abs(values["emissions"]).max(axis=0), values["emissions"].shape)
        yield _Direction("emissions", self._vector_to(pulses={"emissions": peak_emissions}), -0.5, 3)
        for stream in assembly.model.cost_streams:
            yield _Direction(stream, self._vector_to(pulses={stream: values["gross_output"]}), -0.2, 0.5)
        for name, control in assembly.setting().controls.items():
            for bound in (control.lower, control.upper):
                to_bound = np.where(np.isfinite(bound), bound - values[name], 0)
                yield _Direction(name, self._vector_to(pulses={name: to_bound}), 0, 0.98)
        if assembly.plugin_for("discounting"):
            yield _Direction("the rates", self._vector_to(noise=self.trial.noise[1]), -3, 3)

    def parameter_directions(self) -> Iterator[_Direction]:
        """Yield a line for each parameter of the model or plug-in that is being checked."""
        assembly = self.trial.assembly
        metadata = {path: attribute.metadata for path, _, attribute, _ in assembly.fields()}
        for path, (location, value) in numeric_parameters(assembly).items():
            if location[0] != self.trial.key:
                continue
            change = np.where(value == 0, 0.01, value)
            lower, upper = _valid_range(value, change, metadata[path].get("limits", {}))
            vector = self._vector_to(assembly.override({location: value + change}))
            yield _Direction(path, vector, lower, upper, is_time(metadata[path].get("unit")))


def _valid_range(value: np.ndarray | float, change: np.ndarray, limits: dict[str, float]) -> tuple[float, float]:
    """Return the range of t, at most from −0.9 to 9, in which `value + t * change` stays within a field's limits."""
    at_limits = [(limit - value) / change for limit in limits.values()]
    ends = _flatten([[-0.9, 9.0], *at_limits])
    lower = 0.99 * ends[ends < 0].max()
    upper = 0.99 * ends[ends > 0].min()
    if not (ends == 0).any():
        return lower, upper
    # The value lies on a limit, so it can move to one side only.
    if in_range(value + _STEP * change, limits).all():
        return 0.0, upper
    return lower, 0.0


def check_finite_differences(trial: Trial, values: Values) -> None:
    """Check derivatives and look for jumps along every line. `values` are those of the trial's first path."""
    if declared_jumps(trial.assembly):
        return
    function = _PathFunction(trial, values)
    state_directions = list(function.state_directions())
    state_offset = 1e-3 * np.sum([direction.vector / (k + 1) for k, direction in enumerate(state_directions)], axis=0)
    for direction in (*state_directions, *function.parameter_directions()):
        far_end = max(direction.lower, direction.upper, key=abs)
        for fraction in (0.0031, 0.11):  # off the round numbers at which kinks tend to lie
            _check_derivative(function, direction, fraction * far_end)
        _check_jumps(function, direction, state_offset)


def _check_derivative(function: _PathFunction, direction: _Direction, position: float) -> None:
    """Compare the directional derivative with three consecutive finite differences.

    A wrong derivative misses all three by the same amount, which neither a kink nor rounding error does.
    """
    scale = min(1, direction.upper - direction.lower)
    points = [function.evaluate(direction, position + k * _STEP * scale) for k in range(4)]
    first, second = points[:2]
    with np.errstate(all="ignore"):
        errors = np.array([change_beyond_slopes(start, end) for start, end in itertools.pairwise(points)])
        change = second.values - first.values
        least_error = abs(errors).min(axis=0)
        is_consistent = np.ptp(errors, axis=0) < 0.05 * least_error
        is_large = least_error > 1e-3 * abs(change) + 1e-11 * function.output_sizes
    is_wrong = is_consistent & is_large
    if is_wrong.any():
        k = is_wrong.argmax()
        raise IamkitError(
            f"With {function.trial.name}, the derivative of {function.output_names[k]} along {direction.name} is "
            f"{first.slopes[k]:.4g}, but a difference gives {change[k] / (second.at - position):.4g}. Look for "
            "`stop_gradient`, a wrong `custom_jvp` or rounding."
        )


def _check_jumps(function: _PathFunction, direction: _Direction, state_offset: np.ndarray) -> None:
    """Look for discontinuities along a line, and accept only those where a date passes from one step to the next.

    Such a jump stays in place when the state changes by `state_offset`. It also begins in a different step from the
    other jumps on the line, unless the parameter is itself a time.
    """
    evaluate = functools.partial(function.evaluate, direction)
    floor = function.jump_floor
    positions = direction.lower + (direction.upper - direction.lower) * np.linspace(0, 1, 7) ** 2
    points = [evaluate(position) for position in positions]
    first_steps = []
    for start, end in itertools.islice(find_jumps(evaluate, points, floor, _MIN_JUMP, budget=30), 3):
        sizes = trapezoid_error(start, end, floor)
        sizes_with_offset = trapezoid_error(evaluate(start.at, state_offset), evaluate(end.at, state_offset), floor)
        stays_in_place = sizes_with_offset.max() > 0.1 * sizes.max()
        is_affected = (sizes > 0.01 * sizes.max()) & (function.output_names != "welfare")
        first_step = function.output_steps[is_affected].min(initial=np.inf)
        if not stays_in_place or (first_step in first_steps and not direction.is_time):
            variable = function.output_names[sizes.argmax()]
            raise IamkitError(
                f"With {function.trial.name}, {variable} jumps as {direction.name} changes. "
                "Derivatives, the social cost of carbon and `optimize` cannot see that. Smooth the threshold or "
                "rounding, declare an event by its hazard in an iamkit.Feedback, or accept it with `has_jumps = True`."
            )
        first_steps.append(first_step)
