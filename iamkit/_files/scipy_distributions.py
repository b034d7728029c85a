"""Builds SciPy's distributions from a name and arguments, and recovers the name and arguments of one.

SciPy has two interfaces: the classic distributions such as `stats.norm(0, 1)`, which have `ppf`, and the newer random
variables such as `stats.Normal()`, which have `icdf`. A name from a file is looked up only among these.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from iamkit._assembly.distributions.marginal import family_of
from iamkit._basics.errors import IamkitError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.stats import rv_continuous, rv_discrete

Distribution: TypeAlias = Any
"""A classic distribution or a random variable. SciPy has no public class that covers them."""

_RANDOM_VARIABLE_CLASSES = ("Normal", "Uniform", "Logistic", "Binomial")
# The arguments that a transformation of a random variable adds to those of the variable.
_TRANSFORMATION_ARGUMENTS = {"shift": ("loc", "scale"), "truncate": ("lb", "ub"), "order_statistic": ("r", "n")}
_REFERENCE_PROBABILITIES = (1e-4, 0.013, 0.11, 0.29, 0.5, 0.67, 0.83, 0.97, 0.9999)


def _family(name: str) -> rv_continuous | rv_discrete | None:
    """Return the family of classic distributions with this name in `scipy.stats`, such as `norm`, if there is one."""
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def _histogram(
    edges: ArrayLike, counts: ArrayLike | None = None, densities: ArrayLike | None = None, **loc_and_scale: float
) -> Distribution:
    """Build a distribution that is uniform within each bin, from the count or the density of each."""
    from scipy import stats

    heights = np.array(densities if counts is None else counts, dtype=float)
    edges = np.array(edges, dtype=float)
    if (counts is None) == (densities is None) or heights.ndim != 1 or edges.shape != (len(heights) + 1,):
        raise ValueError("give `edges`, and either `counts` or `densities` with one entry fewer")
    if not ((np.diff(edges) > 0).all() and (heights >= 0).all() and heights.any()):
        raise ValueError("the edges must increase, and the heights be 0 or more and not all 0")
    distribution = stats.rv_histogram((heights, edges), density=counts is None)
    return distribution(**loc_and_scale) if loc_and_scale else distribution


def _discrete(values: Sequence[float], probabilities: ArrayLike | None = None, **loc: float) -> Distribution:
    """Build a distribution on a list of values, which are equally likely unless they have `probabilities`."""
    from scipy import stats

    if probabilities is None:
        probabilities = np.ones(len(values)) / len(values)
    distribution = stats.rv_discrete(values=(np.array(values, dtype=float), probabilities))
    return distribution(**loc) if loc else distribution


def make_distribution(name: str, arguments: Sequence[Any], options: Mapping[str, Any]) -> Distribution:
    """Build a classic distribution.

    Args:
        name: The name of a family in `scipy.stats`, or "histogram" or "discrete" for an empirical distribution.
        arguments: Its positional arguments.
        options: Its keyword arguments.
    """
    from scipy import stats

    empirical: dict[str, Callable[..., Distribution]] = {"histogram": _histogram, "discrete": _discrete}
    if name in empirical:
        try:
            return empirical[name](*arguments, **options)
        except (TypeError, ValueError) as error:
            expected = "`values` and `probabilities`" if name == "discrete" else "`edges`, and `counts` or `densities`"
            cause = f" ({error})" if isinstance(error, ValueError) else ""
            raise IamkitError(f"The distribution {name} takes lists of numbers for {expected}{cause}.") from None
    family = _family(name)
    if family is None:
        family_names = [candidate for candidate in vars(stats) if _family(candidate) is not None]
        raise IamkitError.unknown("SciPy distribution", name, [*empirical, *family_names])
    try:
        return family(*arguments, **options)
    except (TypeError, ValueError):
        expected = "loc, scale" if isinstance(family, stats.rv_continuous) else "loc"
        if family.shapes:
            expected = f"{family.shapes}, {expected}"
        given = ", ".join(options) or "nothing"
        raise IamkitError(f"The distribution {name} takes {expected}, not {given}.") from None


def make_random_variable(name: str, operands: Sequence[Distribution], options: Mapping[str, Any]) -> Distribution:
    """Build one of SciPy's newer random variables.

    Args:
        name: The name of its class, of a transformation such as "truncate", or of a classic family.
        operands: The random variables that a transformation or a mixture is made from.
        options: Its keyword arguments.
    """
    from scipy import stats

    constructors: dict[str, Callable[..., Distribution]] = {
        class_name: getattr(stats, class_name) for class_name in _RANDOM_VARIABLE_CLASSES if hasattr(stats, class_name)
    }
    constructors |= {
        "truncate": stats.truncate,
        "exp": stats.exp,
        "log": stats.log,
        "abs": stats.abs,
        "order_statistic": stats.order_statistic,
        "shift": lambda variable, loc=0, scale=1: variable * scale + loc,
        "Mixture": lambda *components, weights: stats.Mixture(components, weights=weights),
    }
    if name in constructors:
        return constructors[name](*operands, **options)
    family = _family(name)
    if family is None:
        raise IamkitError.unknown("SciPy random variable", name, constructors)
    return stats.make_distribution(family)(*operands, **options)


def name_and_arguments(distribution: Distribution) -> dict[str, Any] | None:
    """Return what rebuilds a distribution, or None if only code can.

    The keys are "args", "options", and either "distribution" with the name for `make_distribution`, or "variable" with
    the name for `make_random_variable`.
    """
    family_name = family_of(distribution)
    if family_name:
        return {"distribution": family_name, "args": distribution.args, "options": distribution.kwds}
    # SciPy records how the others were made only in private attributes, which any release may change. So any failure
    # means that the arguments are unknown, and they count only if they give a copy with the same quantiles.
    with contextlib.suppress(Exception):
        if hasattr(distribution, "ppf"):
            name, options = _inspect_empirical(distribution)
            construction = {"distribution": name, "args": (), "options": options}
            copy = make_distribution(name, (), options)
        else:
            name, operands, options = _inspect_random_variable(distribution)
            construction = {"variable": name, "args": operands, "options": options}
            copy = make_random_variable(name, operands, options)
        if np.allclose(reference_quantiles(copy), reference_quantiles(distribution), rtol=1e-12, atol=0):
            return construction
    return None


def _inspect_empirical(distribution: Distribution) -> tuple[str, dict[str, Any]]:
    """Return the name and keyword arguments of a discrete distribution or a histogram. It reads private attributes."""
    unfrozen: Distribution = getattr(distribution, "dist", distribution)
    loc_and_scale: dict[str, Any] = {}
    if unfrozen is not distribution:
        positional = dict(zip(("loc", "scale"), distribution.args, strict=False))
        loc_and_scale = {"loc": 0} | positional | distribution.kwds
    if hasattr(unfrozen, "xk"):
        return "discrete", {"values": unfrozen.xk, "probabilities": unfrozen.pk, **loc_and_scale}
    heights, edges = map(np.asarray, unfrozen._histogram)
    heights_key = "counts" if unfrozen._density is False else "densities"
    return "histogram", {"edges": edges, heights_key: heights, **loc_and_scale}


def _inspect_random_variable(variable: Distribution) -> tuple[str, tuple[Distribution, ...], dict[str, Any]]:
    """Return the arguments of `make_random_variable` for a random variable. It reads private attributes."""
    class_name = type(variable).__name__
    if class_name == "Mixture":
        return class_name, tuple(variable.components), {"weights": variable.weights}
    options = dict(variable._original_parameters)
    printed_name = repr(variable).partition("(")[0]
    if hasattr(variable, "_dist"):  # a transformation of another variable
        name = "shift" if class_name == "ShiftedScaledDistribution" else printed_name
        added_options = {key: options[key] for key in _TRANSFORMATION_ARGUMENTS.get(name, ()) if key in options}
        return name, (variable._dist,), added_options
    if class_name == "StandardNormal":
        return "Normal", (), options
    if class_name in _RANDOM_VARIABLE_CLASSES:
        return class_name, (), options
    return printed_name.lower(), (), options  # made from a classic family by `stats.make_distribution`


def reference_quantiles(distribution: Distribution) -> list[float]:
    """Return the quantiles at fixed probabilities, which tell two distributions apart when nothing else is known."""
    quantile_function = getattr(distribution, "ppf", None) or distribution.icdf
    quantiles = [quantile_function(np.full(1, probability)) for probability in _REFERENCE_PROBABILITIES]
    return np.ravel(quantiles).astype(float).tolist()
