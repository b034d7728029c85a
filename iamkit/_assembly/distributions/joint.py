"""Laws of several parameters together, from the forms in which people have them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from iamkit._assembly.distributions.dependence import Copula, JointMember, TableRows
from iamkit._assembly.distributions.marginal import Independent, holds_distribution, is_distribution
from iamkit._basics.errors import IamkitError

_DRAWS = ("path", "draw", "member", "sample", "row")


class Joint(Mapping[str, Any]):
    """Parameters that are drawn together. It is a mapping by dotted path: pass it to `with_parameters`, or merge it
    into a dict with `|`.

    Args:
        parameters: A table of ready-made draws, whose rows stay together: a DataFrame, a Dataset or a dict of
            arrays, with dotted paths for names. Or a dict from dotted paths to SciPy distributions.
        weights: For a table, the relative chance of each row, or the name of the column that holds it.
        correlation: For distributions, the correlation of their normal scores (a Gaussian copula): one number
            for all pairs, a matrix in the order of `parameters`, or a matrix labelled by dotted path.
    """

    def __init__(self, parameters: Any, *, weights: Any = None, correlation: Any = None) -> None:
        if not (isinstance(parameters, Mapping) or hasattr(parameters, "columns")) or not list(parameters):
            raise IamkitError("Joint takes a DataFrame, a Dataset or a dict, with one or more dotted paths for names.")
        if len(set(parameters)) < len(list(parameters)):
            raise IamkitError("A table of draws has two columns of one name. Give each parameter once.")
        if isinstance(parameters, Mapping) and not hasattr(parameters, "data_vars") and holds_distribution(parameters):
            if weights is not None or correlation is None:
                raise IamkitError("A Joint of distributions takes a `correlation`, and no `weights`.")
            self._members = _correlated(parameters, correlation)
        elif correlation is not None:
            raise IamkitError("The rows of a table carry their own correlation. Leave out `correlation`.")
        else:
            self._members = _table(parameters, weights)

    def __getitem__(self, path: str) -> Any:
        return self._members[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __or__(self, other: Mapping[Any, Any]) -> dict[Any, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[Any, Any]) -> dict[Any, Any]:
        return {**other, **self}

    def __repr__(self) -> str:
        return f"Joint({', '.join(map(str, self))})"


def is_table_of_draws(parameters: Any) -> bool:
    """A Dataset may also hold plain values, so it counts only if it has a dimension of draws."""
    if hasattr(parameters, "data_vars"):
        return any(name in parameters.dims for name in _DRAWS)
    return hasattr(parameters, "columns")


def _table(table: Any, weights: Any) -> dict[str, JointMember]:
    columns = {name: table[name] for name in table}
    if isinstance(weights, str):
        if weights not in columns:
            raise IamkitError.unknown("column of weights", weights, map(str, columns))
        weights = columns.pop(weights)
    if not columns:
        raise IamkitError("A table of draws has only weights. Add a column for each parameter.")
    *aligned, weights = _aligned([*columns.values(), weights])
    values = {name: _numbers(name, column) for name, column in zip(columns, aligned, strict=True)}
    if len(counts := {len(column) for column in values.values()}) > 1:
        raise IamkitError(f"The columns of a table of draws have {sorted(counts)} rows. Give all the same number.")
    rows = TableRows.weighted(counts.pop(), weights)
    return {
        name: JointMember(rows, values[name], regions=_regions(column), unit=_unit(column))
        for name, column in zip(columns, aligned, strict=True)
    }


def _aligned(columns: list[Any]) -> list[Any]:
    """Put draws along the first axis, and labelled rows in the order of the first column that has labels."""
    arrays = [column for column in columns if hasattr(column, "dims")]
    if arrays:
        shared = [dim for dim in arrays[0].dims if dim != "region" and all(dim in array.dims for array in arrays)]
        shared = [dim for dim in shared if dim in _DRAWS] or shared
        if len(shared) != 1 or any("chain" in array.dims and array.ndim > 1 for array in arrays):
            raise IamkitError(
                "The variables of a table of draws must share one dimension of draws. Name it `draw`, stack "
                "chains into it, and leave out variables that lack it."
            )
        columns = [column.transpose(shared[0], ...) if hasattr(column, "dims") else column for column in columns]
    first, aligned = None, []
    for column in columns:
        index = column.indexes.get(column.dims[0]) if hasattr(column, "dims") else getattr(column, "axes", [None])[0]
        first = index if first is None else first
        if index is None or first is None or index.equals(first):
            aligned.append(column)
            continue
        if not (index.is_unique and first.is_unique and set(index) == set(first)):
            raise IamkitError("The columns or weights of a table of draws label their rows differently. Align them.")
        aligned.append(getattr(column, "iloc", column)[index.get_indexer(first)])
    return aligned


def _numbers(name: str, column: Any) -> np.ndarray:
    data = getattr(column, "data", column) if hasattr(column, "dims") else column
    data = getattr(data, "magnitude", data)
    try:
        values = np.array(data.tolist() if getattr(data, "dtype", None) == np.dtype(object) else data)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or not values.ndim or not values.size:
        raise IamkitError(f"{name} in a table of draws must hold a number, or an array of one shape, in every row.")
    if (bad := np.argwhere(~np.isfinite(values))).size:
        raise IamkitError(f"{name} has no finite value in row {bad[0, 0]} of its table of draws. Fill or drop the row.")
    values = values.astype(float)
    values.flags.writeable = False
    return values


def _regions(column: Any) -> tuple[str, ...]:
    if hasattr(column, "dims"):
        labels = column.indexes.get(column.dims[-1], ()) if column.ndim > 1 else ()
    else:
        labels = getattr(column, "columns", ())
    return tuple(labels) if all(isinstance(label, str) for label in labels) else ()


def _unit(column: Any) -> str | None:
    data = column.data if hasattr(column, "dims") else column
    if hasattr(data, "magnitude"):
        return f"{data.units:D}"
    stated = getattr(column, "attrs", {})
    unit = str(stated.get("units") or stated.get("unit") or "")
    return None if unit in ("", "unknown") or unit.startswith("that of") else unit


def _correlated(laws: Mapping[str, Any], correlation: Any) -> dict[str, JointMember]:
    for path, law in laws.items():
        if not is_distribution(law):
            raise IamkitError(
                f"{path} has no single distribution to correlate. Give it one, or put it beside the Joint."
            )
    if hasattr(correlation, "dims"):
        correlation = correlation.to_pandas() if correlation.indexes else correlation.values
    if isinstance(correlation, Mapping) or hasattr(correlation, "columns"):
        correlation = _by_label(correlation, list(laws))
    copula = Copula.checked(correlation, len(laws))
    return {path: JointMember(copula, law, (column,)) for column, (path, law) in enumerate(laws.items())}


def _by_label(matrix: Any, paths: list[str]) -> Any:
    if hasattr(matrix, "columns") and all(list(axis) == list(range(len(paths))) for axis in matrix.axes):
        return matrix
    try:
        return [[matrix[column][row] for column in paths] for row in paths]
    except (KeyError, TypeError, IndexError):
        raise IamkitError(
            f"A labelled correlation matrix needs a row and a column for each of {', '.join(paths)}."
        ) from None


def is_multivariate_normal(value: object) -> bool:
    return type(value).__name__ == "multivariate_normal_frozen"


def normal_members(paths: Any, normal: Any) -> dict[str, JointMember]:
    """Spread a multivariate normal over a tuple of paths, or over the entries of one array."""
    from scipy import stats

    deviations = np.sqrt(np.diagonal(normal.cov))
    if not deviations.all() or (isinstance(paths, tuple) and not len(paths) == len(set(paths)) == normal.dim):
        raise IamkitError(f"The multivariate normal for {paths} needs one variance above 0 for each parameter.")
    laws = [stats.norm(mean, deviation) for mean, deviation in zip(normal.mean, deviations, strict=True)]
    correlation = normal.cov / np.outer(deviations, deviations)
    if isinstance(paths, tuple):
        return _correlated(dict(zip(paths, laws, strict=True)), correlation)
    law = Independent(laws) if normal.dim > 1 else laws[0]
    return {paths: JointMember(Copula.checked(correlation, normal.dim), law, tuple(range(normal.dim)))}
