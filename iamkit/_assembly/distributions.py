"""SciPy distributions as parameter values."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import is_number, is_static, lookup
from iamkit._basics.errors import IamkitError
from iamkit._contract.plugin import Metric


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


def check_uncertain(assembly: Assembly) -> None:
    if not assembly.uncertain:
        return
    declared: dict[str, Any] = {path: rest for path, *rest in assembly.fields()}
    judges = assembly.places("objective") + assembly.places("constraints")
    judges += [
        at for at in assembly.places("metrics") if type(lookup(assembly.parts, at)).combine is not Metric.combine
    ]
    for path, distribution in assembly.uncertain.items():
        if path not in declared:
            raise IamkitError(f"{path} has a distribution but was replaced. Give it a number first.")
        location, attribute, value = declared[path]
        if any(location[: len(place)] == place for place in judges):
            raise IamkitError(
                f"{path} applies to all paths together, so it cannot differ between them. Use `iamkit.sweep`."
            )
        check_distribution(path, distribution, attribute, value)
