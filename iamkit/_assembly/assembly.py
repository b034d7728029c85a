"""A scenario's model and plug-ins as one pytree, which splits into a static structure and a vector of numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import jax
import numpy as np

from iamkit._assembly.distributions.marginal import Distribution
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

Layout: TypeAlias = tuple[tuple[Location, tuple[int, ...]], ...]
"""The location and the shape of each parameter in a vector of parameters, in order."""

Numbers: TypeAlias = tuple[np.ndarray | jax.Array, PyTree]
"""What compiled code takes as arguments: all numeric fields as one vector, and the model's drivers."""


class ParameterField(NamedTuple):
    """One parameter of a scenario.

    Attributes:
        path: Its dotted path, such as "model.climate.sensitivity".
        location: The same names as a tuple, which leads from `Assembly.parts` to the value.
        attribute: The declaration of its field, with the unit and the limits in `metadata`.
        value: Its value.
    """

    path: str
    location: Location
    attribute: attrs.Attribute[Any]
    value: Any


@attrs.frozen(eq=False)
class Assembly:
    """The model and the plug-ins of a scenario, and which of them fills which hook.

    Attributes:
        parts: The model, the attached plug-ins and the default policies, by the first name of their parameter paths.
        grid: The time grid.
        slots: Pairs of a hook and the location of a plug-in that fills it, in the order in which they act.
        defaults: The names of the default policies.
        uncertain: The distribution at each dotted path that has one. Compiled code sees only their draws.
    """

    parts: dict[str, Any]
    grid: TimeGrid
    slots: tuple[tuple[str, Location], ...] = ()
    defaults: tuple[str, ...] = ()
    uncertain: Mapping[str, Distribution] = attrs.field(factory=dict)
    _drivers: PyTree = None  # the model's, inside compiled code and for as long as the model is unchanged

    @property
    def model(self) -> Model:
        return self.parts["model"]

    @property
    def attached(self) -> tuple[Plugin, ...]:
        """The plug-ins that the user attached, in order."""
        return tuple(part for name, part in self.parts.items() if name != "model" and name not in self.defaults)

    @property
    def default_policies(self) -> tuple[Any, ...]:
        """The policies for the controls that no attached policy sets."""
        return tuple(self.parts[name] for name in self.defaults if name in self.parts)

    def locations_for(self, hook: str) -> list[Location]:
        """Return the location of each plug-in that fills a hook."""
        return [location for name, location in self.slots if name == hook]

    def plugins_for(self, hook: str) -> list[Any]:
        """Return the plug-ins that fill a hook. They are instances of that hook's base class."""
        return [lookup(self.parts, location) for location in self.locations_for(hook)]

    def plugin_for(self, hook: str) -> Any:
        """Return the plug-in that fills a hook which takes at most one, or None."""
        return next(iter(self.plugins_for(hook)), None)

    def plugins(self) -> list[Any]:
        """Return every plug-in that fills a hook, or that has one which does as a field, each once."""
        locations = dict.fromkeys(location[:depth] for _, location in self.slots for depth in (1, 2))
        return [lookup(self.parts, location) for location in locations]

    def event_locations(self) -> list[Location]:
        """Return the location of each feedback that has an event."""
        return [location for location in self.locations_for("feedback") if has_event(lookup(self.parts, location))]

    def has_noise(self) -> bool:
        """Say whether a rate process or a feedback takes normal draws in every step."""
        return bool(self.plugin_for("discounting")) or any(feedback.shocks for feedback in self.plugins_for("feedback"))

    def setting(self, receiver: object = None) -> Setting:
        """Return what a plug-in is told about the scenario.

        Args:
            receiver: The plug-in that gets the setting. Discount curves and rate processes step from date to date,
                so they get that form of the grid.
        """
        feedbacks = self.plugins_for("feedback")
        incurred_streams = list(self.model.cost_streams)
        for feedback in feedbacks:
            incurred_streams.extend(feedback.added_streams)
        cost_streams = list(incurred_streams)
        for transformation in self.plugins_for("cost_transformation"):
            cost_streams.extend(transformation.added_streams)

        bond_horizon = 0
        for plugin in self.plugins():
            with blame(plugin, "bond_horizon"):
                bond_horizon = max(bond_horizon, int(plugin.bond_horizon(self.grid)))

        grid = self.grid.from_date_to_date if isinstance(receiver, DiscountCurve | Discounting) else self.grid
        feedbacks_with_controls = tuple(each for each in feedbacks if type(each).controls is not Feedback.controls)
        return Setting(
            self.model,
            grid,
            tuple(dict.fromkeys(cost_streams)),
            bond_horizon,
            self.plugin_for("discount_curve"),
            tuple(dict.fromkeys(incurred_streams)),
            feedbacks_with_controls,
        )

    def check(self) -> None:
        """Call the `check` methods of the model and the plug-ins, which raise if the scenario does not suit them."""
        with blame(self.model, "check"):
            self.model.check(self.grid)
        setting = self.setting()
        if self.plugin_for("discount_curve") and type(self.model).check_rates is not Model.check_rates:
            with blame(self.model, "check_rates"):
                self.model.check_rates(np.asarray(setting.forward_rates))
        grid_depends_on_receiver = self.grid.from_date_to_date is not self.grid
        for plugin in self.plugins():
            try:
                with blame(plugin, "check"):
                    plugin.check(self.setting(plugin) if grid_depends_on_receiver else setting)
            except IamkitError as error:
                raise IamkitError(f"{label(plugin)} on {type(self.model).__name__}: {error}") from error.__cause__

    def model_drivers(self) -> PyTree:
        """Return the model's drivers: its exogenous series, with one row for each step."""
        if self._drivers is None:
            return drivers_of(self.model, self.grid, len(self.grid))
        return self._drivers

    def fields(self) -> Iterator[ParameterField]:
        """Yield every parameter of the model and the plug-ins."""
        for name, part in self.parts.items():
            for location_in_part, attribute, value in walk(part):
                location = (name, *location_in_part)
                yield ParameterField(".".join(location), location, attribute, value)

    def locations(self) -> dict[str, Location]:
        """Return the location of every parameter, by dotted path."""
        return {field.path: field.location for field in self.fields()}

    def override(self, values: Mapping[Location, Any]) -> Assembly:
        """Return the assembly with new values of parameters. They are not validated, so they may be JAX tracers."""
        if not values:
            return self
        changes_model = any(location[0] == "model" for location in values)
        drivers = None if changes_model else self._drivers
        return attrs.evolve(self, parts=replace(self.parts, values, validate=False), drivers=drivers)

    def flatten(self) -> tuple[Structure, np.ndarray]:
        """Return the structure, and all numeric fields as one vector."""
        # One vector crosses into compiled code far faster than a hundred scalars.
        leaves, tree = jax.tree.flatten(self)
        arrays = [np.asarray(leaf, dtype=float) for leaf in leaves]
        vector = np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])
        return Structure(tree, tuple(array.shape for array in arrays)), vector

    def pack(self) -> tuple[Structure, Numbers]:
        """Return the structure, and the numbers that compiled code takes. `Structure.unpack` reverses this."""
        structure, vector = self.flatten()
        model_structure, model_vector = self._model_alone().flatten()
        return structure, (vector, _model_drivers(model_structure, model_vector.tobytes()))

    def pack_shapes(self) -> tuple[Structure, Numbers]:
        """Return what `pack` does, but with only the shapes of the drivers, which is enough for `eval_shape`.

        The function that computes the drivers starts to compile in the background.
        """
        structure, vector = self.flatten()
        model_structure, model_vector = self._model_alone().flatten()
        drivers_function = _drivers_function(model_structure)
        drivers_function.compile_in_background(model_vector)
        return structure, (vector, drivers_function.eval_shape(model_vector))

    def _model_alone(self) -> Assembly:
        return Assembly({"model": self.model}, self.grid)


_Children: TypeAlias = tuple[tuple[PyTree, ...], PyTree]
_StaticData: TypeAlias = tuple[tuple[str, ...], TimeGrid, tuple[tuple[str, Location], ...]]


def _flatten_assembly(assembly: Assembly) -> tuple[_Children, _StaticData]:
    children = (tuple(assembly.parts.values()), assembly._drivers)
    static_data = (tuple(assembly.parts), assembly.grid, assembly.slots)
    return children, static_data


def _unflatten_assembly(static_data: _StaticData, children: _Children) -> Assembly:
    names, grid, slots = static_data
    parts, drivers = children
    return Assembly(dict(zip(names, parts, strict=True)), grid, slots, drivers=drivers)


jax.tree_util.register_pytree_node(Assembly, _flatten_assembly, _unflatten_assembly)


@attrs.frozen(cache_hash=True)
class Structure:
    """All of a scenario but its numbers. Scenarios with equal structures share compiled code.

    Attributes:
        tree: The assembly's pytree definition.
        shapes: The shape of each leaf.
    """

    tree: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    def unpack(self, numbers: Numbers) -> Assembly:
        """Return the assembly that has this structure and these numbers, which may be JAX tracers."""
        vector, drivers = numbers
        assembly = jax.tree.unflatten(self.tree, split_vector(vector, self.shapes))
        return attrs.evolve(assembly, drivers=drivers)


# Drivers take longer to compile than the loop does, so all scenarios of a model and grid share one program for them.
@cached
def _drivers_function(model_structure: Structure) -> Jitted:
    return jit(lambda vector: model_structure.unpack((vector, None)).model_drivers(), "once")


@cached
def _model_drivers(model_structure: Structure, vector: bytes) -> PyTree:
    """Compute the drivers. The vector comes as bytes, since an array cannot be the key of a cache."""
    return _drivers_function(model_structure)(np.frombuffer(vector))


def drivers_of(component: Any, argument: TimeGrid | Setting, steps: int) -> PyTree:
    """Return `component.drivers(argument)` of a model or plug-in, and check that each array has a row per step."""
    with blame(component, "drivers"):
        drivers = component.drivers(argument)
    for leaf in jax.tree.leaves(drivers):
        if np.shape(leaf)[:1] != (steps,):
            raise IamkitError(
                f"{full_name(component)}.drivers returns an array of shape {np.shape(leaf)}. "
                f"Give each array one row for each of the {steps} steps."
            )
    return drivers


def split_vector(vector: np.ndarray | jax.Array, shapes: tuple[tuple[int, ...], ...]) -> list[Any]:
    """Cut a vector into arrays of the given shapes. They are NumPy or JAX arrays, as the vector is."""
    pieces = []
    start = 0
    for shape in shapes:
        end = start + math.prod(shape)
        pieces.append(vector[start:end].reshape(shape))
        start = end
    return pieces


def parameters_from_vector(layout: Layout, vector: np.ndarray | jax.Array) -> dict[Location, Any]:
    """Cut a vector into the parameters that its layout lists, and return them by location."""
    pieces = split_vector(vector, tuple(shape for _, shape in layout))
    return {location: piece for (location, _), piece in zip(layout, pieces, strict=True)}
