"""Everything that can be checked about a run before any long computation."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from iamkit._assembly.catalogue import catalogue, coordinates, dimensions
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.resources import check_memory, workers
from iamkit._engine.compiled import Chunk, rates_function, values_function
from iamkit._engine.rates import records_bonds
from iamkit._engine.sample import Request

if TYPE_CHECKING:
    from iamkit._scenario.scenario import Scenario


class Plan:
    """The names, shapes and memory of a run's output, found by tracing it without running it."""

    def __init__(
        self,
        scenario: Scenario,
        paths: Any,
        seed: Any,
        sampling: Any,
        keep: Iterable[str] | None = (),
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
    ) -> None:
        assembly = scenario._assembly
        self.request = Request.check(assembly, scenario._uncertain, paths, seed, sampling)
        if paths is not None and self.request.paths is None:
            warn(
                "`paths` has no effect, since nothing in this scenario is random. Leave it out, or attach random rates."
            )
        if sampling != self.request.sampling:
            warn("`sampling` has no effect, since no parameter has a distribution. Leave it out.")
        setting = assembly.setting()
        self.variables, self.coordinates = catalogue(assembly, setting), coordinates(assembly, setting)
        # Roughly in the order in which a step computes them, so that the first to fail is the cause.
        self.loop_variables = [*setting.controls, "gross_output", "emissions", *assembly.model.variables()]
        self.loop_variables += [*setting.cost_streams, "consumption", "utility"]
        self.bands = self._names("bands", bands)
        everything = keep is None and means is None and not self.bands
        self.keep = {"welfare", *self._names("keep", self.variables if everything else () if keep is None else keep)}
        self.wanted = None if means is None else frozenset([*self.keep, *self.bands, *self._names("means", means)])

        outputs = _trace(scenario, self.request.chunk_size, self.wanted)
        self.shapes = {name: array.shape[:-1] for name, array in outputs.items()}
        self.varying = {name for name, array in outputs.items() if array.shape[-1] > 1}
        self.dims = {
            name: self.dimensions(name, shape) for name, shape in self.shapes.items() if name in self.variables
        }
        for constraint in assembly.all("constraints"):
            if constraint.variable not in self.dims:
                raise IamkitError(f"{constraint.variable} has no value on one path, so it cannot be limited.")

        paths, steps = self.request.paths or 1, len(assembly.grid)
        kept = sum(math.prod(self.shapes[name]) for name in self.held)
        rates = 2 * steps * bool(assembly.one("discounting"))
        per_chunk = 3 * sum(map(math.prod, self.shapes.values())) + 3 * steps * setting.bond_horizon * records_bonds(
            assembly
        )
        tables = 8 * steps * setting.bond_horizon
        check_memory(
            8 * (paths * (kept + rates) + workers() * self.request.chunk_size * per_chunk + tables),
            f"This run of {paths:,} paths and {steps:,} steps",
            'Keep fewer variables for every path (keep=["cost_per_gdp"], or keep=[] for means only), '
            "or use fewer paths or steps.",
        )

    def _names(self, argument: str, names: Iterable[str]) -> tuple[str, ...]:
        listed = as_names(names, argument)
        for name in listed:
            if name not in self.variables:
                raise IamkitError.unknown("variable", name, self.variables, argument)
        return listed

    def buffers(self) -> dict[str, jax.Array]:
        """Return memory for the outputs of one chunk that differ between paths."""
        size = self.request.chunk_size
        return {name: jax.device_put(np.empty((*self.shapes[name], size)), may_alias=False) for name in self.varying}

    @property
    def held(self) -> set[str]:
        """The variables whose value on every path is held in memory during the run."""
        return (self.keep | set(self.bands)) & self.varying

    def dimensions(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        dims = dimensions(self.variables[name], shape)
        expected = tuple(len(self.coordinates.get(dim, ())) for dim in dims)
        if shape != expected:
            raise IamkitError(
                f"The variable {name!r} has the shape {shape}, but its dimensions {self.variables[name].dims} call for "
                f"{expected[: len(self.variables[name].dims)]}. Correct its `dims`, its coordinates or its value."
            )
        return dims


def _trace(scenario: Scenario, size: int, wanted: frozenset[str] | None) -> dict[str, Any]:
    assembly = scenario._assembly
    structure, numbers = assembly.pack()

    def blank(*shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, np.float64)

    drawn = {
        at: blank(*np.shape(value), size) for path, at, _, value in assembly.fields() if path in scenario._uncertain
    }
    rates = None
    if process := assembly.one("discounting"):
        noise = blank(len(assembly.grid), process.noise_size(), size)
        rates = rates_function(structure).eval_shape(numbers, drawn, noise)
    return values_function(structure, wanted).eval_shape(numbers, Chunk(drawn, rates), blank(len(assembly.grid)), {})
