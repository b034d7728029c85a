"""A scenario as a function of one vector, for the solvers."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import attrs
import jax
import numpy as np

from iamkit._assembly.assembly import Assembly, Layout, split
from iamkit._basics.component import Location, label, lookup
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.types import Values
from iamkit._engine.compiled import solver_functions
from iamkit._engine.sampling.sample import Sample
from iamkit._solver.objective import objective_functions, one_path

# Takes the objective and the excesses; returns the loss and its derivatives with respect to both.
Merit = Callable[[float, np.ndarray], tuple[float, float, np.ndarray]]


def places_in_loop(assembly: Assembly) -> list[Location]:
    """Return the place of each plug-in that acts in the time loop."""
    hooks = ("policy", "feedback", "cost_transformation")
    return list(dict.fromkeys(place for hook in hooks for place in assembly.places(hook)))


@attrs.frozen(eq=False)
class Box:
    """The free parameters as one vector, with bounds."""

    layout: Layout
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, assembly: Assembly) -> Box:
        setting, found = assembly.setting(), {}
        for place in places_in_loop(assembly):
            plugin = lookup(assembly.parts, place)
            with blame(plugin, "free_parameters"):
                for name, free in plugin.free_parameters(setting).items():
                    lookup(plugin, tuple(name.split(".")))
                    arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in (free.start, free.lower, free.upper)))
                    if not (np.isfinite(arrays[0]).all() and (arrays[1] <= arrays[2]).all()):
                        raise IamkitError(f"{label(plugin)}: {name} needs a finite start and lower <= upper.")
                    found[(*place, *name.split("."))] = arrays
        start, lower, upper = (np.concatenate([[], *(a[k].ravel() for a in found.values())]) for k in range(3))
        if not (lower < upper).any():
            if not setting.controls:
                raise IamkitError(
                    f"{type(assembly.model).__name__} has no control, so there is nothing to fit. Use `simulate`, or "
                    "attach a feedback that adds a control, such as air capture, or a plug-in with `free_parameters`."
                )
            raise IamkitError("No policy has a parameter to fit. Use `simulate`, or attach a policy such as FreeForm.")
        layout = tuple((location, arrays[0].shape) for location, arrays in found.items())
        return cls(layout, np.clip(start, lower, upper), lower, upper)

    def blocks(self) -> list[np.ndarray]:
        """Return the positions in the vector of each field, in that field's shape."""
        return split(np.arange(len(self.start)), tuple(shape for _, shape in self.layout))

    def free(self) -> np.ndarray:
        """Return the positions of the parameters whose bounds differ."""
        return np.flatnonzero(self.lower < self.upper)

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def size(self, x: np.ndarray) -> np.ndarray:
        """Return what a large change in each parameter would be.

        Near 0 that is 1 within bounds, or else 1 %, as for a rate.
        """
        return np.minimum(
            self.upper - self.lower,
            np.where(np.isfinite(self.upper - self.lower), np.maximum(abs(x), 1), np.maximum(abs(x), 0.01)),
        )


class Problem:
    """Evaluates a scenario on a sample.

    The objective is measured in units of the welfare value of all output, so that tolerances mean
    the same in every model.
    """

    def __init__(self, assembly: Assembly, box: Box, sample: Sample) -> None:
        self.box, self.sample, self.unit = box, sample, 1.0
        self.limited = bool(assembly.all("constraints"))
        self.plain = not self.limited and not assembly.one("objective") and not assembly.events()
        self.single = len(sample.paths) == sample.size == 1 and not assembly.events()
        self._reference: Values | None = None
        self._last: tuple[np.ndarray, tuple[np.ndarray, np.ndarray]] | None = None
        structure, numbers = assembly.pack()
        self._numbers, self._rescaling = jax.device_put((numbers, sample.rescaling))
        self._forward, self._backward = solver_functions(structure, box.layout, sample.size > 1)
        self._judge, self._pull_back = objective_functions(structure)
        self._one_path = one_path(structure, box.layout)
        self._fused = self.single and self.limited  # one compiled function then does all the work
        if self._fused:
            vector, _ = self._one_path.judged.eval_shape(
                box.start, 0.0, self._numbers, sample.chunk(0), self._rescaling
            )
            self._no_prices = np.zeros(vector.size - 1)
        self._mean = {"welfare": np.full(len(sample.paths), 1 / len(sample.paths))}

    def outputs(self, x: np.ndarray, extra_consumption: float = 0.0) -> Values:
        """Return welfare and the constrained variables by path."""
        if self.plain and len(self.sample) <= 4:  # a spare gradient is cheaper than another compilation
            return {"welfare": self._welfare(x, extra_consumption)[0]}
        if self._fused:
            outputs = self._on_one_path(self._one_path.gradient, x, 0.0, self._no_prices, extra_consumption)[1][1]
            return {name: np.asarray(array) for name, array in outputs.items()}
        return self.sample.by_path(
            lambda chunk: self._forward(x, self._numbers, chunk, self._rescaling, extra_consumption)
        )

    def fix_events(self, x: np.ndarray) -> Problem:
        """Return this problem with its sampled events at the dates that they have under the policy `x`."""
        outputs, fixed, eventless = self.outputs(x), copy.copy(self), copy.copy(self)
        fixed.sample, eventless.sample = (
            self.sample.with_event_dates(outputs["event_dates"]),
            self.sample.with_event_dates(np.inf),
        )
        # Any value that does not depend on the events serves as a twin, so 0 may stand for one that fails.
        twins = {name: np.nan_to_num(values, posinf=0, neginf=0) for name, values in eventless.outputs(x).items()}
        fixed._reference = jax.device_put(twins | {"probability": outputs["probability"]})
        return fixed

    def _welfare(self, x: np.ndarray, extra_consumption: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return welfare by path, and the gradient of its mean. Several stages of a solve start at the same point."""
        if extra_consumption:
            return self._gradient(x, self._mean, extra_consumption)
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x.copy(), self._gradient(x, self._mean)
        return self._last[1]

    def _gradient(
        self, x: np.ndarray, weights: Values, extra_consumption: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        size = self.sample.size

        def work(number: int) -> tuple[np.ndarray, np.ndarray]:
            count = len(self.sample.members(number))
            own = {name: array[number * size : number * size + count] for name, array in weights.items()}
            if count < size:
                own = {name: np.concatenate([a, np.zeros((size - count, *a.shape[1:]))]) for name, a in own.items()}
            welfare, gradient = self._backward(
                own, x, self._numbers, self.sample.chunk(number), self._rescaling, extra_consumption
            )
            return np.asarray(welfare)[:count], np.asarray(gradient)

        welfare, gradients = zip(*self.sample.map(work), strict=True)
        return np.concatenate(welfare), sum(gradients[1:], gradients[0])

    def calibrate(self, x: np.ndarray) -> None:
        share, plain = 1e-4, self.outputs(x)  # small enough to be linear, and far above rounding
        weights = plain["probability"] if self.sample.branches > 1 else None
        self.unit = float(np.average(self.outputs(x, share)["welfare"] - plain["welfare"], weights=weights) / share)
        if not self.unit > 0:
            raise IamkitError(
                "Welfare does not rise with consumption. In the model's `consume`, add `step.consumption_pulse` "
                "to consumption before taking its utility."
            )

    def judge(self, outputs: Values) -> tuple[float, list[np.ndarray]]:
        """Return the objective in welfare, and each constraint's excess."""
        if self.plain:
            return float(outputs["welfare"].mean()), []
        value, excesses = self._judge(outputs, (self._numbers, self._reference))
        return float(value), [np.asarray(excess) for excess in excesses]

    def excess(self, x: np.ndarray) -> np.ndarray:
        if self._fused:
            return self.lagrangian(x, 0.0, self._no_prices)[1]
        return flatten(self.judge(self.outputs(x))[1])

    def weights(self, outputs: Values, on_objective: float, on_excess: np.ndarray) -> Values:
        """Return what a weighted sum of objective and excesses puts on each output of each path."""
        weights = self._pull_back(outputs, (self._numbers, self._reference), on_objective, on_excess)
        return {name: np.asarray(array) for name, array in weights.items()}

    def loss(self, x: np.ndarray, merit: Merit | None = None) -> tuple[float, np.ndarray]:
        """Return what is minimised, and its gradient. Either is NaN if a path fails."""
        if self.plain:
            welfare, gradient = self._welfare(x)
            return -float(welfare.mean()) / self.unit, gradient / -self.unit
        if self._fused:
            loss, excess, gradient = self.lagrangian(x, 1.0, self._no_prices)
            if merit is None or not (np.isfinite(loss) and (excess < np.inf).all()):
                return loss if (excess < np.inf).all() else np.nan, gradient
            loss, on_objective, on_excess = merit(-loss, excess)
            return loss, self.lagrangian(x, -on_objective, on_excess)[2]
        outputs = self.outputs(x)
        if not all(np.isfinite(array).all() for array in outputs.values()):
            return np.nan, np.full_like(x, np.nan)
        value, excesses = self.judge(outputs)
        value, excess = value / self.unit, flatten(excesses)
        loss, on_objective, on_excess = merit(value, excess) if merit else (-value, -1.0, np.zeros_like(excess))
        return loss, self._gradient(x, self.weights(outputs, on_objective / self.unit, on_excess))[1]

    def lagrangian(self, x: np.ndarray, weight: float, multipliers: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the loss, the excesses, and the gradient of their weighted sum. The problem must be `single`."""
        gradient, (judged, _) = self._on_one_path(self._one_path.gradient, x, weight, multipliers)
        judged = np.asarray(judged)
        return -judged[0] / self.unit, judged[1:], np.asarray(gradient)

    def gradients(self, points: np.ndarray, weight: float, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same gradient and the excesses at each of many points."""
        gradients, excesses = self._on_one_path(self._one_path.gradients, points, weight, multipliers)
        return np.asarray(gradients), np.asarray(excesses)

    def _on_one_path(
        self, function: Any, x: np.ndarray, weight: float, multipliers: np.ndarray, extra: float = 0.0
    ) -> Any:
        weights = np.append(-weight / self.unit, multipliers)
        return function(x, weights, extra, self._numbers, self.sample.chunk(0), self._rescaling)


def flatten(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
