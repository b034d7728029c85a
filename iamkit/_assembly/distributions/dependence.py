"""What ties parameters together: the rows of a table, or a correlation matrix."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from iamkit._basics.errors import IamkitError

_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class TableRows:
    """The choice of a row for each path.

    Attributes:
        count: The number of rows.
        weights: Their relative chances, unless those are equal.
        evenly: Whether each row gets its due number of paths, which makes one path's row depend on the others.
    """

    count: int
    weights: np.ndarray | None = None
    evenly: bool = True

    @classmethod
    def weighted(cls, count: int, weights: Any) -> TableRows:
        if weights is None:
            return cls(count)
        try:
            weights = np.array(weights, dtype=float)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != (count,) or not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise IamkitError(f"Give one finite weight for each of the {count} rows, none below 0 and not all 0.")
        return cls(count, weights if np.ptp(weights) else None)

    def pick(self, shares: np.ndarray, in_order: bool) -> np.ndarray:
        paths = len(shares)
        if self.evenly:
            if in_order and paths == self.count and self.weights is None:
                return np.arange(paths)
            # Equal steps from a random start, dealt to the paths in the order of their shares.
            ranks = np.empty(paths)
            ranks[np.argsort(shares, kind="stable")] = np.arange(paths)
            shares = (ranks + np.clip(shares[0], 1e-6, 1 - 1e-6)) / paths
        ends = np.arange(1, self.count + 1) if self.weights is None else np.cumsum(self.weights)
        return np.searchsorted(ends / ends[-1], shares)


@attrs.frozen(eq=False)
class Copula:
    """A Gaussian copula, given by the correlation of normal scores."""

    matrix: np.ndarray

    @classmethod
    def checked(cls, correlation: Any, size: int) -> Copula:
        try:
            matrix = np.array(correlation, dtype=float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if not matrix.ndim and abs(matrix) <= 1:
            matrix = np.where(np.eye(size), 1, matrix)
        if matrix.shape != (size, size) or not (abs(matrix) <= 1 + _ROUNDING).all():
            raise IamkitError(f"The correlation must be a number, or a {size} by {size} matrix, between -1 and 1.")
        if abs(matrix - matrix.T).max() > _ROUNDING or abs(matrix.diagonal() - 1).max() > _ROUNDING:
            raise IamkitError("A correlation matrix is symmetric and has 1 on its diagonal. Correct it.")
        if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
            raise IamkitError(
                f"These correlations contradict each other: their matrix has the eigenvalue {lowest:.3g}. "
                "Weaken them, or give more digits."
            )
        return cls(matrix)

    def mix(self, shares: np.ndarray, columns: list[int]) -> np.ndarray:
        """Turn independent shares into those of some columns."""
        if len(columns) == 1:
            return shares
        scales, axes = np.linalg.eigh(self.matrix[np.ix_(columns, columns)])
        # The symmetric root is unique, so draws do not depend on the signs that LAPACK picks.
        root = axes * np.sqrt(np.where(scales > _ROUNDING, scales, 0)) @ axes.T
        return np.clip(ndtr(ndtri(shares) @ root), 2.0**-53, 1 - 2.0**-53)


@attrs.frozen(eq=False)
class JointMember:
    """One parameter's part in a joint law. Members with the same `source` are drawn together.

    Attributes:
        source: What ties them.
        law: The value in each row, or the marginal law.
        columns: Its columns of the correlation matrix.
        regions: The labels of a table's entries, until they are in a model's order.
        unit: The unit that a table states, until it is converted to the parameter's.
    """

    source: TableRows | Copula
    law: Any
    columns: tuple[int, ...] = ()
    regions: tuple[str, ...] = ()
    unit: str | None = None

    def __repr__(self) -> str:
        kind = f"table of {self.source.count} draws" if isinstance(self.source, TableRows) else "correlated law"
        return f"<part of a {kind}>"
