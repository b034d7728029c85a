"""Everything that can be checked about a run before any long computation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Literal, cast, get_args

import jax
import numpy as np

from iamkit._assembly.alignment import warn_if_bound_is_per_region
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import coordinates, dimensions, scenario_variables
from iamkit._basics.compilation.caches import cached_by
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.introspection.edits import forget_edited_code
from iamkit._basics.resources import MAX_PATHS, check_integer, check_memory, cpu_count
from iamkit._basics.types import PyTree
from iamkit._contract.setting import Setting
from iamkit._engine.compiled import Chunk, rates_function, values_function
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.rates import records_bonds
from iamkit._engine.sampling.parameter_draws import default_paths
from iamkit._engine.sampling.random import SOBOL_DIMENSIONS

Sampling = Literal["sobol", "latin_hypercube", "tree"]

CHUNK = 512  # paths whose values in one step fit the processor's cache
_SMALLEST_CHUNK = 16
DEFAULT_PATHS = 1024
_DEFAULT_TREES = 64


def resolve_sampling(
    assembly: Assembly, paths: object, seed: object, sampling: object
) -> tuple[int | None, int, Sampling]:
    """Check a user's `paths`, `seed` and `sampling`, and return the three as they apply to this assembly.

    `paths` gets its default, or becomes None if nothing is random. A way of sampling that has nothing to act on
    becomes "sobol".
    """
    if sampling not in get_args(Sampling):
        raise IamkitError.unknown("sampling", sampling, get_args(Sampling))
    method = cast(Sampling, sampling)
    if method == "tree" and not assembly.event_locations():
        method = "sobol"
    if method == "latin_hypercube" and not assembly.uncertain:
        method = "sobol"
    if paths is None:
        paths = default_paths(assembly, _DEFAULT_TREES if method == "tree" else DEFAULT_PATHS)
    checked_paths = check_integer("paths", paths, 1, MAX_PATHS)
    checked_seed = check_integer("seed", seed, 0, 2**63 - 1)
    if assembly.uncertain or assembly.has_noise():
        return checked_paths, checked_seed, method
    if method == "tree":
        return 1, checked_seed, method  # only events are random, and one tree holds all their histories
    if assembly.event_locations():
        return checked_paths, checked_seed, method
    return None, checked_seed, method


def _chunk_size(assembly: Assembly, paths: int, is_single_tree: bool) -> int:
    """Return the number of paths in a chunk of a Monte Carlo run.

    There are few sizes, so that a new number of paths rarely recompiles. The size of a single tree follows from the
    grid, so its chunk can fit it. Paths with many steps, regions or bonds get smaller chunks.
    """
    if is_single_tree and paths <= CHUNK:
        return math.ceil(paths / 8) * 8
    values_per_variable = len(assembly.grid) * max(len(assembly.model.regions), 1)
    if values_per_variable > 2400:
        size = CHUNK * 5 // 16
    elif values_per_variable > 600 or assembly.setting().bond_horizon > 16:
        size = CHUNK // 2
    else:
        size = CHUNK
    if paths <= 64 or size < _SMALLEST_CHUNK:
        size = _SMALLEST_CHUNK
    return min(CHUNK, size)


class Plan:
    """A run that was asked for: its checked arguments, and the names, shapes and memory of its output.

    The output is found by tracing the run without running it. The arguments are those of `Scenario.simulate`.

    Attributes:
        paths: The number of random draws, or None if nothing is random.
        branches: The number of paths for each draw. It is 1 unless events are sampled as a tree.
        count: The number of paths that are run.
        chunk_size: The number of paths in one call of the compiled function.
        variables: The declaration of each variable of the scenario.
        coordinates: The labels along each dimension but `path`.
        loop_variables: The variables of the time loop, roughly in the order in which a step computes them.
        bands: The variables whose quantiles the result holds.
        keep: The variables whose value on every path the result holds.
        wanted: The variables that the run must compute, or None for all.
        shapes: The shape on one path of each output of the compiled function.
        varying: The outputs that differ between paths.
        dims: The dimensions on one path of each output that is a declared variable.
    """

    def __init__(
        self,
        assembly: Assembly,
        paths: int | None = None,
        seed: int = 0,
        sampling: str = "sobol",
        keep: Iterable[str] | None = (),
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
    ) -> None:
        check_jax()
        forget_edited_code(assembly.parts.values())
        self.assembly = assembly
        self.paths, self.seed, self.sampling = resolve_sampling(assembly, paths, seed, sampling)
        # A tree has a branch for each step in which an event can fall, and one for never.
        self.branches = (len(assembly.grid) + 1) ** len(assembly.event_locations()) if self.sampling == "tree" else 1
        self.count = (self.paths or 1) * self.branches
        if self.count > MAX_PATHS:
            raise IamkitError(
                f"This tree has {self.count:,} paths, and the limit is {MAX_PATHS:,}. Leave out `sampling`."
            )
        is_single_tree = self.paths == 1 and self.branches > 1
        self.chunk_size = 1 if self.paths is None else _chunk_size(assembly, self.count, is_single_tree)
        self._warn_of_unused_arguments(paths, sampling)

        setting = assembly.setting()
        self.variables = scenario_variables(assembly, setting)
        self.coordinates = coordinates(assembly, setting)
        self.loop_variables = _loop_variables(assembly, setting)
        self.bands = self._checked_names("bands", bands)
        if keep is None:
            keep = self.variables if means is None and not self.bands else ()
        self.keep = {"welfare", *self._checked_names("keep", keep)}
        self.wanted: frozenset[str] | None = None
        if means is not None:
            self.wanted = frozenset([*self.keep, *self.bands, *self._checked_names("means", means)])

        outputs = _output_shapes(assembly, self.chunk_size, self.wanted)
        self.shapes = {name: array.shape[:-1] for name, array in outputs.items()}
        self.varying = {name for name, array in outputs.items() if array.shape[-1] > 1}
        self.dims = {
            name: self.dimensions(name, shape) for name, shape in self.shapes.items() if name in self.variables
        }
        self._check_constraints()
        self._check_memory(setting)

    def _warn_of_unused_arguments(self, given_paths: int | None, given_sampling: str) -> None:
        if self.sampling == "tree" and given_paths not in (None, self.paths):
            warn("`paths` has no effect, since the tree is exact and nothing else is random. Leave it out.")
        if given_paths is not None and self.paths is None:
            warn(
                "`paths` has no effect, since nothing in this scenario is random. Leave it out, or attach random rates."
            )
        if given_sampling != self.sampling:
            reason = "nothing attached has an event" if given_sampling == "tree" else "no parameter has a distribution"
            warn(f"`sampling` has no effect, since {reason}. Leave it out.")

    def _check_constraints(self) -> None:
        for constraint in self.assembly.plugins_for("constraints"):
            if constraint.variable not in self.dims:
                raise IamkitError(f"{constraint.variable} has no value on one path, so it cannot be limited.")
            if "region" in self.dims[constraint.variable] and f"world_{constraint.variable}" not in self.variables:
                warn_if_bound_is_per_region(constraint, self.variables, regional=True)

    def _check_memory(self, setting: Setting) -> None:
        """Refuse a run whose estimated memory is more than there is."""
        steps = len(self.assembly.grid)
        bond_prices = steps * setting.bond_horizon
        outputs_per_path = sum(math.prod(shape) for shape in self.shapes.values())
        if records_bonds(self.assembly):
            outputs_per_path += bond_prices
        in_running_chunks = cpu_count() * self.chunk_size * 3 * outputs_per_path
        floats = self.count * self._floats_stored_per_path() + in_running_chunks + 8 * bond_prices
        check_memory(
            8 * floats,
            f"This run of {self.count:,} paths and {steps:,} steps",
            'Keep fewer variables for every path (keep=["cost_per_gdp"], or keep=[] for means only), '
            "or use fewer paths or steps.",
        )

    def _floats_stored_per_path(self) -> int:
        """Estimate how many numbers stay in memory for each path: its stored variables and its random inputs."""
        assembly = self.assembly
        sizes = [math.prod(self.shapes[name]) for name in self.stored]
        floats = sum(sizes) + 8
        if self.bands:
            floats += 2 * max(sizes, default=0)  # a band sorts a copy
        if assembly.uncertain:
            floats += 3 * sum(np.size(value) for path, _, _, value in assembly.fields() if path in assembly.uncertain)
        process = assembly.plugin_for("discounting")
        if process:
            rate_arrays = 3 if assembly.uncertain else 2
            floats += rate_arrays * len(assembly.grid) + SOBOL_DIMENSIONS * (process.noise_size() + 1)
        return floats + SOBOL_DIMENSIONS * sum(2 * feedback.shocks for feedback in assembly.plugins_for("feedback"))

    def _checked_names(self, argument: str, names: Iterable[str]) -> tuple[str, ...]:
        listed = as_names(names, argument)
        for name in listed:
            if name not in self.variables:
                raise IamkitError.unknown("variable", name, self.variables, argument)
        return listed

    def buffers(self) -> dict[str, jax.Array]:
        """Return memory for the outputs of one chunk that differ between paths."""
        size = self.chunk_size
        return {name: jax.device_put(np.empty((*self.shapes[name], size)), may_alias=False) for name in self.varying}

    @property
    def exact(self) -> bool:
        """Whether means have no sampling error: nothing is random, or only events, and they come as a tree."""
        if self.assembly.uncertain or self.assembly.has_noise():
            return False
        return self.sampling == "tree" or not self.assembly.event_locations()

    @property
    def stored(self) -> set[str]:
        """The variables whose value on every path is stored during the run."""
        return (self.keep | set(self.bands) | {"probability"}) & self.varying

    def dimensions(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        """Return the names of a variable's axes on one path, after checking its shape against their coordinates."""
        declared = self.variables[name].dims
        dims = dimensions(self.variables[name], shape)
        expected = tuple(len(self.coordinates.get(dim, ())) for dim in dims)
        if shape != expected:
            raise IamkitError(
                f"The variable {name!r} has the shape {shape}, but its dimensions {declared} call for "
                f"{expected[: len(declared)]}. Correct its `dims`, its coordinates or its value."
            )
        return dims


def _loop_variables(assembly: Assembly, setting: Setting) -> list[str]:
    """List them roughly in the order in which a step computes them, so that the first to fail is the cause."""
    names = [*setting.controls, "gross_output", "emissions", *assembly.model.variables()]
    for feedback in assembly.plugins_for("feedback"):
        names.extend(feedback.variables(setting))
    return [*names, *setting.cost_streams, "consumption", "utility"]


def _shapes_cache_key(assembly: Assembly, size: int, wanted: frozenset[str] | None) -> Hashable:
    structure, _ = assembly.flatten()
    return structure, frozenset(assembly.uncertain), size, wanted


@cached_by(_shapes_cache_key)  # asking JAX again would take a fifth of a short run
def _output_shapes(assembly: Assembly, size: int, wanted: frozenset[str] | None) -> dict[str, jax.ShapeDtypeStruct]:
    """Return the shape of each output for a chunk of `size` paths, by tracing the run."""
    structure, numbers = assembly.pack_shapes()
    steps = len(assembly.grid)

    def placeholder(*shape: int) -> PyTree:
        return jax.ShapeDtypeStruct(shape, np.float64)

    drawn = {
        location: placeholder(*np.shape(value), size)
        for path, location, _, value in assembly.fields()
        if path in assembly.uncertain
    }
    rates = None
    process = assembly.plugin_for("discounting")
    if process:
        noise = placeholder(steps, process.noise_size(), size)
        rates = rates_function(structure).eval_shape(numbers, drawn, noise)
    feedbacks = assembly.plugins_for("feedback")
    feedback_draws = None
    if assembly.event_locations() or any(feedback.shocks for feedback in feedbacks):
        shocks = tuple(placeholder(steps, feedback.shocks, size) if feedback.shocks else None for feedback in feedbacks)
        by_event = placeholder(len(assembly.event_locations()), size)
        feedback_draws = FeedbackDraws(shocks, thresholds=by_event, dates=by_event)
    chunk = Chunk(drawn, rates, feedback_draws)
    rescaling = placeholder(steps)
    return values_function(structure, wanted).eval_shape(numbers, chunk, rescaling, {})
