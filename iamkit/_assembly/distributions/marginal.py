"""The law of one parameter: a SciPy distribution, or independent ones for the entries of an array."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from iamkit._basics.component import is_number
from iamkit._basics.errors import IamkitError

# SciPy's `ppf` spends several times longer on its arguments than on these formulas, which give the same bits.
_STANDARD: dict[str, Callable[..., np.ndarray]] = {
    "uniform": lambda share: share,
    "norm": ndtri,
    "lognorm": lambda share, s: np.exp(s * ndtri(share)),
    "triang": lambda share, c: np.where(share < c, np.sqrt(c * share), 1 - np.sqrt((1 - c) * (1 - share))),
}


def is_distribution(value: object) -> bool:
    # Classic distributions have `ppf`; SciPy's newer random variables have `icdf`.
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def holds_distribution(value: object) -> bool:
    """Return whether there is a distribution among the entries of a list, a dict or a pandas Series."""
    if getattr(value, "dtype", None) == np.dtype(object):
        value = np.asarray(value).tolist()
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return any(is_distribution(item) or holds_distribution(item) for item in items)


def family_of(law: object) -> str | None:
    """Return the name in `scipy.stats` of a frozen distribution's family, if it is one of SciPy's own."""
    family = getattr(law, "dist", None)
    name = getattr(family, "name", None)
    own = isinstance(name, str) and type(family) is type(getattr(sys.modules.get("scipy.stats"), name, None))
    return name if own else None


def is_bare_family(law: Any) -> bool:
    """Tell `stats.norm`, whose parameters were forgotten, from a histogram, which is callable but needs none."""
    return isinstance(law, type) or law is getattr(sys.modules.get("scipy.stats"), str(getattr(law, "name", "")), None)


def _frozen(laws: Any) -> Any:
    if isinstance(laws, Mapping) or hasattr(laws, "to_xarray"):
        return {str(name): _frozen(item) for name, item in laws.items()}
    if hasattr(laws, "dims"):
        return _frozen(laws.to_pandas())
    if isinstance(laws, list | tuple) or (isinstance(laws, np.ndarray) and laws.ndim):
        return tuple(_frozen(item) for item in laws)
    if is_number(laws):
        return float(laws)
    if not is_distribution(laws):
        raise IamkitError(f"Independent takes SciPy distributions and numbers, not {laws!r}.")
    return laws


@attrs.frozen
class Independent:
    """A draw of its own for each entry of an array parameter.

    Attributes:
        laws: One distribution for all entries, which may have array parameters; or a list, or a dict by region,
            with a distribution or a fixed number for each entry.
    """

    laws: Any = attrs.field(converter=_frozen)

    def __attrs_post_init__(self) -> None:
        if not (is_distribution(self.laws) or holds_distribution(self.laws)):
            raise IamkitError("Independent was given no distribution. Pass plain numbers as they are.")


def entries(law: Independent) -> np.ndarray:
    """Return the listed distributions and numbers as an array of objects."""

    def nested(laws: Any) -> np.ndarray:
        if isinstance(laws, tuple):
            return np.stack([nested(item) for item in laws])
        single = np.empty((), dtype=object)
        single[()] = laws
        return single

    return nested(law.laws)


def random_entries(law: Independent, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    listed = np.broadcast_to(entries(law), shape)
    return [at for at in np.ndindex(shape) if is_distribution(listed[at])]


def width(law: Any, shape: tuple[int, ...]) -> int:
    """Return how many shares one draw takes."""
    return len(random_entries(law, shape)) if isinstance(law, Independent) else 1


def quantiles(law: Any, shares: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return one draw of a parameter for each row of `shares`, which has `width` columns."""
    count = len(shares)
    if not isinstance(law, Independent):
        return np.broadcast_to(_inverse(law, shares.reshape(count, *(1,) * len(shape))), (count, *shape))
    if is_distribution(law.laws):
        return np.broadcast_to(_inverse(law.laws, shares.reshape(count, *shape)), (count, *shape))
    draws, columns = np.empty((math.prod(shape), count)), iter(shares.T)
    for row, entry in zip(draws, entries(law).flat, strict=True):
        row[:] = _inverse(entry, next(columns)) if is_distribution(entry) else entry
    return draws.T.reshape(count, *shape)


def _inverse(law: Any, shares: np.ndarray) -> np.ndarray:
    if is_bare_family(law):
        raise TypeError("The distribution has no parameters.")
    # A single share goes to SciPy, which is how a law's parameters are checked.
    if len(shares) > 1 and (family := family_of(law)) in _STANDARD:
        names = [*filter(None, [law.dist.shapes]), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
        *own, loc, scale = (np.asarray(given[name], dtype=float) for name in names)
        return _STANDARD[str(family)](np.ascontiguousarray(shares), *own) * scale + loc
    return np.asarray((getattr(law, "ppf", None) or law.icdf)(shares), dtype=float)
