"""Joint distributions of parameters, from a table of draws, a correlation matrix or a multivariate normal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from iamkit._assembly.distributions.dependence import Copula, JointMember, TableRows
from iamkit._assembly.distributions.marginal import Distribution, Independent, holds_distribution, is_distribution
from iamkit._basics.errors import IamkitError

_Column: TypeAlias = Any
"""One parameter's draws as a user gave them: a list, or an array of NumPy, pandas, xarray or pint."""

_DRAW_DIMENSIONS = ("path", "draw", "member", "sample", "row")


class Joint(Mapping[str, Any]):
    """The joint distribution of parameters that are drawn together.

    It is a mapping by dotted path: pass it to `Scenario.with_parameters`, or merge it into a dict with `|`.
    Values are in each parameter's own unit, unless a column of a table states another, which is then converted.

    Args:
        parameters: A table of ready-made draws, whose rows stay together: a DataFrame, a Dataset or a dict of
            arrays, with dotted paths for names. Or a dict from dotted paths to SciPy distributions.
        weights: For a table, the relative probability of each row, or the name of the column that holds it.
        correlation: For distributions, the correlation of their normal scores (a Gaussian copula): one number
            for all pairs, a matrix in the order of `parameters`, or a matrix labelled by dotted path.

    Raises:
        IamkitError: The table has missing values or columns that do not match, the weights or the correlation are
            invalid, or one of the two is given with the wrong kind of `parameters`.
    """

    def __init__(self, parameters: Any, *, weights: Any = None, correlation: Any = None) -> None:
        if not (isinstance(parameters, Mapping) or _is_data_frame(parameters)) or not list(parameters):
            raise IamkitError("Joint takes a DataFrame, a Dataset or a dict, with one or more dotted paths for names.")
        if len(set(parameters)) < len(list(parameters)):
            raise IamkitError("A table of draws has two columns of one name. Give each parameter once.")
        is_dict = isinstance(parameters, Mapping) and not _is_dataset(parameters)
        if is_dict and holds_distribution(parameters):
            if weights is not None or correlation is None:
                raise IamkitError("A Joint of distributions takes a `correlation`, and no `weights`.")
            self._members = _copula_members(parameters, correlation)
        elif correlation is not None:
            raise IamkitError("The rows of a table carry their own correlation. Leave out `correlation`.")
        else:
            self._members = _table_members(parameters, weights)

    def __getitem__(self, path: str) -> JointMember:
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


def _is_dataset(value: object) -> bool:
    return hasattr(value, "data_vars")


def _is_xarray(value: object) -> bool:
    return hasattr(value, "dims")


def _is_data_frame(value: object) -> bool:
    return hasattr(value, "columns")


def is_table_of_draws(parameters: Any) -> bool:
    """Say whether this is a DataFrame, or a Dataset with a dimension of draws. Other Datasets hold plain values."""
    if _is_dataset(parameters):
        return any(name in parameters.dims for name in _DRAW_DIMENSIONS)
    return _is_data_frame(parameters)


def _table_members(table: Mapping[str, _Column], weights: _Column | str | None) -> dict[str, JointMember]:
    """Return a member for each column of a table of draws."""
    columns = {name: table[name] for name in table}
    if isinstance(weights, str):
        if weights not in columns:
            raise IamkitError.unknown("column of weights", weights, map(str, columns))
        weights = columns.pop(weights)
    if not columns:
        raise IamkitError("A table of draws has only weights. Add a column for each parameter.")

    *aligned, aligned_weights = _align_rows(_draws_first([*columns.values(), weights]))
    columns = dict(zip(columns, aligned, strict=True))
    values = {name: _checked_values(name, column) for name, column in columns.items()}
    row_counts = {len(column) for column in values.values()}
    if len(row_counts) > 1:
        raise IamkitError(f"The columns of a table of draws have {sorted(row_counts)} rows. Give all the same number.")
    rows = TableRows.weighted(row_counts.pop(), aligned_weights)
    return {
        name: JointMember(rows, values[name], regions=_region_labels(column), unit=_stated_unit(column))
        for name, column in columns.items()
    }


def _draws_first(columns: list[_Column]) -> list[_Column]:
    """Transpose the xarray columns so that their first axis is the dimension of draws, which all must share."""
    arrays = [column for column in columns if _is_xarray(column)]
    if not arrays:
        return columns
    shared = [dim for dim in arrays[0].dims if dim != "region" and all(dim in array.dims for array in arrays)]
    candidates = [dim for dim in shared if dim in _DRAW_DIMENSIONS] or shared
    has_unstacked_chains = any("chain" in array.dims and array.ndim > 1 for array in arrays)
    if len(candidates) != 1 or has_unstacked_chains:
        raise IamkitError(
            "The variables of a table of draws must share one dimension of draws. Name it `draw`, stack "
            "chains into it, and leave out variables that lack it."
        )
    return [column.transpose(candidates[0], ...) if _is_xarray(column) else column for column in columns]


def _align_rows(columns: list[_Column]) -> list[_Column]:
    """Put the rows of all labelled columns in the order of the first column that has labels."""
    reference = None
    aligned = []
    for column in columns:
        index = _row_index(column)
        if reference is None:
            reference = index
        if index is None or reference is None or index.equals(reference):
            aligned.append(column)
            continue
        if not (index.is_unique and reference.is_unique and set(index) == set(reference)):
            raise IamkitError("The columns or weights of a table of draws label their rows differently. Align them.")
        by_position: _Column = getattr(column, "iloc", column)
        aligned.append(by_position[index.get_indexer(reference)])
    return aligned


def _row_index(column: _Column) -> Any:
    """Return the pandas index that labels the rows of a column, or None if there is none."""
    if _is_xarray(column):
        return column.indexes.get(column.dims[0])
    if hasattr(column, "axes"):
        return column.axes[0]
    return None


def _checked_values(name: str, column: _Column) -> np.ndarray:
    """Return a column as a read-only array of finite floats, without its labels and its unit."""
    data: _Column = getattr(column, "data", column) if _is_xarray(column) else column
    data = getattr(data, "magnitude", data)
    try:
        if getattr(data, "dtype", None) == np.dtype(object):  # each cell may hold an array
            data = data.tolist()
        values = np.array(data)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or not values.ndim or not values.size:
        raise IamkitError(f"{name} in a table of draws must hold a number, or an array of one shape, in every row.")
    not_finite = np.argwhere(~np.isfinite(values))
    if not_finite.size:
        row = not_finite[0, 0]
        raise IamkitError(f"{name} has no finite value in row {row} of its table of draws. Fill or drop the row.")
    values = values.astype(float)
    values.flags.writeable = False
    return values


def _region_labels(column: _Column) -> tuple[str, ...]:
    """Return the labels along the last axis of an array parameter's draws, if they are text."""
    if _is_xarray(column):
        labels = column.indexes.get(column.dims[-1], ()) if column.ndim > 1 else ()
    else:
        labels = getattr(column, "columns", ())
    return tuple(labels) if all(isinstance(label, str) for label in labels) else ()


def _stated_unit(column: _Column) -> str | None:
    """Return the unit of a pint quantity, or that in the column's `attrs`, or None."""
    data = column.data if _is_xarray(column) else column
    if hasattr(data, "magnitude"):
        return f"{data.units:D}"
    attributes = getattr(column, "attrs", {})
    unit = str(attributes.get("units") or attributes.get("unit") or "")
    if unit in ("", "unknown") or unit.startswith("that of"):
        return None
    return unit


def _copula_members(marginals: Mapping[str, Distribution], correlation: Any) -> dict[str, JointMember]:
    """Return a member for each marginal distribution, all tied together by one Gaussian copula."""
    for path, marginal in marginals.items():
        if not is_distribution(marginal):
            raise IamkitError(
                f"{path} has no single distribution to correlate. Give it one, or put it beside the Joint."
            )
    if _is_xarray(correlation):
        correlation = correlation.to_pandas() if correlation.indexes else correlation.values
    if isinstance(correlation, Mapping) or _is_data_frame(correlation):
        correlation = _in_order_of_paths(correlation, list(marginals))
    copula = Copula.checked(correlation, len(marginals))
    return {path: JointMember(copula, marginals[path], (column,)) for column, path in enumerate(marginals)}


def _in_order_of_paths(matrix: Any, paths: list[str]) -> Any:
    """Sort a labelled correlation matrix, which is a DataFrame or a dict of dicts, by the paths."""
    positions = list(range(len(paths)))
    if _is_data_frame(matrix) and all(list(axis) == positions for axis in matrix.axes):
        return matrix  # pandas' default labels name no paths
    try:
        return [[matrix[column][row] for column in paths] for row in paths]
    except (KeyError, TypeError, IndexError):
        raise IamkitError(
            f"A labelled correlation matrix needs a row and a column for each of {', '.join(paths)}."
        ) from None


def is_multivariate_normal(value: object) -> bool:
    """Say whether this is a frozen `scipy.stats.multivariate_normal`, whose class SciPy does not export."""
    return type(value).__name__ == "multivariate_normal_frozen"


def normal_members(paths: str | tuple[str, ...], normal: Distribution) -> dict[str, JointMember]:
    """Split a multivariate normal into normal marginals and a Gaussian copula.

    Args:
        paths: A dotted path for each of its dimensions, or that of one array parameter with an entry for each.
        normal: The frozen distribution.
    """
    from scipy import stats

    deviations = np.sqrt(np.diagonal(normal.cov))
    paths_match = not isinstance(paths, tuple) or len(paths) == len(set(paths)) == normal.dim
    if not deviations.all() or not paths_match:
        raise IamkitError(f"The multivariate normal for {paths} needs one variance above 0 for each parameter.")
    marginals = [stats.norm(mean, deviation) for mean, deviation in zip(normal.mean, deviations, strict=True)]
    correlation = normal.cov / np.outer(deviations, deviations)
    if isinstance(paths, tuple):
        return _copula_members(dict(zip(paths, marginals, strict=True)), correlation)
    marginal = Independent(marginals) if normal.dim > 1 else marginals[0]
    return {paths: JointMember(Copula.checked(correlation, normal.dim), marginal, tuple(range(normal.dim)))}
