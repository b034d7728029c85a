"""Dependence between parameters: they share a row of a table of draws, or a Gaussian copula."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from iamkit._assembly.distributions.marginal import Distribution
from iamkit._basics.errors import IamkitError

_ROUNDING = 1e-9  # the error that is tolerated in the entries and eigenvalues of a correlation matrix


@attrs.frozen(eq=False)
class TableRows:
    """The distribution over the rows of a table of draws, from which each path gets one row.

    Attributes:
        count: The number of rows.
        weights: Their relative probabilities, or None if those are equal.
        evenly: Whether to use systematic sampling, in which each row gets its expected number of paths, rounded up
            or down. One path's row then depends on the other paths.
    """

    count: int
    weights: np.ndarray | None = None
    evenly: bool = True

    @classmethod
    def weighted(cls, count: int, weights: ArrayLike | None) -> TableRows:
        """Check the weights that a user gave for `count` rows, and return the distribution."""
        if weights is None:
            return cls(count)
        try:
            weights = np.array(weights, dtype=float)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != (count,) or not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise IamkitError(f"Give one finite weight for each of the {count} rows, none below 0 and not all 0.")
        return cls(count, weights if np.ptp(weights) else None)

    def pick(self, uniforms: np.ndarray, in_order: bool) -> np.ndarray:
        """Return the index of each path's row.

        Args:
            uniforms: A number between 0 and 1 for each path.
            in_order: Whether path k gets row k, if `evenly` is set and there is one equally likely row for each path.
        """
        paths = len(uniforms)
        if self.evenly:
            if in_order and paths == self.count and self.weights is None:
                return np.arange(paths)
            # Systematic sampling: equal steps from a random offset, given to the paths in the order of their uniforms.
            ranks = np.empty(paths)
            ranks[np.argsort(uniforms, kind="stable")] = np.arange(paths)
            offset = np.clip(uniforms[0], 1e-6, 1 - 1e-6)
            uniforms = (ranks + offset) / paths
        cumulative = np.arange(1, self.count + 1) if self.weights is None else np.cumsum(self.weights)
        return np.searchsorted(cumulative / cumulative[-1], uniforms)


@attrs.frozen(eq=False)
class Copula:
    """A Gaussian copula, given by the correlation matrix of the normal scores Φ⁻¹(u) of its uniforms."""

    matrix: np.ndarray

    @classmethod
    def checked(cls, correlation: ArrayLike, size: int) -> Copula:
        """Check a correlation matrix, or one correlation for all pairs, and return the copula of `size` variables."""
        try:
            matrix = np.array(correlation, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.ndim == 0 and abs(matrix) <= 1:
            matrix = np.where(np.eye(size), 1, matrix)
        if matrix.shape != (size, size) or not (abs(matrix) <= 1 + _ROUNDING).all():
            raise IamkitError(f"The correlation must be a number, or a {size} by {size} matrix, between -1 and 1.")
        if abs(matrix - matrix.T).max() > _ROUNDING or abs(matrix.diagonal() - 1).max() > _ROUNDING:
            raise IamkitError("A correlation matrix is symmetric and has 1 on its diagonal. Correct it.")
        lowest = np.linalg.eigvalsh(matrix)[0]
        if lowest < -_ROUNDING:
            raise IamkitError(
                f"These correlations contradict each other: their matrix has the eigenvalue {lowest:.3g}. "
                "Weaken them, or give more digits."
            )
        return cls(matrix)

    def correlate(self, uniforms: np.ndarray, columns: list[int]) -> np.ndarray:
        """Turn independent uniforms into correlated ones. `columns` locates each of their columns in the matrix."""
        if len(columns) == 1:
            return uniforms
        eigenvalues, eigenvectors = np.linalg.eigh(self.matrix[np.ix_(columns, columns)])
        eigenvalues = np.where(eigenvalues > _ROUNDING, eigenvalues, 0)
        # The symmetric square root is unique, so draws do not depend on the signs that LAPACK picks.
        square_root = (eigenvectors * np.sqrt(eigenvalues)) @ eigenvectors.T
        normal_scores = ndtri(uniforms) @ square_root
        return np.clip(ndtr(normal_scores), 2.0**-53, 1 - 2.0**-53)  # the quantiles at 0 and 1 may be infinite


@attrs.frozen(eq=False)
class JointMember:
    """One parameter's part in a joint distribution. Members with the same `source` are drawn together.

    Attributes:
        source: The table's rows or the copula that the members share.
        law: In a table, the parameter's value in each row. With a copula, its marginal distribution.
        columns: With a copula, the parameter's columns of the correlation matrix.
        regions: The labels of a table's entries, until they are in a model's order.
        unit: The unit that a table states, until it is converted to the parameter's.
    """

    source: TableRows | Copula
    law: np.ndarray | Distribution
    columns: tuple[int, ...] = ()
    regions: tuple[str, ...] = ()
    unit: str | None = None

    def __repr__(self) -> str:
        if isinstance(self.source, TableRows):
            return f"<part of a table of {self.source.count} draws>"
        return "<part of a correlated distribution>"
