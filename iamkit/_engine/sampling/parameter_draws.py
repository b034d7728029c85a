"""The draws of uncertain parameters, and which of them would be refused as plain numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import IndependentBlock, independent_blocks
from iamkit._assembly.distributions.dependence import TableRows
from iamkit._assembly.distributions.marginal import Independent, random_entries
from iamkit._basics.component import Location
from iamkit._basics.field import in_range
from iamkit._engine.sampling.validation import Axis, invalid_draws

_FEW = 2048  # rows of a table that are worth checking one by one


def count_uniforms(assembly: Assembly) -> int:
    """Return the number of columns of shares that `draw` needs."""
    return sum(factor.width for factor in independent_blocks(assembly))


def default_paths(assembly: Assembly, usual: int) -> int:
    """Return a number of paths that uses the rows of each table equally often, if there is one near `usual`."""
    found = independent_blocks(assembly) if assembly.uncertain else []
    tables = [factor.source for factor in found if isinstance(factor.source, TableRows)]
    counts = [table.count for table in tables if table.weights is None]
    if len(counts) == len(found) == 1 and not assembly.has_noise() and not assembly.events():
        return counts[0]
    if not tables:
        return usual
    least = max([usual, *(table.count for table in tables)])
    step = math.lcm(*counts) if math.lcm(*counts) <= 8 * least else max(counts)
    return step * math.ceil(least / step)


def draw_parameters(assembly: Assembly, shares: np.ndarray) -> tuple[dict[Location, np.ndarray], dict[int, str]]:
    """Return each parameter's value on every path, and the reason for each path that is invalid.

    `shares` has a row for each path, and `dimensions(assembly)` columns.
    """
    declared: dict[str, Any] = {path: rest for path, *rest in assembly.fields()}
    drawn: dict[Location, np.ndarray] = {}
    invalid, axes, start, in_order = {}, [], 0, True
    for factor in independent_blocks(assembly):
        end = start + factor.width
        for path, draws in factor.draw(shares[:, start:end], in_order).items():
            location, attribute, _ = declared[path]
            drawn[location] = draws
            axes += _axes(factor, path, location)
            valid = in_range(draws, attribute.metadata.get("limits", {}))
            if among := attribute.metadata.get("among"):
                valid = valid & np.isin(draws, among())
            for number in () if valid.all() else np.flatnonzero(~valid.reshape(len(shares), -1).all(axis=1)):
                invalid[int(number)] = f"{path} = {np.round(draws[number], 6)} is outside its valid range"
        # Two tables that were both read in order would be tied to each other.
        start, in_order = end, in_order and getattr(factor.source, "count", None) != len(shares)
    return drawn, invalid | invalid_draws(assembly, drawn, axes, np.delete(np.arange(len(shares)), list(invalid)))


def _axes(factor: IndependentBlock, path: str, location: Location) -> list[Axis]:
    law, shape = factor.laws[path], factor.shapes[path]
    if isinstance(factor.source, TableRows):
        if factor.source.count <= _FEW:
            return [Axis(location, (), True)]
        return [Axis(location, entry, len(np.unique(law)) <= _FEW) for entry in np.ndindex(law.shape[1:])]
    if isinstance(law, Independent):
        return [Axis(location, entry, False) for entry in random_entries(law, shape)]
    return [Axis(location, (), hasattr(getattr(law, "dist", None), "pmf"))]
