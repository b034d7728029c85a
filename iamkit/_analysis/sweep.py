"""One scenario over a grid of parameter values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from iamkit._analysis.align import stack
from iamkit._basics.component import Component, is_number, label
from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.progress import Progress
from iamkit._basics.resources import check_cases, check_memory
from iamkit._engine.plan import Plan, Sampling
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
    `succeeded` false and its reason in `message`, and gives a warning.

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
    first = scenario.with_parameters({path: axis[0] for path, axis in axes.items()})
    for path, axis in axes.items():
        for value in axis[1:]:
            first.with_parameters({path: value})
    fitted = {".".join(at): size for at, size in Box.of(assembly_of(first)).layout} if optimize else {}
    if both := fitted.keys() & axes.keys():
        raise IamkitError(
            f"{min(both)} is fitted by the optimisation, so sweeping it changes nothing. Use optimize=False."
        )
    plan = Plan(assembly_of(first), paths, seed, sampling, keep)
    numbers = sum(math.prod(size) * (plan.paths or 1 if name in plan.keep else 2) for name, size in plan.shapes.items())
    check_memory(16 * numbers * math.prod(shape), "This sweep", "Split it, or keep fewer variables for every path.")

    options: dict[str, Any] = {"paths": plan.paths, "seed": seed, "keep": plan.keep}
    options["sampling"] = plan.sampling
    found: dict[tuple[int, ...], xr.Dataset] = {}
    messages, start = np.full(shape, "", dtype=object), scenario
    with Progress("Sweeping", math.prod(shape)) as progress:
        for index in _snake(shape):
            try:
                case = start.with_parameters(
                    {path: axis[k] for (path, axis), k in zip(axes.items(), index, strict=True)}
                )
                result = case.optimize(**options) if optimize else case.simulate(**options)
            except IamkitError as error:
                messages[index] = str(error)
            else:
                start, found[index] = result.scenario, result.data.drop_vars("replicate_rescaling", errors="ignore")
                if result.failures:
                    messages[index] = f"{len(result.failures):,} paths failed and are left out."
                for path, _, attribute, value in assembly_of(start).fields():
                    if fitted.get(path) == ():
                        meaning = {"units": attribute.metadata.get("unit", "unknown"), "long_name": path}
                        found[index][path] = (), value, meaning
            progress.advance()
    return _assemble(axes, found, messages)


def check_axes(values: Any) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise IamkitError('A sweep takes values by dotted path, such as {"model.climate.sensitivity": [2, 3, 4]}.')
    axes = {}
    for path, axis in values.items():
        axes[path] = list(axis) if isinstance(axis, Iterable) and not isinstance(axis, str | Mapping) else []
        if not axes[path]:
            raise IamkitError(f"The sweep has {axis!r} for {path}. Give a list of one or more values.")
    return axes


def axis_labels(axis: list[Any]) -> list[Any]:
    """Return numbers as they are, and a distinct text for anything else."""
    if all(is_number(value) and np.ndim(value) == 0 for value in axis):
        return [float(value) for value in axis]
    texts = [label(v) if isinstance(v, Component) else str(v) if np.isscalar(v) else type(v).__name__ for v in axis]
    return [text if texts.count(text) == 1 else f"{text} {k + 1}" for k, text in enumerate(texts)]


def _snake(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Walk a grid so that each case is next to the one before."""
    if not shape:
        yield ()
        return
    for turn, outer in enumerate(_snake(shape[:-1])):
        yield from ((*outer, k) for k in range(shape[-1])[:: -1 if turn % 2 else 1])


def _assemble(axes: dict[str, list[Any]], found: dict[tuple[int, ...], xr.Dataset], messages: np.ndarray) -> xr.Dataset:
    indices = list(itertools.product(*map(range, messages.shape)))
    if failed := [index for index in indices if index not in found]:
        if not found:
            raise IamkitError(f"Every case of the sweep failed. The first: {messages[failed[0]]}")
        warn(f"{len(failed)} of {len(indices)} cases of the sweep failed and are NaN. The first: {messages[failed[0]]}")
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
    labels = {path: axis_labels(axis) for path, axis in axes.items()}
    return xr.Dataset(variables, {**joined.coords, **labels}, next(iter(found.values())).attrs)
