"""Random numbers that depend on the seed and the number of the path alone.

Path p belongs to replicate p mod 8, and each replicate is an independently scrambled Sobol sequence.
Quasi-random points are not independent, so standard errors come from the spread between replicates.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import ndtri

from iamkit._basics.grid import TimeGrid

REPLICATES = 8
SOBOL_DIMENSIONS = 32  # per factor; the finer detail of a path is pseudo-random
_BLOCK = 64  # paths that share one pseudo-random stream
_RATES, _DETAIL, _PARAMETERS = range(3)


def _generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _sobol(dimensions: int, count: int, generator: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and a deterministic run needs none of it

    points = qmc.Sobol(dimensions, rng=generator).random_base2(math.ceil(math.log2(max(count, 1))))
    return points[:count] + 2.0**-31  # the middle of each cell, so that no point is 0


def parameter_shares(dimensions: int, paths: int, seed: int, sampling: str) -> np.ndarray:
    """Return points in the unit cube, one row for each path."""
    from scipy.stats import qmc

    shares = np.empty((paths, dimensions))
    for replicate in range(min(REPLICATES, paths)):
        generator, count = _generator(seed, _PARAMETERS, replicate), len(shares[replicate::REPLICATES])
        if sampling == "sobol":
            points = _sobol(dimensions, count, generator)
            # Two Sobol sequences read in the same order are correlated, and the rates use one too.
            # Shuffling within doubling runs breaks the link and keeps each leading run balanced.
            for power in range(5, max(6, count.bit_length() + 1)):
                generator.shuffle(points[0 if power == 5 else 2 ** (power - 1) : 2**power])
        else:
            points = qmc.LatinHypercube(dimensions, rng=generator).random(count)
        shares[replicate::REPLICATES] = points
    return shares


class Noise:
    """Standard normal increments by step, factor and path: Sobol points through a Brownian bridge."""

    def __init__(self, grid: TimeGrid, factors: int, paths: int, seed: int) -> None:
        self._grid, self._seed = grid, seed
        count = math.ceil(paths / REPLICATES)
        self._leading = np.empty((factors, SOBOL_DIMENSIONS, count * REPLICATES))
        for factor in range(factors):
            for replicate in range(REPLICATES):
                # Each factor has its own dimensions, whatever the number of factors.
                points = _sobol(SOBOL_DIMENSIONS * (factor + 1), count, _generator(seed, _RATES, factor, replicate))
                self._leading[factor, :, replicate::REPLICATES] = ndtri(points[:, -SOBOL_DIMENSIONS:]).T

    def __call__(self, paths: np.ndarray) -> np.ndarray:
        steps = len(self._grid)
        blocks, position = np.unique(paths // _BLOCK, return_inverse=True)
        columns = position * _BLOCK + paths % _BLOCK
        noise = np.empty((steps, len(self._leading), len(paths)))
        for factor, leading in enumerate(self._leading):
            streams = [_generator(self._seed, _DETAIL, factor, int(block)) for block in blocks]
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
