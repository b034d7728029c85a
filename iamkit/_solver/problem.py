"""A scenario as a function of one vector of parameters, for the solvers."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import attrs
import jax
import numpy as np

from iamkit._assembly.assembly import Assembly, Layout, parameters_from_vector, split_vector
from iamkit._basics.component import Location, label, lookup
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import Values
from iamkit._engine.compiled import solver_functions
from iamkit._engine.sampling.sample import Sample
from iamkit._solver.objective import objective_functions, single_path_functions

_Result = TypeVar("_Result")


class MeritValue(NamedTuple):
    """The value of a merit function, and its derivatives by the objective and by each constraint value."""

    loss: float
    objective_slope: float
    constraint_slopes: np.ndarray


Merit = Callable[[float, np.ndarray], MeritValue]
"""A merit function: it combines the objective and the constraint values into one loss."""


class LagrangianValue(NamedTuple):
    """The loss and the constraint values at a point, and the gradient of the Lagrangian, their weighted sum."""

    loss: float
    constraint_values: np.ndarray
    gradient: np.ndarray

    @property
    def finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


def places_in_loop(assembly: Assembly) -> list[Location]:
    """Return the place of each plug-in that acts in the time loop, each once."""
    places: list[Location] = []
    for hook in ("policy", "feedback", "cost_transformation"):
        places += assembly.locations_for(hook)
    return list(dict.fromkeys(places))


@attrs.frozen(eq=False)
class Box:
    """The free parameters as one vector, with box constraints.

    Attributes:
        layout: The location and shape of each field, in the order of the vector.
        start: The first point, which is within the bounds.
        lower: The lower bounds.
        upper: The upper bounds. A parameter is fixed if its bounds are equal.
    """

    layout: Layout
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, assembly: Assembly) -> Box:
        """Gather the free parameters of all plug-ins. Raise `IamkitError` if there is nothing to fit."""
        setting = assembly.setting()
        starts, lowers, uppers = {}, {}, {}
        for place in places_in_loop(assembly):
            plugin = lookup(assembly.parts, place)
            with blame(plugin, "free_parameters"):
                for name, free in plugin.free_parameters(setting).items():
                    field_path = tuple(name.split("."))
                    lookup(plugin, field_path)  # raises if the plug-in has no such field
                    start, lower, upper = np.broadcast_arrays(
                        np.asarray(free.start, float), np.asarray(free.lower, float), np.asarray(free.upper, float)
                    )
                    if not (np.isfinite(start).all() and (lower <= upper).all()):
                        raise IamkitError(f"{label(plugin)}: {name} needs a finite start and lower <= upper.")
                    location = (*place, *field_path)
                    starts[location], lowers[location], uppers[location] = start, lower, upper

        start, lower, upper = (flatten(list(arrays.values())) for arrays in (starts, lowers, uppers))
        if not (lower < upper).any():
            if not setting.controls:
                raise IamkitError(
                    f"{type(assembly.model).__name__} has no control, so there is nothing to fit. Use `simulate`, or "
                    "attach a feedback that adds a control, such as air capture, or a plug-in with `free_parameters`."
                )
            raise IamkitError("No policy has a parameter to fit. Use `simulate`, or attach a policy such as FreeForm.")
        layout = tuple((location, array.shape) for location, array in starts.items())
        return cls(layout, np.clip(start, lower, upper), lower, upper)

    def blocks(self) -> list[np.ndarray]:
        """Return the positions in the vector of each field, in that field's shape."""
        return split_vector(np.arange(len(self.start)), tuple(shape for _, shape in self.layout))

    def free(self) -> np.ndarray:
        """Return the positions of the parameters whose bounds differ."""
        return np.flatnonzero(self.lower < self.upper)

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest point within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def typical_size(self, x: np.ndarray) -> np.ndarray:
        """Return what a large change in each parameter would be: its magnitude, but at most the width of its bounds.

        Near 0 the magnitude counts as 1 if both bounds are finite, and otherwise as 1 %, as for a rate.
        """
        width = self.upper - self.lower
        floor = np.where(np.isfinite(width), 1.0, 0.01)
        return np.minimum(width, np.maximum(abs(x), floor))

    def field_values(self, x: np.ndarray) -> dict[Location, float | np.ndarray]:
        """Return the vector as values for the plug-ins' fields, with a plain float for each single number."""
        arrays = parameters_from_vector(self.layout, x)
        return {location: array if array.ndim else float(array) for location, array in arrays.items()}


class Problem:
    """Evaluates the loss, the constraint values and their gradients on a sample of paths.

    Attributes:
        unit: The welfare value of all output, once `calibrate` has run. The loss is minus the objective in this unit,
            so that tolerances mean the same in every model.
        constrained: Whether any constraint is attached.
        mean_welfare_only: Whether the objective is the plain mean of welfare, without constraints or events.
        single_path: Whether the sample is one path without events.
    """

    def __init__(self, assembly: Assembly, box: Box, sample: Sample) -> None:
        self.box = box
        self.sample = sample
        self.unit = 1.0
        self.constrained = bool(assembly.plugins_for("constraints"))
        self.mean_welfare_only = (
            not self.constrained and not assembly.plugin_for("objective") and not assembly.event_locations()
        )
        self.single_path = len(sample.paths) == sample.size == 1 and not assembly.event_locations()
        # Set by `fix_events`: the outputs without events, and each path's probability under the policy given there.
        self._reference: Values | None = None
        # The last point given to `_welfare_and_gradient`, and the answer.
        self._cache: tuple[np.ndarray, tuple[np.ndarray, np.ndarray]] | None = None

        structure, numbers = assembly.pack()
        self._numbers, self._rescaling = jax.device_put((numbers, sample.rescaling))
        self._forward, self._backward = solver_functions(structure, box.layout, sample.size > 1)
        self._objective_functions = objective_functions(structure)
        self._single_path_functions = single_path_functions(structure, box.layout)
        self._fused = self.single_path and self.constrained  # one compiled function then does all the work
        if self._fused:
            vector, _ = self._single_path_functions.evaluate.eval_shape(
                box.start, 0.0, self._numbers, sample.chunk(0), self._rescaling
            )
            self._zero_multipliers = np.zeros(vector.size - 1)
        self._mean_weights = {"welfare": np.full(len(sample.paths), 1 / len(sample.paths))}

    def outputs(self, x: np.ndarray, extra_consumption: float = 0.0) -> Values:
        """Return welfare and the constrained variables by path. `extra_consumption` is a share of output."""
        if self.mean_welfare_only and len(self.sample) <= 4:  # a spare gradient is cheaper than another compilation
            welfare, _ = self._welfare_and_gradient(x, extra_consumption)
            return {"welfare": welfare}
        if self._fused:
            _, (_, outputs) = self._call_on_single_path(
                self._single_path_functions.gradient, x, 0.0, self._zero_multipliers, extra_consumption
            )
            return {name: np.asarray(array) for name, array in outputs.items()}
        return self.sample.by_path(
            lambda chunk: self._forward(x, self._numbers, chunk, self._rescaling, extra_consumption)
        )

    def fix_events(self, x: np.ndarray) -> Problem:
        """Return this problem with its sampled events at the dates that they have under the policy `x`."""
        outputs = self.outputs(x)
        fixed = copy.copy(self)
        fixed.sample = self.sample.with_event_dates(outputs["event_dates"])
        eventless = copy.copy(self)
        eventless.sample = self.sample.with_event_dates(np.inf)
        # Any value that does not depend on the events serves as a baseline, so 0 may stand for one that fails.
        baseline = {name: np.nan_to_num(values, posinf=0, neginf=0) for name, values in eventless.outputs(x).items()}
        fixed._reference = jax.device_put(baseline | {"probability": outputs["probability"]})
        return fixed

    def _welfare_and_gradient(self, x: np.ndarray, extra_consumption: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return welfare by path, and the gradient of its mean."""
        if extra_consumption:
            return self._gradient(x, self._mean_weights, extra_consumption)
        # Several stages of a solve start at the same point.
        if self._cache is not None:
            cached_x, answer = self._cache
            if np.array_equal(x, cached_x):
                return answer
        answer = self._gradient(x, self._mean_weights)
        self._cache = x.copy(), answer
        return answer

    def _gradient(
        self, x: np.ndarray, weights: Values, extra_consumption: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return welfare by path, and the gradient of the sum of all paths' outputs times `weights`."""
        chunk_size = self.sample.size

        def on_chunk(number: int) -> tuple[np.ndarray, np.ndarray]:
            first = number * chunk_size
            count = len(self.sample.paths_of_chunk(number))
            chunk_weights = {name: array[first : first + count] for name, array in weights.items()}
            if count < chunk_size:  # the paths that pad the chunk get no weight
                chunk_weights = {
                    name: np.concatenate([array, np.zeros((chunk_size - count, *array.shape[1:]))])
                    for name, array in chunk_weights.items()
                }
            welfare, gradient = self._backward(
                chunk_weights, x, self._numbers, self.sample.chunk(number), self._rescaling, extra_consumption
            )
            return np.asarray(welfare)[:count], np.asarray(gradient)

        welfare, gradients = zip(*self.sample.map(on_chunk), strict=True)
        return np.concatenate(welfare), sum(gradients[1:], start=gradients[0])

    def calibrate(self, x: np.ndarray) -> None:
        """Set `unit` to the derivative of expected welfare by a share of output that is added to consumption."""
        share = 1e-4  # small enough to be linear, and far above rounding
        outputs = self.outputs(x)
        weights = outputs["probability"] if self.sample.branches > 1 else None
        gains = self.outputs(x, share)["welfare"] - outputs["welfare"]
        self.unit = float(np.average(gains, weights=weights) / share)
        if not self.unit > 0:
            raise IamkitError(
                "Welfare does not rise with consumption. In the model's `consume`, add `step.consumption_pulse` "
                "to consumption before taking its utility."
            )

    def objective_and_constraints(self, outputs: Values) -> tuple[float, list[np.ndarray]]:
        """Return the objective in units of welfare, and an array of values for each constraint."""
        if self.mean_welfare_only:
            return float(outputs["welfare"].mean()), []
        objective, by_constraint = self._objective_functions.evaluate(outputs, self._numbers, self._reference)
        return float(objective), [np.asarray(values) for values in by_constraint]

    def constraint_values(self, x: np.ndarray) -> np.ndarray:
        """Return the values g(x) of all constraints as one vector."""
        if self._fused:
            return self.lagrangian(x, 0.0, self._zero_multipliers).constraint_values
        _, by_constraint = self.objective_and_constraints(self.outputs(x))
        return flatten(by_constraint)

    def output_weights(self, outputs: Values, objective_weight: float, constraint_weights: np.ndarray) -> Values:
        """Return the derivative of a weighted sum of objective and constraint values by each output of each path."""
        weights = self._objective_functions.pull_back(
            outputs, self._numbers, self._reference, objective_weight, constraint_weights
        )
        return {name: np.asarray(array) for name, array in weights.items()}

    def loss(self, x: np.ndarray, merit: Merit | None = None) -> tuple[float, np.ndarray]:
        """Return the loss, or the merit function if one is given, and its gradient. Either is NaN if a path fails."""
        if self.mean_welfare_only:
            welfare, gradient = self._welfare_and_gradient(x)
            return -float(welfare.mean()) / self.unit, gradient / -self.unit
        if self._fused:
            return self._fused_loss(x, merit)

        outputs = self.outputs(x)
        if not all(np.isfinite(array).all() for array in outputs.values()):
            return np.nan, np.full_like(x, np.nan)
        objective, by_constraint = self.objective_and_constraints(outputs)
        objective /= self.unit
        constraint_values = flatten(by_constraint)
        if merit is None:
            value = MeritValue(-objective, -1.0, np.zeros_like(constraint_values))
        else:
            value = merit(objective, constraint_values)
        weights = self.output_weights(outputs, value.objective_slope / self.unit, value.constraint_slopes)
        _, gradient = self._gradient(x, weights)
        return value.loss, gradient

    def _fused_loss(self, x: np.ndarray, merit: Merit | None) -> tuple[float, np.ndarray]:
        unpenalised = self.lagrangian(x, 1.0, self._zero_multipliers)
        if not (unpenalised.constraint_values < np.inf).all():  # −inf is valid, unlike +inf and NaN
            return np.nan, unpenalised.gradient
        if merit is None or not np.isfinite(unpenalised.loss):
            return unpenalised.loss, unpenalised.gradient
        value = merit(-unpenalised.loss, unpenalised.constraint_values)
        return value.loss, self.lagrangian(x, -value.objective_slope, value.constraint_slopes).gradient

    def lagrangian(self, x: np.ndarray, loss_weight: float, multipliers: np.ndarray) -> LagrangianValue:
        """Return the loss, g(x), and the gradient of loss_weight · loss + multipliers · g(x), on a single path."""
        gradient, (vector, _) = self._call_on_single_path(
            self._single_path_functions.gradient, x, loss_weight, multipliers
        )
        values = np.asarray(vector)  # the objective, and then the constraint values
        return LagrangianValue(-values[0] / self.unit, values[1:], np.asarray(gradient))

    def lagrangian_gradients(
        self, points: np.ndarray, loss_weight: float, multipliers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the Lagrangian's gradient and the constraint values at each row of `points`, on a single path."""
        gradients, constraint_values = self._call_on_single_path(
            self._single_path_functions.gradients, points, loss_weight, multipliers
        )
        return np.asarray(gradients), np.asarray(constraint_values)

    def _call_on_single_path(
        self,
        function: Callable[..., _Result],
        x: np.ndarray,
        loss_weight: float,
        multipliers: np.ndarray,
        extra_consumption: float = 0.0,
    ) -> _Result:
        weights = np.append(-loss_weight / self.unit, multipliers)
        return function(x, weights, extra_consumption, self._numbers, self.sample.chunk(0), self._rescaling)


def flatten(arrays: list[np.ndarray]) -> np.ndarray:
    """Return the entries of all the arrays as one vector, which is empty if there are none."""
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
