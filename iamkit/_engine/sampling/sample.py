"""The random inputs of a run, cut into chunks that fit the processor's cache."""

from __future__ import annotations

import copy
import itertools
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
from iamkit._engine.sampling.random import Noise, event_thresholds, parameter_uniforms

T = TypeVar("T")

_BOND_BUDGET = 2**28  # bytes of bond prices worth storing; beyond that they are recomputed


class Sample:
    """Parameter draws, rate paths, shocks and events. Path p is branch p mod `branches` of draw p // `branches`.

    Attributes:
        paths: The numbers of the paths in use.
        drawn: The draws of each uncertain parameter, for all paths.
        invalid: Why some paths are not in use: their draws would be refused as plain numbers.
        rescaling: The factor, by date, that makes the sample mean of the discount factor exact.
    """

    def __init__(self, plan: Plan, shares: np.ndarray | None = None, seed: int | None = None) -> None:
        seed = plan.seed if seed is None else seed
        assembly, uncertain = plan.assembly, plan.assembly.uncertain
        self.size, count = plan.chunk_size, plan.paths or 1
        self.branches = plan.branches
        self.drawn: dict[Location, np.ndarray] = {}
        self.invalid: dict[int, str] = {}
        if uncertain:
            if shares is None:
                shares = parameter_uniforms(count_uniforms(assembly), count, seed, plan.sampling)
            self.drawn, self.invalid = draw_parameters(assembly, shares)
        if self.branches > 1:
            self.drawn = {at: draws.repeat(self.branches, axis=0) for at, draws in self.drawn.items()}
            self.invalid = {k * self.branches + b: why for k, why in self.invalid.items() for b in range(self.branches)}
        self.paths = np.delete(np.arange(plan.count), list(self.invalid))
        self._draw_for_feedbacks(plan, seed)
        if not len(self.paths):
            raise IamkitError(f"Every draw is invalid, as in: {self.invalid[0]}. Move the distributions.")
        self._stored: list[Rates | None] = []
        self._noise: Callable[[np.ndarray], np.ndarray] | None = None
        self.rescaling = np.ones(len(assembly.grid))
        if process := assembly.one("discounting"):
            with blame(process, "noise_size"):
                self._noise = Noise(assembly.grid.from_date_to_date, process.noise_size(), count, seed)
            self._process = type(process).__name__
            structure, self._numbers = assembly.pack()
            self._rates = rates_function(structure)
            self._bytes_of_bonds = records_bonds(assembly) * 8 * len(assembly.grid) * assembly.setting().bond_horizon
            self._simulate_rates()

    def _draw_for_feedbacks(self, plan: Plan, seed: int) -> None:
        assembly, count = plan.assembly, plan.paths or 1
        self._shocks = [
            Noise(assembly.grid.from_date_to_date, shocks, count, seed, ".".join(place)) if shocks else None
            for place in assembly.places("feedback")
            for shocks in [lookup(assembly.parts, place).shocks]
        ]
        self._thresholds = self._dates = np.full((len(assembly.events()), plan.count), np.inf)
        if self.branches > 1:
            choices = (len(assembly.grid) + 1,) * len(self._dates)
            self._dates = np.array(np.unravel_index(np.arange(plan.count) % self.branches, choices), dtype=float)
        elif assembly.events():
            self._thresholds = np.array([event_thresholds(".".join(at), count, seed) for at in assembly.events()])

    def with_event_dates(self, dates: np.ndarray | float) -> Sample:
        """Return this sample with its events at fixed dates, given by path in use and event. Infinity is never."""
        fixed = copy.copy(self)
        fixed._thresholds, fixed._dates = np.full_like(self._dates, np.inf), self._dates.copy()
        fixed._dates[:, self.paths] = np.transpose(dates)
        return fixed

    def feedback_draws(self, paths: np.ndarray, size: int = 0) -> FeedbackDraws | None:
        if not (len(self._dates) or any(self._shocks)):
            return None
        paths = np.resize(paths, size or self.size)
        shocks = tuple(noise and noise(paths // self.branches) for noise in self._shocks)
        return FeedbackDraws(shocks, self._thresholds[:, paths], self._dates[:, paths])  # type: ignore[arg-type]

    def _simulate_rates(self, known: Sequence[Rates | None] = ()) -> None:
        """Store the rates of each chunk, of which the first may be known, and find the rescaling."""
        store = self._bytes_of_bonds * len(self.paths) <= _BOND_BUDGET

        def simulate(number: int) -> tuple[Rates | None, np.ndarray]:
            rates = self.chunk(number).rates
            assert rates is not None
            return rates if store else None, _sums(rates, len(self.members(number)))

        self._stored = [*known, *[None] * (len(self) - len(known))]
        stored, sums = zip(*self.map(simulate), strict=True)
        self._stored, total = list(stored), np.sum(sums, axis=0)
        if not (np.isfinite(total).all() and (total > 0).all()):
            raise IamkitError(
                f"The discount factors of {self._process} overflow or vanish over this horizon. "
                "Lower its volatility or shorten the grid."
            )
        self.rescaling = total[1] / total[0]

    def __len__(self) -> int:
        return -(-len(self.paths) // self.size)

    def members(self, number: int) -> np.ndarray:
        """Return the paths of a chunk."""
        return self.paths[number * self.size : (number + 1) * self.size]

    def _draws(self, paths: np.ndarray, size: int = 0) -> dict[Location, np.ndarray]:
        return {at: np.moveaxis(draws[np.resize(paths, size or self.size)], 0, -1) for at, draws in self.drawn.items()}

    def inputs(self, paths: np.ndarray, size: int = 0) -> tuple[dict[Location, np.ndarray], np.ndarray | None]:
        """Return the draws and the noise of a chunk. A short one is filled up with repeats."""
        return self._draws(paths, size), self._noise(
            np.resize(paths, size or self.size) // self.branches
        ) if self._noise else None

    def chunk(self, number: int) -> Chunk:
        paths, stored = self.members(number), self._stored[number] if self._stored else None
        return self.chunk_of(paths) if stored is None else Chunk(self._draws(paths), stored, self.feedback_draws(paths))

    def chunk_of(self, paths: np.ndarray) -> Chunk:
        drawn, noise = self.inputs(paths)
        rates = None if noise is None else jax.block_until_ready(self._rates(self._numbers, drawn, noise))
        return Chunk(drawn, rates, self.feedback_draws(paths))

    def select(self, paths: np.ndarray) -> Sample:
        """Return the sample of some paths, with discount factors rescaled among themselves."""
        subset = copy.copy(self)
        subset.paths = paths
        if self._noise:
            same = itertools.takewhile(lambda k: np.array_equal(self.members(k), subset.members(k)), range(len(subset)))
            subset._simulate_rates([self._stored[number] for number in same])
        return subset

    def without(self, paths: Iterable[int]) -> Sample:
        return self.select(np.setdiff1d(self.paths, list(paths)))

    def map(self, function: Callable[[int], T]) -> Iterator[T]:
        """Apply a function to the number of each chunk on all cores, and yield the answers in order."""
        if len(self) == 1:
            yield function(0)
            return
        with ThreadPoolExecutor(cpu_count()) as pool:
            waiting: deque[Future[T]] = deque()
            for number in range(len(self)):
                waiting.append(pool.submit(function, number))
                if len(waiting) > 2 * cpu_count():
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()

    def by_path(self, function: Callable[[Chunk], Values]) -> Values:
        """Apply a function to each chunk, and join its arrays. They have paths on the first axis."""
        chunks = list(self.map(lambda number: jax.tree.map(np.asarray, function(self.chunk(number)))))
        return {name: np.concatenate([chunk[name] for chunk in chunks])[: len(self.paths)] for name in chunks[0]}


def _sums(rates: Rates, count: int) -> np.ndarray:
    """Sum `Rates.sampled_and_exact` over the first paths of a chunk. NumPy does that without a compilation."""
    relative = np.asarray(rates.relative_discount)[:, :count]
    if rates.expected is None:
        return np.array([relative.sum(axis=1), np.full(len(relative), count)])
    expected = np.maximum(np.asarray(rates.expected)[:, :count], np.finfo(float).tiny)
    return np.array([(relative * expected).sum(axis=1), expected.sum(axis=1)])
