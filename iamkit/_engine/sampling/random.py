"""Random numbers that depend on the seed and the number of the path alone.

Path p belongs to replicate p mod 8, and each replicate is an independently scrambled Sobol sequence.
Quasi-random points are not independent, so standard errors come from the spread between replicates.
"""

from __future__ import annotations

import functools
import math
import zlib

import numpy as np
from scipy.special import ndtri

from iamkit._basics.grid import TimeGrid

REPLICATES = 8
SOBOL_DIMENSIONS = 32  # per factor; the finer detail of a path is pseudo-random
_BLOCK = 64  # paths that share one pseudo-random stream
_RATES, _DETAIL, _PARAMETERS, _EVENTS, _SHOCKS = range(5)


def replicate_members(paths: np.ndarray, branches: int) -> np.ndarray:
    """Return whether each path (a row) belongs to each replicate. The branches of a tree go with their draw."""
    return paths[:, None] // branches % REPLICATES == np.arange(REPLICATES)


def _generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _sobol(dimensions: int, count: int, generator: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and a deterministic run needs none of it

    points = qmc.Sobol(dimensions, rng=generator).random_base2(math.ceil(math.log2(max(count, 1))))
    return points[:count] + 2.0**-31  # the middle of each cell, so that no point is 0


def _shuffled(points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Two Sobol sequences read in the same order are correlated, and the rates use one too.

    Shuffling within doubling runs breaks the link and keeps each leading run balanced.
    """
    for power in range(5, max(6, len(points).bit_length() + 1)):
        generator.shuffle(points[0 if power == 5 else 2 ** (power - 1) : 2**power])
    return points


def _whole_runs(count: int) -> int:
    """Return a number of points after whose shuffle the first `count` are the same, whatever `count` is."""
    return max(32, 2 ** math.ceil(math.log2(count)))


def _own_stream(owner: str) -> int:
    return zlib.crc32(owner.encode())


def event_thresholds(owner: str, paths: int, seed: int) -> np.ndarray:
    """Return a standard exponential draw for each path."""
    count, shares = math.ceil(paths / REPLICATES), []
    for replicate in range(REPLICATES):
        generator = _generator(seed, _EVENTS, _own_stream(owner), replicate)
        order = _generator(seed, _EVENTS, _own_stream(owner), replicate, 0)
        shares.append(_shuffled(_sobol(1, _whole_runs(count), generator), order)[:count, 0])
    return -np.log1p(-np.ravel(shares, order="F")[:paths])


def parameter_uniforms(dimensions: int, paths: int, seed: int, sampling: str) -> np.ndarray:
    """Return points in the unit cube, one row for each path."""
    from scipy.stats import qmc

    shares = np.empty((paths, dimensions))
    for replicate in range(min(REPLICATES, paths)):
        generator, count = _generator(seed, _PARAMETERS, replicate), len(shares[replicate::REPLICATES])
        if sampling == "latin_hypercube":
            points = qmc.LatinHypercube(dimensions, rng=generator).random(count)
        else:
            points = _shuffled(_sobol(dimensions, count, generator), generator)
        shares[replicate::REPLICATES] = points
    return shares


class Noise:
    """Standard normal increments by step, factor and path: Sobol points through a Brownian bridge.

    They are those of the rate process, or else of the feedback named `owner`.
    """

    def __init__(self, grid: TimeGrid, factors: int, paths: int, seed: int, owner: str = "") -> None:
        self._grid, self._seed, self._stream = grid, seed, (_SHOCKS, _own_stream(owner)) if owner else ()
        count = math.ceil(paths / REPLICATES)
        self._leading = np.empty((factors, SOBOL_DIMENSIONS, count * REPLICATES))
        for factor in range(factors):
            for replicate in range(REPLICATES):
                # Each factor has its own dimensions, whatever the number of factors.
                generator = _generator(seed, *self._stream, _RATES, factor, replicate)
                points = _sobol(SOBOL_DIMENSIONS * (factor + 1), _whole_runs(count) if owner else count, generator)
                if owner:
                    points = _shuffled(points, _generator(seed, *self._stream, _RATES, factor, replicate, 0))[:count]
                self._leading[factor, :, replicate::REPLICATES] = ndtri(points[:, -SOBOL_DIMENSIONS:]).T

    def __call__(self, paths: np.ndarray) -> np.ndarray:
        steps = len(self._grid)
        blocks, position = np.unique(paths // _BLOCK, return_inverse=True)
        columns = position * _BLOCK + paths % _BLOCK
        noise = np.empty((steps, len(self._leading), len(paths)))
        for factor, leading in enumerate(self._leading):
            streams = [_generator(self._seed, *self._stream, _DETAIL, factor, int(block)) for block in blocks]
            normals = np.hstack([stream.standard_normal((steps, _BLOCK)) for stream in streams])
            if not np.array_equal(columns, np.arange(normals.shape[1])):
                normals = normals.take(columns, axis=1)
            normals[:SOBOL_DIMENSIONS] = leading[:steps, paths]
            noise[:, factor] = _bridge(self._grid) @ normals
        return noise


@functools.lru_cache(maxsize=8)
def _bridge(grid: TimeGrid) -> np.ndarray:
    """Return the sparse orthogonal matrix from bridge coordinates, coarsest first, to standardised increments."""
    from scipy import sparse

    root, edges = np.sqrt(grid.lengths), grid.boundaries
    columns = [(np.arange(len(grid)), root / np.sqrt(edges[-1] - edges[0]))]
    spans = [(0, len(grid))]
    for start, end in spans:
        if end - start > 1:
            middle = (start + end) // 2
            left, right = edges[middle] - edges[start], edges[end] - edges[middle]
            wave = np.concatenate([root[start:middle] / left, -root[middle:end] / right])
            columns.append((np.arange(start, end), wave / np.sqrt(1 / left + 1 / right)))
            spans += [(start, middle), (middle, end)]
    rows, values = (np.concatenate(part) for part in zip(*columns, strict=True))
    numbers = np.repeat(np.arange(len(grid)), [len(column[0]) for column in columns])
    return sparse.csr_array((values, (rows, numbers)))
