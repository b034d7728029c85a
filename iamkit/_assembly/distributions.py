"""SciPy distributions as parameter values."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from iamkit._basics.component import is_number, is_static
from iamkit._basics.errors import IamkitError


def is_distribution(value: object) -> bool:
    # Frozen distributions have `ppf`; SciPy's newer random variables have `icdf`.
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def quantiles(distribution: Any, shares: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return one draw of a parameter for each share. The entries of an array move together."""
    inverse = getattr(distribution, "ppf", None) or distribution.icdf
    draws = np.asarray(inverse(shares.reshape(-1, *(1,) * len(shape))), dtype=float)
    return np.broadcast_to(draws, (len(shares), *shape))


def check_distribution(path: str, distribution: Any, attribute: attrs.Attribute[Any], value: Any) -> None:
    if is_static(attribute, value) or not is_number(value):
        raise IamkitError(
            f"{path} cannot take a distribution: it is unset, is not a number or sets the size of arrays. "
            "Give it a number first, or vary it with `iamkit.sweep`."
        )
    try:
        valid = (
            not callable(distribution) and np.isfinite(quantiles(distribution, np.full(1, 0.5), np.shape(value))).all()
        )
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise IamkitError(
            f"The distribution for {path} has no finite median of shape {np.shape(value)}. "
            "Give a SciPy distribution with valid parameters, such as scipy.stats.norm(3.1, 0.5)."
        )
