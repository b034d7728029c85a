"""One scenario over a grid of parameter values."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from iamkit._analysis.stacking import stack
from iamkit._analysis.unused_axes import SweepResults, warn_of_replaced_settings, warn_of_unused_axes
from iamkit._basics.component import Component, is_number, label
from iamkit._basics.errors import IamkitError, IamkitWarning, warn
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_cases, check_memory
from iamkit._basics.units.labels import has_labels, labelled
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.plan import Plan, Sampling
from iamkit._scenario.result import InfeasibleError, Result
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._solver.problem import Box


def sweep(
    scenario: Scenario,
    values: Mapping[str, Iterable[Any]],
    *,
    optimize: bool = False,
    paths: int | None = None,
    seed: int = 0,
    keep: Iterable[str] = (),
    sampling: Sampling = "sobol",
) -> xr.Dataset:
    """Run a scenario for every combination of parameter values, and return one dimension for each dotted path.

    The scenario is compiled once, and each optimisation starts from a neighbour's optimum. Fitted
    scalars appear under their dotted paths. A case that fails or does not converge is NaN, with
    `succeeded` false and its reason in `message`, and gives a warning. So does an axis that changes nothing.

    Args:
        scenario: The scenario.
        values: The values for each dotted path.
        optimize: Whether to fit the policies in each case.
        paths: As in `Scenario.simulate`. All cases share their draws.
        seed: As in `Scenario.simulate`.
        keep: As in `Scenario.simulate`, but by default only means are kept.
        sampling: As in `Scenario.simulate`.
    """
    assembly_of(scenario, "sweep")
    axes = check_axes(values)
    shape = tuple(len(axis) for axis in axes.values())
    check_cases(math.prod(shape), "This sweep")
    said: set[str] = set()
    with _each_warning_once(said):
        corner = {path: axis[0] for path, axis in axes.items()}
        first = scenario.with_parameters(corner)
        for path, axis in axes.items():
            for value in axis[1:]:
                scenario.with_parameters(corner | {path: value})
        warn_of_replaced_settings(assembly_of(scenario), axes)
        if optimize:
            _fitted(first, axes)
        plan = Plan(assembly_of(first), paths, seed, sampling, keep)
    numbers = sum(math.prod(size) * (plan.paths or 1 if name in plan.keep else 2) for name, size in plan.shapes.items())
    check_memory(16 * numbers * math.prod(shape), "This sweep", "Split it, or keep fewer variables for every path.")

    options: dict[str, Any] = {"paths": paths, "seed": seed, "keep": plan.keep, "sampling": sampling}
    found: dict[tuple[int, ...], xr.Dataset] = {}
    messages = np.full(shape, "", dtype=object)
    optimum: dict[str, Any] = {}
    with Progress("Sweeping", math.prod(shape)) as progress:
        for index in _snake(shape):
            try:
                with _each_warning_once(said):
                    case = scenario.with_parameters({p: axes[p][k] for p, k in zip(axes, index, strict=True)})
                    fitted = _fitted(case, axes) if optimize else {}
                    start = {path: x for path, x in optimum.items() if fitted.get(path) == np.shape(x)}
                    result = _optimize_from(start, case, options) if optimize else case.simulate(**options)
            except IamkitError as error:
                messages[index] = str(error)
            else:
                found[index] = result.data.drop_vars("replicate_rescaling", errors="ignore")
                if result.failures:
                    messages[index] = f"{len(result.failures):,} paths failed and are left out."
                for path, _, attribute, value in assembly_of(result.scenario).fields():
                    if path in fitted:
                        optimum[path] = value
                    if fitted.get(path) == ():
                        meaning = {"units": attribute.metadata.get("unit", "unknown"), "long_name": path}
                        found[index][path] = (), value, meaning
            progress.advance()
    data = _assemble(axes, found, messages)
    warn_of_unused_axes([SweepResults(data, dict.fromkeys(axes, ""), plan.assembly, optimize)])
    return data


@contextmanager
def _each_warning_once(given: set[str]) -> Iterator[None]:
    """Hold warnings back until the end of the block, and give only those whose text is not yet in `given`."""
    try:
        with collect_warnings(Warning) as collected:
            yield
    finally:
        for warning in collected:
            if str(warning.message) in given:
                continue
            given.add(str(warning.message))
            if warning.category is IamkitWarning:
                warn(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _fitted(case: Scenario, axes: Iterable[str]) -> dict[str, tuple[int, ...]]:
    """Return the shape of each parameter that `optimize` fits, and refuse to sweep one."""
    fitted = {".".join(at): size for at, size in Box.of(assembly_of(case)).layout}
    if both := fitted.keys() & axes:
        raise IamkitError(
            f"{min(both)} is fitted by the optimisation, so sweeping it changes nothing. Use optimize=False."
        )
    return fitted


def _optimize_from(start: dict[str, Any], case: Scenario, options: dict[str, Any]) -> Result:
    """Start from a neighbour's optimum. If that fails, the case gets the chance that it would have had alone."""
    if start:
        try:
            return case.with_parameters(start).optimize(**options)
        except InfeasibleError:
            raise
        except IamkitError:
            pass
    return case.optimize(**options)


def check_axes(values: Any) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise IamkitError('A sweep takes values by dotted path, such as {"model.climate.sensitivity": [2, 3, 4]}.')
    axes = {}
    for path, axis in values.items():
        if getattr(axis, "ndim", 0) == 1 and getattr(axis, "attrs", None) and not hasattr(axis, "dims"):
            axis = xr.DataArray(axis.to_numpy(), attrs=axis.attrs)  # the items of a pandas Series lose its unit
        axes[path] = list(axis) if isinstance(axis, Iterable) and not isinstance(axis, str | Mapping) else []
        if not axes[path]:
            raise IamkitError(f"The sweep has {axis!r} for {path}. Give a list of one or more values.")
    return axes


def axis_labels(axis: list[Any]) -> list[Any]:
    """Return numbers as they are, and a distinct text for anything else."""
    numbers = [_as_number(value) for value in axis]
    if all(numbers) and len({number[1] for number in numbers if number}) == 1:
        return [number[0] for number in numbers if number]
    texts = [_text(value) for value in axis]
    return [text if texts.count(text) == 1 else f"{text} {k + 1}" for k, text in enumerate(texts)]


def _as_number(value: Any) -> tuple[float, str | None] | None:
    """Return a single number with the unit that it states."""
    if is_number(value) and np.ndim(value) == 0:
        return float(value), None
    if has_labels(value) and getattr(value, "ndim", None) == 0:
        given = labelled(value)
        return float(given.values), given.unit
    return None


def _text(value: Any) -> str:
    if (number := _as_number(value)) and number[1]:
        return f"{number[0]:g} {number[1]}"
    return label(value) if isinstance(value, Component) else str(value) if np.isscalar(value) else type(value).__name__


def _coordinate(path: str, axis: list[Any]) -> xr.Variable:
    units = {(_as_number(value) or (0, None))[1] for value in axis}
    return xr.Variable(path, axis_labels(axis), {"units": units.pop()} if len(units) == 1 and all(units) else {})


def _snake(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Walk a grid so that each case is next to the one before."""
    if not shape:
        yield ()
        return
    for turn, outer in enumerate(_snake(shape[:-1])):
        yield from ((*outer, k) for k in range(shape[-1])[:: -1 if turn % 2 else 1])


def _on_shared_paths(found: dict[tuple[int, ...], xr.Dataset]) -> dict[tuple[int, ...], xr.Dataset]:
    """Where an axis mixes numbers with distributions, repeat what is certain on every path."""
    by_path = {name: array["path"] for data in found.values() for name, array in data.items() if "path" in array.dims}

    def repeated(data: xr.Dataset) -> xr.Dataset:
        certain = [name for name in by_path if name in data and "path" not in data[name].dims]
        return data.assign({name: data[name].expand_dims(path=by_path[name].values) for name in certain})

    return {index: repeated(data) for index, data in found.items()} if by_path else found


def _assemble(axes: dict[str, list[Any]], found: dict[tuple[int, ...], xr.Dataset], messages: np.ndarray) -> xr.Dataset:
    indices = list(itertools.product(*map(range, messages.shape)))
    if failed := [index for index in indices if index not in found]:
        if not found:
            raise IamkitError(f"Every case of the sweep failed. The first: {messages[failed[0]]}")
        warn(f"{len(failed)} of {len(indices)} cases of the sweep failed and are NaN. The first: {messages[failed[0]]}")
    found = _on_shared_paths(found)
    joined = stack([found.get(index, xr.Dataset()) for index in indices], "case")
    dims = tuple(axes)
    variables: dict[Any, Any] = {
        (f"{name}.draws" if name in axes else name): (
            (*dims, *array.dims[1:]),
            array.values.reshape(messages.shape + array.shape[1:]),
            array.attrs,
        )
        for name, array in joined.data_vars.items()
    }
    succeeded = np.reshape([index in found for index in indices], messages.shape)
    variables["succeeded"] = dims, succeeded, {"units": "1", "long_name": "The case ran, and converged if optimised"}
    variables["message"] = dims, messages.astype(str), {"units": "1", "long_name": "What went wrong"}
    labels: dict[str, Any] = {path: _coordinate(path, axis) for path, axis in axes.items()}
    shared, by_case = _attributes([found[index].attrs if index in found else None for index in indices])
    labels |= {f"attrs.{name}": (dims, np.reshape(texts, messages.shape)) for name, texts in by_case.items()}
    return xr.Dataset(variables, {**joined.coords, **labels}, shared)


def _attributes(cases: list[dict[Any, Any] | None]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Return the attributes on which all cases that ran agree, and each case's text for the others."""
    ran = [case for case in cases if case is not None]
    differing = [
        name
        for name in dict.fromkeys(name for case in ran for name in case)
        if len({str(case.get(name)) for case in ran}) > 1
    ]
    if "currency" in differing:
        warn(
            "The cases of this sweep count money in different price years, and it is not converted. Compare shares "
            "such as cost_per_gdp, or deflate by the coordinate `attrs.currency`."
        )
    shared = {name: value for name, value in ran[0].items() if name not in differing}
    return shared, {name: [str((case or {}).get(name, "")) for case in cases] for name in differing}
