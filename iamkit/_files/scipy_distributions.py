"""SciPy's distributions as plain data, and back. Only names from SciPy's own list of them are looked up."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from iamkit._assembly.distributions.marginal import family_of
from iamkit._basics.errors import IamkitError

_VARIABLES = ("Normal", "Uniform", "Logistic", "Binomial")
_SHARES = (1e-4, 0.013, 0.11, 0.29, 0.5, 0.67, 0.83, 0.97, 0.9999)


def _family(name: str) -> Any:
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _histogram(edges: Any, counts: Any = None, densities: Any = None, **shift: Any) -> Any:
    from scipy import stats

    heights, edges = np.array(densities if counts is None else counts, dtype=float), np.array(edges, dtype=float)
    if (counts is None) == (densities is None) or heights.ndim != 1 or edges.shape != (len(heights) + 1,):
        raise ValueError("give `edges`, and either `counts` or `densities` with one entry fewer")
    if not ((np.diff(edges) > 0).all() and (heights >= 0).all() and heights.any()):
        raise ValueError("the edges must increase, and the heights be 0 or more and not all 0")
    law = stats.rv_histogram((heights, edges), density=counts is None)
    return law(**shift) if shift else law


def _discrete(values: Any, probabilities: Any = None, **shift: Any) -> Any:
    from scipy import stats

    chances = np.ones(len(values)) / len(values) if probabilities is None else probabilities
    law = stats.rv_discrete(values=(np.array(values, dtype=float), chances))
    return law(**shift) if shift else law


def make_distribution(name: str, arguments: Any, options: Mapping[str, Any]) -> Any:
    from scipy import stats

    empirical: dict[str, Any] = {"histogram": _histogram, "discrete": _discrete}
    if name in empirical:
        try:
            return empirical[name](*arguments, **options)
        except (TypeError, ValueError) as error:
            takes = "`values` and `probabilities`" if name == "discrete" else "`edges`, and `counts` or `densities`"
            cause = f" ({error})" if isinstance(error, ValueError) else ""
            raise IamkitError(f"The distribution {name} takes lists of numbers for {takes}{cause}.") from None
    if (family := _family(name)) is None:
        raise IamkitError.unknown("SciPy distribution", name, [*empirical, *filter(_family, vars(stats))])
    try:
        return family(*arguments, **options)
    except (TypeError, ValueError):
        valid = ", ".join(filter(None, [family.shapes, "loc", "scale" * isinstance(family, stats.rv_continuous)]))
        raise IamkitError(f"The distribution {name} takes {valid}, not {', '.join(options) or 'nothing'}.") from None


def make_variable(name: str, inner: Any, options: Mapping[str, Any]) -> Any:
    """Build one of SciPy's newer random variables, perhaps from `inner` ones."""
    from scipy import stats

    makers: dict[str, Any] = {known: getattr(stats, known) for known in _VARIABLES if hasattr(stats, known)}
    makers |= {"truncate": stats.truncate, "exp": stats.exp, "log": stats.log, "abs": stats.abs}
    makers["order_statistic"] = stats.order_statistic
    makers["shift"] = lambda variable, loc=0, scale=1: variable * scale + loc
    makers["Mixture"] = lambda *components, weights: stats.Mixture(components, weights=weights)
    if name not in makers and not _family(name):
        raise IamkitError.unknown("SciPy random variable", name, makers)
    return (makers.get(name) or stats.make_distribution(_family(name)))(*inner, **options)


def recipe(law: Any) -> dict[str, Any] | None:
    """Return the name and arguments that rebuild a distribution, or None if it is code."""
    if name := family_of(law):
        return {"distribution": name, "args": law.args, "options": law.kwds}
    # SciPy records how the others were made only in private attributes, which any release may change. So any failure
    # means that there is no recipe, and a recipe counts only if it gives the same quantiles.
    with contextlib.suppress(Exception):
        if hasattr(law, "ppf"):
            name, options = _empirical(law)
            found, copy = {"distribution": name, "args": (), "options": options}, make_distribution(name, (), options)
        else:
            name, inner, options = _variable(law)
            found, copy = {"variable": name, "args": inner, "options": options}, make_variable(name, inner, options)
        if np.allclose(signature(copy), signature(law), rtol=1e-12, atol=0):
            return found
    return None


def _empirical(law: Any) -> tuple[str, dict[str, Any]]:
    base = getattr(law, "dist", law)
    shift = {} if base is law else {"loc": 0} | dict(zip(("loc", "scale"), law.args, strict=False)) | law.kwds
    if hasattr(base, "xk"):
        return "discrete", {"values": base.xk, "probabilities": base.pk, **shift}
    heights, edges = map(np.asarray, base._histogram)
    return "histogram", {"edges": edges, "counts" if base._density is False else "densities": heights, **shift}


def _variable(law: Any) -> tuple[str, tuple[Any, ...], dict[str, Any]]:
    kind = type(law).__name__
    if kind == "Mixture":
        return kind, tuple(law.components), {"weights": law.weights}
    options, name = dict(law._original_parameters), repr(law).partition("(")[0]
    if not hasattr(law, "_dist"):
        return ("Normal" if kind == "StandardNormal" else kind if kind in _VARIABLES else name.lower()), (), options
    name = "shift" if kind == "ShiftedScaledDistribution" else name
    own = {"shift": ("loc", "scale"), "truncate": ("lb", "ub"), "order_statistic": ("r", "n")}.get(name, ())
    return name, (law._dist,), {key: options[key] for key in own if key in options}


def signature(law: Any) -> list[float]:
    """Return some quantiles, which tell two laws apart where nothing else about them is known."""
    inverse = getattr(law, "ppf", None) or law.icdf
    return np.ravel([inverse(np.full(1, share)) for share in _SHARES]).astype(float).tolist()
