"""A wired scenario as one pytree, and its split into a fixed structure and a vector of numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import jax
import numpy as np

from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import Jitted, jit
from iamkit._basics.component import Location, full_name, label, lookup, replace, walk
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid
from iamkit._basics.types import PyTree
from iamkit._contract.feedback import Feedback, has_event
from iamkit._contract.model import Model
from iamkit._contract.plugin import DiscountCurve, Discounting, Plugin
from iamkit._contract.setting import Setting

Layout = tuple[tuple[Location, tuple[int, ...]], ...]
"""Where the entries of a vector of parameters belong, and the shape of each."""


@attrs.frozen(eq=False)
class Assembly:
    """The model and the plug-ins, and which of them fills which hook.

    Attributes:
        parts: The model, the attached plug-ins and the default policies, by the start of their parameter paths.
        grid: The time grid.
        slots: The place of each answer to a hook, in order.
        defaults: The names of the default policies.
        uncertain: The distribution at each dotted path that has one. Compiled code sees only their draws.
    """

    parts: dict[str, Any]
    grid: TimeGrid
    slots: tuple[tuple[str, Location], ...] = ()
    defaults: tuple[str, ...] = ()
    uncertain: Mapping[str, Any] = attrs.field(factory=dict)
    _drivers: PyTree = None  # the model's, inside compiled code and for as long as the model is unchanged

    @property
    def model(self) -> Model:
        return self.parts["model"]

    @property
    def attached(self) -> tuple[Plugin, ...]:
        return tuple(part for name, part in self.parts.items() if name != "model" and name not in self.defaults)

    @property
    def default_policies(self) -> tuple[Any, ...]:
        return tuple(self.parts[name] for name in self.defaults if name in self.parts)

    def places(self, hook: str) -> list[Location]:
        return [place for name, place in self.slots if name == hook]

    def all(self, hook: str) -> list[Any]:
        return [lookup(self.parts, place) for place in self.places(hook)]

    def one(self, hook: str) -> Any:
        return next(iter(self.all(hook)), None)

    def plugins(self) -> list[Any]:
        """Return everything that fills a hook, or holds something that does, each once."""
        places = dict.fromkeys(place[:depth] for _, place in self.slots for depth in (1, 2))
        return [lookup(self.parts, place) for place in places]

    def events(self) -> list[Location]:
        """Return the place of each feedback that has an event."""
        return [place for place in self.places("feedback") if has_event(lookup(self.parts, place))]

    def has_noise(self) -> bool:
        """Say whether anything takes normal draws step by step."""
        return bool(self.one("discounting")) or any(feedback.shocks for feedback in self.all("feedback"))

    def setting(self, receiver: object = None) -> Setting:
        """Curves and rate processes step from date to date, so a `receiver` that is one gets that grid."""
        feedbacks = self.all("feedback")
        incurred = (*self.model.cost_streams, *(stream for plugin in feedbacks for stream in plugin.added_streams))
        added = [stream for plugin in self.all("cost_transformation") for stream in plugin.added_streams]
        horizon = 0
        for plugin in self.plugins():
            with blame(plugin, "bond_horizon"):
                horizon = max(horizon, int(plugin.bond_horizon(self.grid)))
        streams = tuple(dict.fromkeys([*incurred, *added]))
        curve = self.one("discount_curve")
        grid = self.grid.from_date_to_date if isinstance(receiver, DiscountCurve | Discounting) else self.grid
        return Setting(
            self.model,
            grid,
            streams,
            horizon,
            curve,
            tuple(dict.fromkeys(incurred)),
            tuple(each for each in feedbacks if type(each).controls is not Feedback.controls),
        )

    def check(self) -> None:
        """Let the model and the plug-ins object to their numbers and to each other."""
        with blame(self.model, "check"):
            self.model.check(self.grid)
        setting, dated = self.setting(), self.grid.from_date_to_date is not self.grid
        if self.one("discount_curve") and type(self.model).check_rates is not Model.check_rates:
            with blame(self.model, "check_rates"):
                self.model.check_rates(np.asarray(setting.forward_rates))
        for plugin in self.plugins():
            try:
                with blame(plugin, "check"):
                    plugin.check(self.setting(plugin) if dated else setting)
            except IamkitError as error:
                raise IamkitError(f"{label(plugin)} on {type(self.model).__name__}: {error}") from error.__cause__

    def model_drivers(self) -> PyTree:
        return drivers_of(self.model, self.grid, len(self.grid)) if self._drivers is None else self._drivers

    def fields(self) -> Iterator[tuple[str, Location, attrs.Attribute[Any], Any]]:
        """Yield the dotted path, location, declaration and value of every parameter."""
        for name, part in self.parts.items():
            for location, attribute, value in walk(part):
                yield ".".join((name, *location)), (name, *location), attribute, value

    def locations(self) -> dict[str, Location]:
        return {path: location for path, location, *_ in self.fields()}

    def override(self, values: Mapping[Location, Any]) -> Assembly:
        """Put values in place of parameters without checking them, so they may be traced."""
        drivers = None if any(location[0] == "model" for location in values) else self._drivers
        return (
            attrs.evolve(self, parts=replace(self.parts, values, validate=False), drivers=drivers) if values else self
        )

    def flatten(self) -> tuple[Structure, np.ndarray]:
        # One vector crosses into compiled code far faster than a hundred scalars.
        leaves, tree = jax.tree.flatten(self)
        arrays = [np.asarray(leaf, dtype=float) for leaf in leaves]
        vector = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
        return Structure(tree, tuple(array.shape for array in arrays)), vector

    def pack(self) -> tuple[Structure, Any]:
        """Return the structure, and the numbers that compiled code takes: the fields and the model's drivers."""
        structure, vector = self.flatten()
        model, own = self._model_alone().flatten()
        return structure, (vector, _model_drivers(model, own.tobytes()))

    def blank(self) -> tuple[Structure, Any]:
        """Return `pack` with only the shapes of the drivers, which compile meanwhile."""
        (structure, vector), (model, own) = self.flatten(), self._model_alone().flatten()
        drivers = _drivers_function(model)
        drivers.compile_in_background(own)
        return structure, (vector, drivers.eval_shape(own))

    def _model_alone(self) -> Assembly:
        return Assembly({"model": self.model}, self.grid)


jax.tree_util.register_pytree_node(
    Assembly,
    lambda whole: ((tuple(whole.parts.values()), whole._drivers), (tuple(whole.parts), whole.grid, whole.slots)),
    lambda fixed, numbers: Assembly(dict(zip(fixed[0], numbers[0], strict=True)), *fixed[1:], drivers=numbers[1]),
)


@attrs.frozen(cache_hash=True)
class Structure:
    """All of a scenario but its numbers. Scenarios with equal structures share compiled code."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    def unpack(self, numbers: Any) -> Assembly:
        vector, drivers = numbers
        return attrs.evolve(jax.tree.unflatten(self.tree, split(vector, self.shapes)), drivers=drivers)


# Drivers take longer to compile than the loop does, so all scenarios of a model and grid share one program for them.
@cached
def _drivers_function(model: Structure) -> Jitted:
    return jit(lambda vector: model.unpack((vector, None)).model_drivers(), "once")


@cached
def _model_drivers(model: Structure, vector: bytes) -> Any:
    return _drivers_function(model)(np.frombuffer(vector))


def drivers_of(component: Any, argument: Any, steps: int) -> PyTree:
    with blame(component, "drivers"):
        drivers = component.drivers(argument)
    for leaf in jax.tree.leaves(drivers):
        if np.shape(leaf)[:1] != (steps,):
            raise IamkitError(
                f"{full_name(component)}.drivers returns an array of shape {np.shape(leaf)}. "
                f"Give each array one row for each of the {steps} steps."
            )
    return drivers


def split(vector: Any, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    """Cut a vector into arrays of the given shapes."""
    pieces, start = [], 0
    for shape in shapes:
        end = start + math.prod(shape)
        pieces.append(vector[start:end].reshape(shape))
        start = end
    return pieces


def parameters_from_vector(layout: Layout, vector: Any) -> dict[Location, Any]:
    """Return the parameters that a vector stands for."""
    pieces = split(vector, tuple(shape for _, shape in layout))
    return {location: piece for (location, _), piece in zip(layout, pieces, strict=True)}
