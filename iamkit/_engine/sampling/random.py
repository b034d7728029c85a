"""Random numbers that depend on the seed and the number of the path alone.

Path p belongs to replicate p mod 8, and each replicate is an independently scrambled Sobol sequence.
This is randomised quasi-Monte Carlo: the points of one sequence are not independent, so standard errors come from the
spread between replicates.
"""

from __future__ import annotations

import functools
import math
import zlib
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from iamkit._basics.grid import TimeGrid

if TYPE_CHECKING:
    from scipy import sparse

REPLICATES = 8
SOBOL_DIMENSIONS = 32  # per factor; the finer detail of a path is pseudo-random
_PATHS_PER_STREAM = 64  # paths that share one pseudo-random stream
_FIRST_SHUFFLE = 32  # Sobol points in the first block that is shuffled

# Each use of random numbers has its own stream, whose key includes one of these.
_COARSE_NOISE, _FINE_NOISE, _PARAMETERS, _EVENTS, _SHOCKS = range(5)


def replicate_indicators(paths: np.ndarray, branches: int) -> np.ndarray:
    """Return whether each path (a row) belongs to each replicate. The branches of a tree go with their draw."""
    return paths[:, None] // branches % REPLICATES == np.arange(REPLICATES)


def _generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the generator of one stream. Streams with different keys are independent."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def _stream_key(owner: str) -> int:
    """Return a key that depends on a feedback's name alone, so that its draws do not depend on other plug-ins."""
    return zlib.crc32(owner.encode())


def _sobol(dimensions: int, count: int, generator: np.random.Generator) -> np.ndarray:
    """Return the first `count` points of a scrambled Sobol sequence, one in each row."""
    from scipy.stats import qmc  # slow to import, and a deterministic run needs none of it

    points = qmc.Sobol(dimensions, rng=generator).random_base2(math.ceil(math.log2(max(count, 1))))
    return points[:count] + 2.0**-31  # the middle of each cell, so that no point is 0


def _shuffled(points: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Shuffle Sobol points in place, within the blocks of rows 0 to 31, 32 to 63, 64 to 127 and so on.

    Two Sobol sequences read in the same order are correlated, and the rates use one too. Shuffling breaks that link.
    Shuffling by blocks leaves the first 32, 64, 128, ... points the same sets, which are evenly spread.
    """
    start, end = 0, _FIRST_SHUFFLE
    while start <= len(points):
        generator.shuffle(points[start:end])
        start, end = end, 2 * end
    return points


def _round_up_to_block(count: int) -> int:
    """Round up to the end of a block of `_shuffled`, so that the order of the points does not depend on `count`."""
    return max(_FIRST_SHUFFLE, 2 ** math.ceil(math.log2(count)))


def event_thresholds(owner: str, paths: int, seed: int) -> np.ndarray:
    """Return a standard exponential draw for each path, for the event of the feedback named `owner`."""
    count = math.ceil(paths / REPLICATES)
    by_replicate = []
    for replicate in range(REPLICATES):
        stream = (_EVENTS, _stream_key(owner), replicate)
        points = _sobol(1, _round_up_to_block(count), _generator(seed, *stream))
        by_replicate.append(_shuffled(points, _generator(seed, *stream, 0))[:count, 0])
    uniforms = np.ravel(by_replicate, order="F")[:paths]  # the replicates take turns
    return -np.log1p(-uniforms)


def parameter_uniforms(dimensions: int, paths: int, seed: int, sampling: str) -> np.ndarray:
    """Return points in the unit cube, one row for each path. Each replicate is a Latin hypercube or a Sobol set."""
    from scipy.stats import qmc

    uniforms = np.empty((paths, dimensions))
    for replicate in range(min(REPLICATES, paths)):
        generator = _generator(seed, _PARAMETERS, replicate)
        count = len(uniforms[replicate::REPLICATES])
        if sampling == "latin_hypercube":
            points = qmc.LatinHypercube(dimensions, rng=generator).random(count)
        else:
            points = _shuffled(_sobol(dimensions, count, generator), generator)
        uniforms[replicate::REPLICATES] = points
    return uniforms


class BrownianIncrements:
    """Standard normal increments of Brownian motions, built by a Brownian bridge (Glasserman 2004, section 3.1).

    The first `SOBOL_DIMENSIONS` coordinates of the bridge set the coarse shape of a path, and come from Sobol points.
    The others are pseudo-random, and are drawn when the paths are asked for.

    Args:
        grid: The steps.
        factors: The number of independent Brownian motions.
        paths: The number of paths.
        seed: The seed of the run.
        owner: The name of the feedback whose shocks these are, or nothing for the rate process.
    """

    def __init__(self, grid: TimeGrid, factors: int, paths: int, seed: int, owner: str = "") -> None:
        self._grid = grid
        self._seed = seed
        self._stream = (_SHOCKS, _stream_key(owner)) if owner else ()
        count = math.ceil(paths / REPLICATES)
        self._coarse = np.empty((factors, SOBOL_DIMENSIONS, count * REPLICATES))
        for factor in range(factors):
            # Each factor takes its own dimensions of the sequence, whatever the number of factors.
            dimensions = SOBOL_DIMENSIONS * (factor + 1)
            for replicate in range(REPLICATES):
                stream = (*self._stream, _COARSE_NOISE, factor, replicate)
                if owner:
                    points = _sobol(dimensions, _round_up_to_block(count), _generator(seed, *stream))
                    points = _shuffled(points, _generator(seed, *stream, 0))[:count]
                else:
                    points = _sobol(dimensions, count, _generator(seed, *stream))
                self._coarse[factor, :, replicate::REPLICATES] = ndtri(points[:, -SOBOL_DIMENSIONS:]).T

    def __call__(self, paths: np.ndarray) -> np.ndarray:
        """Return the increments by step, factor and path, for the paths with these numbers."""
        steps = len(self._grid)
        # Neighbouring paths share a stream, so whole groups of them are drawn, and the wanted columns picked out.
        groups, group_of_path = np.unique(paths // _PATHS_PER_STREAM, return_inverse=True)
        columns = group_of_path * _PATHS_PER_STREAM + paths % _PATHS_PER_STREAM
        noise = np.empty((steps, len(self._coarse), len(paths)))
        for factor, coarse in enumerate(self._coarse):
            generators = [_generator(self._seed, *self._stream, _FINE_NOISE, factor, int(group)) for group in groups]
            normals = np.hstack([generator.standard_normal((steps, _PATHS_PER_STREAM)) for generator in generators])
            if not np.array_equal(columns, np.arange(normals.shape[1])):
                normals = normals.take(columns, axis=1)
            normals[:SOBOL_DIMENSIONS] = coarse[:steps, paths]
            noise[:, factor] = _bridge(self._grid) @ normals
        return noise


@functools.lru_cache(maxsize=8)
def _bridge(grid: TimeGrid) -> sparse.csr_array:
    """Return the orthogonal matrix from bridge coordinates, coarsest first, to standardised increments.

    The first column sets the end of the path. Each further one is a Haar wavelet, which sets the middle of an interval.
    """
    from scipy import sparse

    root_lengths = np.sqrt(grid.lengths)
    edges = grid.boundaries
    # For each column, the rows in which it is not zero, and its entries there.
    rows = [np.arange(len(grid))]
    entries = [root_lengths / np.sqrt(edges[-1] - edges[0])]
    intervals = [(0, len(grid))]
    for start, end in intervals:  # the list grows, so intervals are halved breadth first
        if end - start > 1:
            middle = (start + end) // 2
            left, right = edges[middle] - edges[start], edges[end] - edges[middle]
            wavelet = np.concatenate([root_lengths[start:middle] / left, -root_lengths[middle:end] / right])
            rows.append(np.arange(start, end))
            entries.append(wavelet / np.sqrt(1 / left + 1 / right))
            intervals += [(start, middle), (middle, end)]
    columns = np.repeat(np.arange(len(grid)), [len(column_rows) for column_rows in rows])
    return sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), columns)))
