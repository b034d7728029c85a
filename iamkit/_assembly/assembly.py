"""A wired scenario as one pytree, and its split into a fixed structure and a vector of numbers."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import jax
import numpy as np

from iamkit._basics.component import Component, Location, label, lookup, replace, walk
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.grid import TimeGrid
from iamkit._basics.xla import jit
from iamkit._contract.model import Model
from iamkit._contract.setting import Setting
from iamkit._engine.scan import drivers_of


@attrs.frozen(eq=False)
class Assembly(Component):
    """The model and the plug-ins by name, and which of them fills which hook.

    Inside compiled code it also holds the model's drivers, for as long as the model is unchanged.
    """

    parts: dict[str, Any]
    grid: TimeGrid = attrs.field(metadata={"static": True})
    slots: tuple[tuple[str, Location], ...] = attrs.field(metadata={"static": True})
    _drivers: Any = None

    @property
    def model(self) -> Model:
        return self.parts["model"]

    def places(self, hook: str) -> list[Location]:
        return [place for name, place in self.slots if name == hook]

    def all(self, hook: str) -> list[Any]:
        return [lookup(self.parts, place) for place in self.places(hook)]

    def one(self, hook: str) -> Any:
        return next(iter(self.all(hook)), None)

    def plugins(self) -> list[Any]:
        """Return everything that fills a hook, each once."""
        return [lookup(self.parts, place) for place in dict.fromkeys(place for _, place in self.slots)]

    def setting(self) -> Setting:
        added = [stream for plugin in self.all("cost_transformation") for stream in plugin.added_streams]
        horizon = 0
        for plugin in self.plugins():
            with blame(plugin, "bond_horizon"):
                horizon = max(horizon, int(plugin.bond_horizon(self.grid)))
        streams = tuple(dict.fromkeys([*self.model.cost_streams, *added]))
        return Setting(self.model, self.grid, streams, horizon, self.one("discount_curve"))

    def check(self) -> None:
        """Let the model and the plug-ins object to their numbers and to each other."""
        with blame(self.model, "check"):
            self.model.check(self.grid)
        setting = self.setting()
        for plugin in self.plugins():
            try:
                with blame(plugin, "check"):
                    plugin.check(setting)
            except IamkitError as error:
                raise IamkitError(f"{label(plugin)} on {type(self.model).__name__}: {error}") from error.__cause__

    def model_drivers(self) -> Any:
        return drivers_of(self.model, self.grid, len(self.grid)) if self._drivers is None else self._drivers

    def fields(self) -> Iterator[tuple[str, Location, attrs.Attribute[Any], Any]]:
        """Yield the dotted path, location, declaration and value of every parameter."""
        for name, part in self.parts.items():
            for location, attribute, value in walk(part):
                yield ".".join((name, *location)), (name, *location), attribute, value

    def override(self, values: Mapping[Location, Any]) -> Assembly:
        """Put traced values in place of parameters."""
        drivers = None if any(location[0] == "model" for location in values) else self._drivers
        return Assembly(replace(self.parts, values, validate=False), self.grid, self.slots, drivers) if values else self

    def flatten(self) -> tuple[Structure, np.ndarray]:
        # One vector crosses into compiled code far faster than a hundred scalars.
        leaves, tree = jax.tree.flatten(self)
        arrays = [np.asarray(leaf, dtype=float) for leaf in leaves]
        vector = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
        return Structure(tree, tuple(array.shape for array in arrays)), vector

    def pack(self) -> tuple[Structure, Any]:
        """Return the structure, and the numbers that compiled code takes: the fields and the model's drivers."""
        structure, vector = self.flatten()
        model, own = Assembly({"model": self.model}, self.grid, ()).flatten()
        return structure, (vector, _model_drivers(model, own.tobytes()))


@attrs.frozen(cache_hash=True)
class Structure:
    """All of a scenario but its numbers. Scenarios with equal structures share compiled code."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    def unpack(self, numbers: Any) -> Assembly:
        vector, drivers = numbers
        return attrs.evolve(jax.tree.unflatten(self.tree, split(vector, self.shapes)), drivers=drivers)


# Drivers take longer to compile than the loop does, so all scenarios of a model and grid share one program for them.
@functools.lru_cache(maxsize=64)
def _drivers_function(model: Structure) -> Any:
    return jit(lambda vector: model.unpack((vector, None)).model_drivers(), "once")


@functools.lru_cache(maxsize=16)
def _model_drivers(model: Structure, vector: bytes) -> Any:
    return _drivers_function(model)(np.frombuffer(vector))


def split(vector: Any, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    """Cut a vector into arrays of the given shapes."""
    pieces, start = [], 0
    for shape in shapes:
        end = start + math.prod(shape)
        pieces.append(vector[start:end].reshape(shape))
        start = end
    return pieces
