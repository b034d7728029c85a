"""A wired scenario as one pytree, and its split into a fixed structure and a vector of numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import jax
import numpy as np

from iamkit._component import Component, Location, lookup, replace, walk
from iamkit._errors import blame
from iamkit._grid import TimeGrid
from iamkit._model import Model
from iamkit._setting import Setting


@attrs.frozen(eq=False)
class Assembly(Component):
    """The model and the plug-ins by name, and which of them fills which hook."""

    parts: dict[str, Any]
    grid: TimeGrid = attrs.field(metadata={"static": True})
    slots: tuple[tuple[str, Location], ...] = attrs.field(metadata={"static": True})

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

    def fields(self) -> Iterator[tuple[str, Location, attrs.Attribute[Any], Any]]:
        """Yield the dotted path, location, declaration and value of every parameter."""
        for name, part in self.parts.items():
            for location, attribute, value in walk(part):
                yield ".".join((name, *location)), (name, *location), attribute, value

    def override(self, values: Mapping[Location, Any]) -> Assembly:
        """Put traced values in place of parameters."""
        return Assembly(replace(self.parts, values, validate=False), self.grid, self.slots) if values else self

    def pack(self) -> tuple[Structure, np.ndarray]:
        # One vector crosses into compiled code far faster than a hundred scalars.
        leaves, tree = jax.tree.flatten(self)
        arrays = [np.asarray(leaf, dtype=float) for leaf in leaves]
        numbers = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
        return Structure(tree, tuple(array.shape for array in arrays)), numbers


@attrs.frozen(cache_hash=True)
class Structure:
    """All of a scenario but its numbers. Scenarios with equal structures share compiled code."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    def unpack(self, numbers: Any) -> Assembly:
        return jax.tree.unflatten(self.tree, split(numbers, self.shapes))


def split(vector: Any, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    """Cut a vector into arrays of the given shapes."""
    pieces, start = [], 0
    for shape in shapes:
        end = start + math.prod(shape)
        pieces.append(vector[start:end].reshape(shape))
        start = end
    return pieces
