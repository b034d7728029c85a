"""The distribution of one parameter: a SciPy distribution, or independent ones for the entries of an array.

Draws are made by inverse transform sampling: a number that is uniform on (0, 1) goes through the quantile function.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.special import ndtri

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError

Distribution: TypeAlias = Any
"""A SciPy distribution, an `Independent` or a `JointMember`. SciPy's distributions have no public base class."""

# The quantile functions of common families at location 0 and scale 1, with SciPy's names for the shape parameters.
# SciPy's `ppf` spends several times longer on its arguments than on these formulas, which give the same bits.
_STANDARD_QUANTILES: dict[str, Callable[..., np.ndarray]] = {
    "uniform": lambda u: u,
    "norm": ndtri,
    "lognorm": lambda u, s: np.exp(s * ndtri(u)),
    "triang": lambda u, c: np.where(u < c, np.sqrt(c * u), 1 - np.sqrt((1 - c) * (1 - u))),
}


def is_distribution(value: object) -> bool:
    """Say whether a value has a quantile function: `ppf` in SciPy's classic distributions, `icdf` in its newer ones."""
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def holds_distribution(value: object) -> bool:
    """Say whether there is a distribution among the entries of a list, a dict or a pandas Series, at any depth."""
    if getattr(value, "dtype", None) == np.dtype(object):
        value = np.asarray(value).tolist()
    if isinstance(value, Mapping):
        value = list(value.values())
    if not isinstance(value, list | tuple):
        return False
    return any(is_distribution(item) or holds_distribution(item) for item in value)


def family_of(distribution: object) -> str | None:
    """Return the name in `scipy.stats` of a frozen distribution's family, if it is one of SciPy's own."""
    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", None)
    if isinstance(name, str) and type(family) is type(_in_scipy_stats(name)):
        return name
    return None


def is_bare_family(distribution: object) -> bool:
    """Say whether this is a family whose parameters were forgotten, such as `stats.norm` or `stats.Normal`.

    Being callable does not show that, since a histogram is callable and needs no parameters.
    """
    if isinstance(distribution, type):
        return True
    return distribution is _in_scipy_stats(str(getattr(distribution, "name", "")))


def _in_scipy_stats(name: str) -> object:
    """Return `scipy.stats.<name>` or None. The module is slow to import, and whoever has a distribution has it."""
    return getattr(sys.modules.get("scipy.stats"), name, None)


def _as_plain_containers(given: Any) -> Any:
    """Convert the argument of `Independent` to nested tuples and dicts of distributions and floats."""
    if isinstance(given, Mapping) or hasattr(given, "to_xarray"):  # a dict or a pandas object
        return {str(name): _as_plain_containers(item) for name, item in given.items()}
    if hasattr(given, "dims"):  # an xarray object
        return _as_plain_containers(given.to_pandas())
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        return tuple(_as_plain_containers(item) for item in given)
    if is_number(given):
        return float(given)
    if not is_distribution(given):
        raise IamkitError(f"Independent takes SciPy distributions and numbers, not {given!r}.")
    return given


@attrs.frozen
class Independent:
    """An independent draw for each entry of an array parameter. Pass it as a value to `Scenario.with_parameters`.

    Args:
        laws: One SciPy distribution for all entries, which may have array parameters; or a list, or a dict by
            region, with a distribution or a fixed number for each entry. All are in the parameter's unit.

    Raises:
        IamkitError: There is no distribution, or an entry is neither a distribution nor a number.
    """

    laws: Any = attrs.field(converter=_as_plain_containers)

    def __attrs_post_init__(self) -> None:
        if not (is_distribution(self.laws) or holds_distribution(self.laws)):
            raise IamkitError("Independent was given no distribution. Pass plain numbers as they are.")


def entries(independent: Independent) -> np.ndarray:
    """Return the listed distributions and numbers as an array of objects. It is 0-d if one distribution serves all."""

    def as_object_array(listed: object) -> np.ndarray:
        if isinstance(listed, tuple):
            return np.stack([as_object_array(item) for item in listed])
        single = np.empty((), dtype=object)
        single[()] = listed
        return single

    return as_object_array(independent.laws)


def random_entries(independent: Independent, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the index of each entry of a parameter of this shape that has a distribution, and not a fixed number."""
    listed = np.broadcast_to(entries(independent), shape)
    return [index for index in np.ndindex(shape) if is_distribution(listed[index])]


def uniforms_per_draw(distribution: Distribution, shape: tuple[int, ...]) -> int:
    """Return how many uniform numbers one draw of a parameter of this shape takes."""
    if isinstance(distribution, Independent):
        return len(random_entries(distribution, shape))
    return 1


def draw_from_uniforms(distribution: Distribution, uniforms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return draws of a parameter by inverse transform sampling.

    Args:
        distribution: A SciPy distribution or an `Independent`.
        uniforms: Numbers between 0 and 1, with a row for each draw and `uniforms_per_draw` columns.
        shape: The parameter's shape.

    Returns:
        An array of shape `(draws, *shape)`.
    """
    count = len(uniforms)
    if not isinstance(distribution, Independent):
        one_for_all_entries = uniforms.reshape(count, *(1,) * len(shape))
        return np.broadcast_to(_quantile(distribution, one_for_all_entries), (count, *shape))
    if is_distribution(distribution.laws):
        one_for_each_entry = uniforms.reshape(count, *shape)
        return np.broadcast_to(_quantile(distribution.laws, one_for_each_entry), (count, *shape))

    draws = np.empty((math.prod(shape), count))
    columns = iter(uniforms.T)
    for row, entry in zip(draws, entries(distribution).flat, strict=True):
        if is_distribution(entry):
            row[:] = _quantile(entry, next(columns))
        else:
            row[:] = entry
    return draws.T.reshape(count, *shape)


def _quantile(distribution: Distribution, uniforms: np.ndarray) -> np.ndarray:
    """Evaluate the quantile function (the inverse of the cumulative distribution function) of a SciPy distribution."""
    if is_bare_family(distribution):
        raise TypeError("The distribution has no parameters.")
    # A single draw always goes to SciPy, which is how the parameters of a distribution are checked.
    if len(uniforms) > 1:
        family = family_of(distribution)
        if family is not None and family in _STANDARD_QUANTILES:
            *shape_parameters, loc, scale = _parameters_of(distribution)
            return _STANDARD_QUANTILES[family](np.ascontiguousarray(uniforms), *shape_parameters) * scale + loc
    quantile_function = getattr(distribution, "ppf", None) or distribution.icdf
    return np.asarray(quantile_function(uniforms), dtype=float)


def _parameters_of(distribution: Distribution) -> list[np.ndarray]:
    """Return the shape parameter (if any), the location and the scale of a family in `_STANDARD_QUANTILES`."""
    names = ["loc", "scale"]
    if distribution.dist.shapes:
        names.insert(0, distribution.dist.shapes)
    positional = dict(zip(names, distribution.args, strict=False))
    values = {"loc": 0, "scale": 1} | positional | distribution.kwds
    return [np.asarray(values[name], dtype=float) for name in names]
