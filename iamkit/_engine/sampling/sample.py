"""The random inputs of a run, cut into chunks that fit the processor's cache."""

from __future__ import annotations

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from iamkit._basics.component import Location, lookup
from iamkit._basics.errors import IamkitError, blame
from iamkit._basics.resources import cpu_count
from iamkit._basics.types import Values
from iamkit._engine.compiled import Chunk, rates_function
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.plan import Plan
from iamkit._engine.rates import Rates, records_bonds
from iamkit._engine.sampling.parameter_draws import count_uniforms, draw_parameters
from iamkit._engine.sampling.random import BrownianIncrements, event_thresholds, parameter_uniforms

T = TypeVar("T")

_BOND_BUDGET = 2**28  # bytes of bond prices worth storing; beyond that they are recomputed


class Sample:
    """The parameter draws, rate paths, shocks and events of a run. Its length is its number of chunks.

    Path p is branch p mod `branches` of draw p // `branches`.

    Args:
        plan: The run.
        uniforms: Points in the unit cube from which to draw the parameters, one row for each draw.
            By default they follow from the seed.
        seed: A seed in place of the plan's.

    Attributes:
        size: The number of paths in a chunk.
        branches: The number of paths for each draw. It is 1 unless events are sampled as a tree.
        paths: The numbers of the paths in use.
        drawn: The draws of each uncertain parameter, with all paths on the first axis.
        invalid: Why some paths are not in use: their draws would be refused as plain numbers.
        rescaling: The factor, by date, that makes the sample mean of the discount factor exact (moment matching).
    """

    def __init__(self, plan: Plan, uniforms: np.ndarray | None = None, seed: int | None = None) -> None:
        if seed is None:
            seed = plan.seed
        self.size = plan.chunk_size
        self.branches = plan.branches
        self.drawn: dict[Location, np.ndarray] = {}
        self.invalid: dict[int, str] = {}
        if plan.assembly.uncertain:
            self._draw_parameters(plan, uniforms, seed)
        self.paths = np.delete(np.arange(plan.count), list(self.invalid))
        self._draw_for_feedbacks(plan, seed)
        if not len(self.paths):
            raise IamkitError(f"Every draw is invalid, as in: {self.invalid[0]}. Move the distributions.")
        self._stored_rates: list[Rates | None] = []  # by chunk
        self._rate_noise: BrownianIncrements | None = None
        self.rescaling = np.ones(len(plan.assembly.grid))
        if plan.assembly.plugin_for("discounting"):
            self._draw_rates(plan, seed)

    def _draw_parameters(self, plan: Plan, uniforms: np.ndarray | None, seed: int) -> None:
        if uniforms is None:
            uniforms = parameter_uniforms(count_uniforms(plan.assembly), plan.paths or 1, seed, plan.sampling)
        self.drawn, self.invalid = draw_parameters(plan.assembly, uniforms)
        if self.branches > 1:
            # All branches of a tree share its draw.
            self.drawn = {location: draws.repeat(self.branches, axis=0) for location, draws in self.drawn.items()}
            self.invalid = {
                draw * self.branches + branch: reason
                for draw, reason in self.invalid.items()
                for branch in range(self.branches)
            }

    def _draw_for_feedbacks(self, plan: Plan, seed: int) -> None:
        """Prepare each feedback's shocks, and set the thresholds and dates of events, by event and path."""
        assembly = plan.assembly
        draws = plan.paths or 1
        self._shock_noise: list[BrownianIncrements | None] = []
        for place in assembly.locations_for("feedback"):
            factors = lookup(assembly.parts, place).shocks
            noise = (
                BrownianIncrements(assembly.grid.from_date_to_date, factors, draws, seed, ".".join(place))
                if factors
                else None
            )
            self._shock_noise.append(noise)
        events = assembly.event_locations()
        self._thresholds = self._dates = np.full((len(events), plan.count), np.inf)
        if self.branches > 1:
            # The branches run through all combinations of dates. The date after the last step stands for never.
            dates_per_event = (len(assembly.grid) + 1,) * len(events)
            branch = np.arange(plan.count) % self.branches
            self._dates = np.array(np.unravel_index(branch, dates_per_event), dtype=float)
        elif events:
            self._thresholds = np.array([event_thresholds(".".join(place), draws, seed) for place in events])

    def _draw_rates(self, plan: Plan, seed: int) -> None:
        assembly = plan.assembly
        process = assembly.plugin_for("discounting")
        with blame(process, "noise_size"):
            self._rate_noise = BrownianIncrements(
                assembly.grid.from_date_to_date, process.noise_size(), plan.paths or 1, seed
            )
        self._process_name = type(process).__name__
        structure, self._numbers = assembly.pack()
        self._rates_function = rates_function(structure)
        self._bond_bytes_per_path = 0
        if records_bonds(assembly):
            self._bond_bytes_per_path = 8 * len(assembly.grid) * assembly.setting().bond_horizon
        self._simulate_rates()

    def _simulate_rates(self, leading_rates: Sequence[Rates | None] = ()) -> None:
        """Store the rates of each chunk if they fit, and find the rescaling.

        `leading_rates` holds the rates of the first chunks, where they are already known.
        """
        fits = self._bond_bytes_per_path * len(self.paths) <= _BOND_BUDGET

        def simulate(number: int) -> tuple[Rates | None, np.ndarray]:
            rates = self.chunk(number).rates
            assert rates is not None
            sums = _sum_sampled_and_exact(rates, len(self.paths_of_chunk(number)))
            return (rates if fits else None), sums

        self._stored_rates = list(leading_rates) + [None] * (len(self) - len(leading_rates))
        rates_by_chunk, sums_by_chunk = zip(*self.map(simulate), strict=True)
        self._stored_rates = list(rates_by_chunk)
        total = np.sum(sums_by_chunk, axis=0)
        if not (np.isfinite(total).all() and (total > 0).all()):
            raise IamkitError(
                f"The discount factors of {self._process_name} overflow or vanish over this horizon. "
                "Lower its volatility or shorten the grid."
            )
        sampled, exact = total
        self.rescaling = exact / sampled

    def __len__(self) -> int:
        return math.ceil(len(self.paths) / self.size)

    def paths_of_chunk(self, number: int) -> np.ndarray:
        """Return the numbers of the paths in a chunk. The last chunk may have fewer than `size`."""
        return self.paths[number * self.size : (number + 1) * self.size]

    def _padded(self, paths: np.ndarray, size: int = 0) -> np.ndarray:
        """Repeat paths until there are `size` of them, or by default a full chunk, so that nothing recompiles."""
        return np.resize(paths, size or self.size)

    def _parameter_draws(self, paths: np.ndarray, size: int = 0) -> dict[Location, np.ndarray]:
        padded = self._padded(paths, size)
        return {location: np.moveaxis(draws[padded], 0, -1) for location, draws in self.drawn.items()}

    def inputs(self, paths: np.ndarray, size: int = 0) -> tuple[dict[Location, np.ndarray], np.ndarray | None]:
        """Return the parameter draws and the rate process's normal draws, with paths on the last axis.

        The paths are repeated until there are `size` of them, or by default a full chunk.
        """
        drawn = self._parameter_draws(paths, size)
        if self._rate_noise is None:
            return drawn, None
        return drawn, self._rate_noise(self._padded(paths, size) // self.branches)

    def feedback_draws(self, paths: np.ndarray, size: int = 0) -> FeedbackDraws | None:
        """Return the draws for shocks and events, laid out as by `inputs`, or None if no feedback has any."""
        has_events = len(self._dates) > 0
        if not has_events and not any(self._shock_noise):
            return None
        paths = self._padded(paths, size)
        shocks = tuple(noise(paths // self.branches) if noise else None for noise in self._shock_noise)
        return FeedbackDraws(shocks, self._thresholds[:, paths], self._dates[:, paths])  # type: ignore[arg-type]

    def chunk(self, number: int) -> Chunk:
        """Return the random inputs of a chunk, with its stored rates if it has any."""
        paths = self.paths_of_chunk(number)
        rates = self._stored_rates[number] if self._stored_rates else None
        if rates is None:
            return self.chunk_of(paths)
        return Chunk(self._parameter_draws(paths), rates, self.feedback_draws(paths))

    def chunk_of(self, paths: np.ndarray) -> Chunk:
        """Return the random inputs of any paths as one chunk, for which their rates are simulated."""
        drawn, noise = self.inputs(paths)
        rates = None if noise is None else jax.block_until_ready(self._rates_function(self._numbers, drawn, noise))
        return Chunk(drawn, rates, self.feedback_draws(paths))

    def with_event_dates(self, dates: np.ndarray | float) -> Sample:
        """Return this sample with its events at fixed dates, given by path in use and event. Infinity is never."""
        fixed = copy.copy(self)
        fixed._thresholds = np.full_like(self._dates, np.inf)
        fixed._dates = self._dates.copy()
        fixed._dates[:, self.paths] = np.transpose(dates)
        return fixed

    def select(self, paths: np.ndarray) -> Sample:
        """Return the sample of some paths, with discount factors rescaled among themselves."""
        subset = copy.copy(self)
        subset.paths = paths
        if self._rate_noise:
            # The chunks before the first that has changed keep their rates.
            leading_rates = []
            for number in range(len(subset)):
                if not np.array_equal(self.paths_of_chunk(number), subset.paths_of_chunk(number)):
                    break
                leading_rates.append(self._stored_rates[number])
            subset._simulate_rates(leading_rates)
        return subset

    def without(self, paths: Iterable[int]) -> Sample:
        return self.select(np.setdiff1d(self.paths, list(paths)))

    def map(self, function: Callable[[int], T]) -> Iterator[T]:
        """Apply a function to the number of each chunk on all cores, and yield its results in order."""
        if len(self) == 1:
            yield function(0)
            return
        with ThreadPoolExecutor(cpu_count()) as pool:
            waiting: deque[Future[T]] = deque()
            for number in range(len(self)):
                waiting.append(pool.submit(function, number))
                if len(waiting) > 2 * cpu_count():  # so that finished chunks do not pile up in memory
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()

    def by_path(self, function: Callable[[Chunk], Values]) -> Values:
        """Apply a function to each chunk, and join its arrays. They have paths on the first axis."""
        chunks = list(self.map(lambda number: jax.tree.map(np.asarray, function(self.chunk(number)))))
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: len(self.paths)] for name in chunks[0]}


def _sum_sampled_and_exact(rates: Rates, count: int) -> np.ndarray:
    """Sum `Rates.sampled_and_exact` over the first `count` paths of a chunk, in NumPy to save a compilation."""
    relative = np.asarray(rates.relative_discount)[:, :count]
    if rates.expected is None:
        return np.array([relative.sum(axis=1), np.full(len(relative), count)])
    expected = np.maximum(np.asarray(rates.expected)[:, :count], np.finfo(float).tiny)
    return np.array([(relative * expected).sum(axis=1), expected.sum(axis=1)])
