"""Parameter sweeps: one scenario, run or optimised over a grid of parameter values."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from iamkit._analysis.stacking import stack
from iamkit._analysis.unused_axes import SweepResults, warn_of_replaced_settings, warn_of_unused_axes
from iamkit._assembly.assembly import ParameterField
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

Axes: TypeAlias = dict[str, list[Any]]
"""The values of a sweep by dotted path. Each is anything that `Scenario.with_parameters` takes."""

_Index: TypeAlias = tuple[int, ...]
"""The position of one case along each axis."""


class _Scalar(NamedTuple):
    """A single number on an axis, with the unit that it states."""

    value: float
    unit: str | None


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
        values: A list of values for each dotted path. As in `Scenario.with_parameters`, plain numbers are in the
            parameter's own unit, and a value may also be a distribution or a whole part.
        optimize: Whether to fit the policies in each case. By default they run as they stand.
        paths: As in `Scenario.simulate`. All cases share their draws.
        seed: As in `Scenario.simulate`.
        keep: As in `Scenario.simulate`, but by default only means are kept.
        sampling: As in `Scenario.simulate`.

    Returns:
        The variables of a result, with one more dimension for each dotted path, and `succeeded` and `message`
            for each case.

    Raises:
        IamkitError: A path or a value is invalid, the optimisation would fit a parameter that is swept, the sweep
            is too large, or every case fails.
    """
    assembly_of(scenario, "sweep")
    axes = check_axes(values)
    shape = tuple(len(axis) for axis in axes.values())
    check_cases(math.prod(shape), "This sweep")
    warned: set[str] = set()
    with _each_warning_once(warned):
        first_case = _check_values(scenario, axes)
        warn_of_replaced_settings(assembly_of(scenario), axes)
        if optimize:
            _fitted_shapes(first_case, axes)  # raises if a swept parameter is fitted
        plan = Plan(assembly_of(first_case), paths, seed, sampling, keep)
    _check_memory(plan, cases=math.prod(shape))

    options: dict[str, Any] = {"paths": paths, "seed": seed, "keep": plan.keep, "sampling": sampling}
    datasets: dict[_Index, xr.Dataset] = {}
    messages = np.full(shape, "", dtype=object)
    last_optimum: dict[str, np.ndarray | float] = {}
    with Progress("Sweeping", math.prod(shape)) as progress:
        for index in _serpentine_order(shape):
            case_values = {path: axes[path][position] for path, position in zip(axes, index, strict=True)}
            try:
                with _each_warning_once(warned):
                    case = scenario.with_parameters(case_values)
                    if optimize:
                        fitted_shapes = _fitted_shapes(case, axes)
                        result = _optimize_with_warm_start(case, fitted_shapes, last_optimum, options)
                    else:
                        fitted_shapes = {}
                        result = case.simulate(**options)
            except IamkitError as error:
                messages[index] = str(error)
            else:
                fitted = [field for field in assembly_of(result.scenario).fields() if field.path in fitted_shapes]
                last_optimum |= {field.path: field.value for field in fitted}
                datasets[index] = _case_data(result, [field for field in fitted if fitted_shapes[field.path] == ()])
                if result.failures:
                    messages[index] = f"{len(result.failures):,} paths failed and are left out."
            progress.advance()
    data = _combine_cases(axes, datasets, messages)
    warn_of_unused_axes([SweepResults(data, dict.fromkeys(axes, ""), plan.assembly, optimize)])
    return data


def _check_values(scenario: Scenario, axes: Axes) -> Scenario:
    """Set each value once, so that an invalid one is refused before anything runs. Return the first case."""
    first_values = {path: axis[0] for path, axis in axes.items()}
    first_case = scenario.with_parameters(first_values)
    for path, axis in axes.items():
        for value in axis[1:]:
            scenario.with_parameters(first_values | {path: value})
    return first_case


def _check_memory(plan: Plan, cases: int) -> None:
    """Refuse a sweep whose results would not fit in memory."""
    numbers_per_case = 0
    for name, shape in plan.shapes.items():
        # A variable that is not kept for every path has a mean and a standard error.
        copies = (plan.paths or 1) if name in plan.keep else 2
        numbers_per_case += math.prod(shape) * copies
    # Each number takes 8 bytes in its case, and 8 more in the combined dataset.
    check_memory(16 * numbers_per_case * cases, "This sweep", "Split it, or keep fewer variables for every path.")


@contextmanager
def _each_warning_once(warned: set[str]) -> Iterator[None]:
    """Hold warnings back until the end of the block, and issue only those whose text is not yet in `warned`."""
    try:
        with collect_warnings(Warning) as collected:
            yield
    finally:
        for warning in collected:
            if str(warning.message) in warned:
                continue
            warned.add(str(warning.message))
            if warning.category is IamkitWarning:
                warn(str(warning.message))
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _fitted_shapes(case: Scenario, swept_paths: Iterable[str]) -> dict[str, tuple[int, ...]]:
    """Return the shape of each parameter that `optimize` fits, by dotted path, and refuse to sweep one of them."""
    shapes = {".".join(location): shape for location, shape in Box.of(assembly_of(case)).layout}
    fitted_and_swept = shapes.keys() & swept_paths
    if fitted_and_swept:
        raise IamkitError(
            f"{min(fitted_and_swept)} is fitted by the optimisation, so sweeping it changes nothing. "
            "Use optimize=False."
        )
    return shapes


def _optimize_with_warm_start(
    case: Scenario,
    fitted_shapes: Mapping[str, tuple[int, ...]],
    last_optimum: Mapping[str, np.ndarray | float],
    options: Mapping[str, Any],
) -> Result:
    """Optimise a case from its neighbour's optimum. If that fails, try again from the case's own first guess."""
    start = {path: value for path, value in last_optimum.items() if fitted_shapes.get(path) == np.shape(value)}
    if start:
        try:
            return case.with_parameters(start).optimize(**options)
        except InfeasibleError:
            raise
        except IamkitError:
            pass
    return case.optimize(**options)


def _case_data(result: Result, fitted_scalars: list[ParameterField]) -> xr.Dataset:
    """Return the variables of one case, with its fitted scalars under their dotted paths."""
    data = result.data.drop_vars("replicate_rescaling", errors="ignore")
    for field in fitted_scalars:
        attributes = {"units": field.attribute.metadata.get("unit", "unknown"), "long_name": field.path}
        data[field.path] = ((), field.value, attributes)
    return data


def check_axes(values: object) -> Axes:
    """Check the `values` of a sweep, and return them with a list for each dotted path."""
    if not isinstance(values, Mapping) or not values:
        raise IamkitError('A sweep takes values by dotted path, such as {"model.climate.sensitivity": [2, 3, 4]}.')
    axes = {}
    for path, axis in values.items():
        if getattr(axis, "ndim", 0) == 1 and getattr(axis, "attrs", None) and not hasattr(axis, "dims"):
            axis = xr.DataArray(axis.to_numpy(), attrs=axis.attrs)  # the items of a pandas Series lose its unit
        is_sequence = isinstance(axis, Iterable) and not isinstance(axis, str | Mapping)
        axes[path] = list(axis) if is_sequence else []
        if not axes[path]:
            raise IamkitError(f"The sweep has {axis!r} for {path}. Give a list of one or more values.")
    return axes


def axis_labels(axis: list[Any]) -> list[Any]:
    """Return the labels along an axis: floats if all values are numbers in one unit, and otherwise distinct texts."""
    scalars = _scalars_in_one_unit(axis)
    if scalars:
        return [scalar.value for scalar in scalars]
    texts = [_as_text(value) for value in axis]
    return [text if texts.count(text) == 1 else f"{text} {number}" for number, text in enumerate(texts, start=1)]


def _scalars_in_one_unit(axis: list[Any]) -> list[_Scalar] | None:
    """Return the values of an axis if all are single numbers that state the same unit, or no unit."""
    scalars = [scalar for scalar in map(_as_scalar, axis) if scalar is not None]
    if len(scalars) == len(axis) and len({scalar.unit for scalar in scalars}) == 1:
        return scalars
    return None


def _as_scalar(value: Any) -> _Scalar | None:
    """Return a single number with the unit that it states, or None for any other value."""
    if is_number(value) and np.ndim(value) == 0:
        return _Scalar(float(value), None)
    if has_labels(value) and getattr(value, "ndim", None) == 0:
        given = labelled(value)
        return _Scalar(float(given.values), given.unit)
    return None


def _as_text(value: object) -> str:
    scalar = _as_scalar(value)
    if scalar is not None and scalar.unit:
        return f"{scalar.value:g} {scalar.unit}"
    if isinstance(value, Component):
        return label(value)
    if np.isscalar(value):
        return str(value)
    return type(value).__name__


def _coordinate(path: str, axis: list[Any]) -> xr.Variable:
    """Return the coordinate of an axis, with `units` if all its values state the same unit."""
    scalars = _scalars_in_one_unit(axis)
    attributes = {"units": scalars[0].unit} if scalars and scalars[0].unit else {}
    return xr.Variable(path, axis_labels(axis), attributes)


def _serpentine_order(shape: tuple[int, ...]) -> Iterator[_Index]:
    """Yield the indices of a grid so that each is next to the one before: every other row is walked backwards."""
    if not shape:
        yield ()
        return
    for row, outer_index in enumerate(_serpentine_order(shape[:-1])):
        positions = range(shape[-1])
        for position in reversed(positions) if row % 2 else positions:
            yield (*outer_index, position)


def _broadcast_over_paths(datasets: dict[_Index, xr.Dataset]) -> dict[_Index, xr.Dataset]:
    """Where an axis mixes numbers with distributions, repeat the values of the deterministic cases on every path."""
    path_labels: dict[Hashable, xr.DataArray] = {}
    for data in datasets.values():
        path_labels |= {name: array["path"] for name, array in data.items() if "path" in array.dims}
    if not path_labels:
        return datasets

    def broadcast(data: xr.Dataset) -> xr.Dataset:
        deterministic = [name for name in path_labels if name in data and "path" not in data[name].dims]
        return data.assign({name: data[name].expand_dims(path=path_labels[name].values) for name in deterministic})

    return {index: broadcast(data) for index, data in datasets.items()}


def _combine_cases(axes: Axes, datasets: dict[_Index, xr.Dataset], messages: np.ndarray) -> xr.Dataset:
    """Join the cases into one dataset with a dimension for each axis. A case that is not in `datasets` failed."""
    shape = messages.shape
    indices = list(itertools.product(*map(range, shape)))
    failed = [index for index in indices if index not in datasets]
    if failed:
        first_message = messages[failed[0]]
        if not datasets:
            raise IamkitError(f"Every case of the sweep failed. The first: {first_message}")
        warn(f"{len(failed)} of {len(indices)} cases of the sweep failed and are NaN. The first: {first_message}")

    datasets = _broadcast_over_paths(datasets)
    stacked = stack([datasets.get(index, xr.Dataset()) for index in indices], "case")
    dims = tuple(axes)
    variables: dict[Hashable, object] = {}
    for name, array in stacked.data_vars.items():
        # The draws of a swept parameter cannot have the name of its dimension.
        new_name = f"{name}.draws" if name in axes else name
        variables[new_name] = ((*dims, *array.dims[1:]), array.values.reshape(shape + array.shape[1:]), array.attrs)
    succeeded = np.reshape([index in datasets for index in indices], shape)
    variables["succeeded"] = (dims, succeeded, {"units": "1", "long_name": "The case ran, and converged if optimised"})
    variables["message"] = (dims, messages.astype(str), {"units": "1", "long_name": "What went wrong"})

    coordinates: dict[str, object] = {path: _coordinate(path, axis) for path, axis in axes.items()}
    shared, by_case = _split_attributes([datasets[index].attrs if index in datasets else None for index in indices])
    for name, texts in by_case.items():
        coordinates[f"attrs.{name}"] = (dims, np.reshape(texts, shape))
    return xr.Dataset(variables, {**stacked.coords, **coordinates}, shared)


def _split_attributes(cases: list[dict[str, object] | None]) -> tuple[dict[str, object], dict[str, list[str]]]:
    """Return the attributes on which all cases that ran agree, and each case's text for the others.

    `cases` has the attributes of each case, or None for one that failed.
    """
    succeeded = [case for case in cases if case is not None]
    names = dict.fromkeys(name for case in succeeded for name in case)
    differing = [name for name in names if len({str(case.get(name)) for case in succeeded}) > 1]
    if "currency" in differing:
        warn(
            "The cases of this sweep count money in different price years, and it is not converted. Compare shares "
            "such as cost_per_gdp, or deflate by the coordinate `attrs.currency`."
        )
    shared = {name: value for name, value in succeeded[0].items() if name not in differing}
    by_case = {name: ["" if case is None else str(case.get(name, "")) for case in cases] for name in differing}
    return shared, by_case
