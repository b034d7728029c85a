"""Everything that can be checked about a run before any long computation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any, Literal, get_args

import jax
import numpy as np

from iamkit._assembly.alignment import check_each_region
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import coordinates, dimensions, scenario_variables
from iamkit._basics.compilation.caches import cached_by
from iamkit._basics.compilation.tracing import check_jax
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.field import as_names
from iamkit._basics.introspection.edits import forget_edited_code
from iamkit._basics.resources import MAX_PATHS, check_integer, check_memory, cpu_count
from iamkit._contract.setting import Setting
from iamkit._engine.compiled import Chunk, rates_function, values_function
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.rates import records_bonds
from iamkit._engine.sampling.parameter_draws import default_paths
from iamkit._engine.sampling.random import SOBOL_DIMENSIONS

Sampling = Literal["sobol", "latin_hypercube", "tree"]

CHUNK = 512  # paths whose values in one step fit the processor's cache
DEFAULT_PATHS = 1024
_DEFAULT_TREES = 64


def resolve_sampling(assembly: Assembly, paths: Any, seed: Any, sampling: Any) -> tuple[int | None, int, Any]:
    """Check `paths`, `seed` and `sampling`, and return what is left of them. `paths` is None if nothing is random."""
    if sampling not in get_args(Sampling):
        raise IamkitError.unknown("sampling", sampling, get_args(Sampling))
    sampling = sampling if (assembly.events() if sampling == "tree" else assembly.uncertain) else "sobol"
    usual = _DEFAULT_TREES if sampling == "tree" else DEFAULT_PATHS
    usual = default_paths(assembly, usual) if paths is None else usual
    paths, seed = (
        check_integer("paths", usual if paths is None else paths, 1, MAX_PATHS),
        check_integer("seed", seed, 0, 2**63 - 1),
    )
    if assembly.uncertain or assembly.has_noise():
        return paths, seed, sampling
    return 1 if sampling == "tree" else paths if assembly.events() else None, seed, sampling


def _chunk_size(assembly: Assembly, paths: int | None, fixed: bool) -> int:
    """Pick among few sizes, so that a new number of paths rarely recompiles. Large paths take a smaller one."""
    if paths is None:
        return 1
    if fixed and paths <= CHUNK:
        return -(-paths // 8) * 8
    width = len(assembly.grid) * max(len(assembly.model.regions), 1)
    share = 5 / 16 if width > 2400 else 1 / 2 if width > 600 or assembly.setting().bond_horizon > 16 else 1
    return min(CHUNK, 16 if paths <= 64 else max(int(CHUNK * share), 16))


class Plan:
    """A run that was asked for: its checked arguments, and the names, shapes and memory of its output.

    The output is found by tracing the run without running it. `paths` counts the random draws, and `count` the
    paths that are run: in a tree, each draw has `branches` of them.
    """

    def __init__(
        self,
        assembly: Assembly,
        paths: Any = None,
        seed: Any = 0,
        sampling: Any = "sobol",
        keep: Iterable[str] | None = (),
        bands: Iterable[str] = (),
        means: Iterable[str] | None = None,
    ) -> None:
        check_jax()
        forget_edited_code(assembly.parts.values())
        self.assembly = assembly
        self.paths, self.seed, self.sampling = resolve_sampling(assembly, paths, seed, sampling)
        # A tree has a branch for each step in which an event can fall, and one for never.
        self.branches = (len(assembly.grid) + 1) ** len(assembly.events()) if self.sampling == "tree" else 1
        self.count = (self.paths or 1) * self.branches
        if self.count > MAX_PATHS:
            raise IamkitError(
                f"This tree has {self.count:,} paths, and the limit is {MAX_PATHS:,}. Leave out `sampling`."
            )
        self.chunk_size = _chunk_size(assembly, self.paths and self.count, self.count == self.branches > 1)
        if self.sampling == "tree" and paths not in (None, self.paths):
            warn("`paths` has no effect, since the tree is exact and nothing else is random. Leave it out.")
        if paths is not None and self.paths is None:
            warn(
                "`paths` has no effect, since nothing in this scenario is random. Leave it out, or attach random rates."
            )
        if sampling != self.sampling:
            lacking = "nothing attached has an event" if sampling == "tree" else "no parameter has a distribution"
            warn(f"`sampling` has no effect, since {lacking}. Leave it out.")
        setting = assembly.setting()
        self.variables, self.coordinates = scenario_variables(assembly, setting), coordinates(assembly, setting)
        # Roughly in the order in which a step computes them, so that the first to fail is the cause.
        self.loop_variables = [*setting.controls, "gross_output", "emissions", *assembly.model.variables()]
        self.loop_variables += [name for each in assembly.all("feedback") for name in each.variables(setting)]
        self.loop_variables += [*setting.cost_streams, "consumption", "utility"]
        self.bands = self._names("bands", bands)
        everything = keep is None and means is None and not self.bands
        self.keep = {"welfare", *self._names("keep", self.variables if everything else () if keep is None else keep)}
        self.wanted = None if means is None else frozenset([*self.keep, *self.bands, *self._names("means", means)])

        outputs = _output_shapes(assembly, self.chunk_size, self.wanted)
        self.shapes = {name: array.shape[:-1] for name, array in outputs.items()}
        self.varying = {name for name, array in outputs.items() if array.shape[-1] > 1}
        self.dims = {
            name: self.dimensions(name, shape) for name, shape in self.shapes.items() if name in self.variables
        }
        for constraint in assembly.all("constraints"):
            if constraint.variable not in self.dims:
                raise IamkitError(f"{constraint.variable} has no value on one path, so it cannot be limited.")
            if "region" in self.dims[constraint.variable] and f"world_{constraint.variable}" not in self.variables:
                check_each_region(constraint, self.variables, regional=True)

        self._check_memory(setting)

    def _check_memory(self, setting: Setting) -> None:
        assembly, paths, steps = self.assembly, self.count, len(self.assembly.grid)
        sizes = [math.prod(self.shapes[name]) for name in self.held]
        per_path = sum(sizes) + 2 * max(sizes, default=0) * bool(self.bands) + 8  # a band sorts a copy
        if assembly.uncertain:
            per_path += 3 * sum(np.size(value) for path, *_, value in assembly.fields() if path in assembly.uncertain)
        if process := assembly.one("discounting"):
            per_path += (2 + bool(assembly.uncertain)) * steps + SOBOL_DIMENSIONS * (process.noise_size() + 1)
        per_path += SOBOL_DIMENSIONS * sum(2 * each.shocks for each in assembly.all("feedback"))
        bonds = steps * setting.bond_horizon
        per_chunk = 3 * (sum(map(math.prod, self.shapes.values())) + bonds * records_bonds(assembly))
        check_memory(
            8 * (paths * per_path + cpu_count() * self.chunk_size * per_chunk + 8 * bonds),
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
        size = self.chunk_size
        return {name: jax.device_put(np.empty((*self.shapes[name], size)), may_alias=False) for name in self.varying}

    @property
    def exact(self) -> bool:
        """Whether means have no sampling error: nothing is random, or only events, and they come as a tree."""
        return resolve_sampling(self.assembly, 2, 0, self.sampling)[0] != 2

    @property
    def held(self) -> set[str]:
        """The variables whose value on every path is held in memory during the run."""
        return (self.keep | set(self.bands) | {"probability"}) & self.varying

    def dimensions(self, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
        dims = dimensions(self.variables[name], shape)
        expected = tuple(len(self.coordinates.get(dim, ())) for dim in dims)
        if shape != expected:
            raise IamkitError(
                f"The variable {name!r} has the shape {shape}, but its dimensions {self.variables[name].dims} call for "
                f"{expected[: len(self.variables[name].dims)]}. Correct its `dims`, its coordinates or its value."
            )
        return dims


def _by_structure(assembly: Assembly, size: int, wanted: frozenset[str] | None) -> Hashable:
    structure, _ = assembly.flatten()
    return structure, frozenset(assembly.uncertain), size, wanted


@cached_by(_by_structure)  # asking JAX again would take a fifth of a short run
def _output_shapes(assembly: Assembly, size: int, wanted: frozenset[str] | None) -> dict[str, jax.ShapeDtypeStruct]:
    """Return the shape of each output for a chunk of `size` paths, by tracing the run."""
    structure, numbers = assembly.blank()

    def blank(*shape: int) -> Any:
        return jax.ShapeDtypeStruct(shape, np.float64)

    drawn = {
        at: blank(*np.shape(value), size) for path, at, _, value in assembly.fields() if path in assembly.uncertain
    }
    rates = None
    if process := assembly.one("discounting"):
        noise = blank(len(assembly.grid), process.noise_size(), size)
        rates = rates_function(structure).eval_shape(numbers, drawn, noise)
    shocks = tuple(
        blank(len(assembly.grid), each.shocks, size) if each.shocks else None for each in assembly.all("feedback")
    )
    events = blank(len(assembly.events()), size)
    feedback_draws = FeedbackDraws(shocks, events, events) if jax.tree.leaves(shocks) or assembly.events() else None
    return values_function(structure, wanted).eval_shape(
        numbers, Chunk(drawn, rates, feedback_draws), blank(len(assembly.grid)), {}
    )
