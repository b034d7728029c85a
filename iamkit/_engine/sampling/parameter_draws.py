"""The draws of uncertain parameters, and which of them would be refused as plain numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import IndependentBlock, independent_blocks
from iamkit._assembly.distributions.dependence import TableRows
from iamkit._assembly.distributions.marginal import Independent, random_entries
from iamkit._basics.component import Location
from iamkit._basics.field import in_range
from iamkit._engine.sampling.validation import VaryingEntry, invalid_draws

_MAX_DISCRETE_VALUES = 2048  # up to so many rows or distinct values of a table are checked one by one


def count_uniforms(assembly: Assembly) -> int:
    """Return the number of uniform draws that `draw_parameters` needs for one path."""
    return sum(block.uniforms_per_draw for block in independent_blocks(assembly))


def default_paths(assembly: Assembly, usual: int) -> int:
    """Return the number of paths if the user gives none. It is `usual`, unless parameters come from tables of draws.

    If one table of equally likely rows is all that is random, each row gets one path. Otherwise the number is at least
    the length of the longest table, and is rounded up so as to use equally likely rows equally often.
    """
    blocks = independent_blocks(assembly) if assembly.uncertain else []
    tables = [block.source for block in blocks if isinstance(block.source, TableRows)]
    if not tables:
        return usual
    unweighted_lengths = [table.count for table in tables if table.weights is None]
    is_one_table = len(blocks) == 1 and len(unweighted_lengths) == 1
    if is_one_table and not assembly.has_noise() and not assembly.event_locations():
        return unweighted_lengths[0]
    least = max([usual, *(table.count for table in tables)])
    multiple = math.lcm(*unweighted_lengths)
    if multiple > 8 * least:  # too many paths, so only the longest of these tables is used evenly
        multiple = max(unweighted_lengths)
    return multiple * math.ceil(least / multiple)


def draw_parameters(assembly: Assembly, uniforms: np.ndarray) -> tuple[dict[Location, np.ndarray], dict[int, str]]:
    """Return each uncertain parameter's value on every path, and the reason for each path that is invalid.

    `uniforms` has a row for each path, and `count_uniforms(assembly)` columns.
    """
    declared = {path: (location, attribute) for path, location, attribute, _ in assembly.fields()}
    drawn: dict[Location, np.ndarray] = {}
    invalid: dict[int, str] = {}
    entries: list[VaryingEntry] = []
    start = 0
    in_order = True  # whether a table with one row for each path may be read from top to bottom
    for block in independent_blocks(assembly):
        end = start + block.uniforms_per_draw
        for path, draws in block.draw(uniforms[:, start:end], in_order).items():
            location, attribute = declared[path]
            drawn[location] = draws
            entries += _varying_entries(block, path, location)
            invalid |= _out_of_range(path, draws, attribute.metadata)
        start = end
        if isinstance(block.source, TableRows) and block.source.count == len(uniforms):
            in_order = False  # two tables that were both read in order would be tied to each other
    paths_in_range = np.delete(np.arange(len(uniforms)), list(invalid))
    return drawn, invalid | invalid_draws(assembly, drawn, entries, paths_in_range)


def _out_of_range(path: str, draws: np.ndarray, metadata: Mapping[str, Any]) -> dict[int, str]:
    """Return the reason for each draw that is outside the limits or choices that its `iamkit.field` declares."""
    is_valid = in_range(draws, metadata.get("limits", {}))
    choices = metadata.get("among")
    if choices:
        is_valid = is_valid & np.isin(draws, choices())
    if is_valid.all():
        return {}
    numbers = np.flatnonzero(~is_valid.reshape(len(draws), -1).all(axis=1))
    return {int(number): f"{path} = {np.round(draws[number], 6)} is outside its valid range" for number in numbers}


def _varying_entries(block: IndependentBlock, path: str, location: Location) -> list[VaryingEntry]:
    """Return the entries of a parameter that validation must vary separately."""
    distribution = block.distributions[path]
    if isinstance(block.source, TableRows):
        if block.source.count <= _MAX_DISCRETE_VALUES:
            return [VaryingEntry(location, (), discrete=True)]
        column = distribution  # in a table, the parameter's value in each row
        discrete = len(np.unique(column)) <= _MAX_DISCRETE_VALUES
        return [VaryingEntry(location, index, discrete) for index in np.ndindex(column.shape[1:])]
    if isinstance(distribution, Independent):
        indices = random_entries(distribution, block.shapes[path])
        return [VaryingEntry(location, index, discrete=False) for index in indices]
    family = getattr(distribution, "dist", None)
    return [VaryingEntry(location, (), discrete=hasattr(family, "pmf"))]
