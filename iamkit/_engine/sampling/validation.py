"""Finds the draws of parameters that validators and `check` methods reject.

These checks are slow Python, and a run may have a million draws. Three things save calls:

1. Only the parameters that the checks read can matter. `read_tracking.py` finds out which those are.
2. Draws are grouped by their discrete values, and equal values are checked only once.
3. Within a group, the continuous values are checked by bisection. If all corners of the draws' bounding box are valid,
   every draw in it is accepted. Otherwise the draws are split at the median of one coordinate, and each half is treated
   in the same way, until it is no more work to check its draws one by one.

The third step is exact if the valid values form a convex set, as they do under bounds and linear inequalities.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import Location, replace
from iamkit._basics.errors import IamkitError
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.sampling.read_tracking import ReadTracker


class VaryingEntry(NamedTuple):
    """One coordinate of the space of draws.

    Attributes:
        location: The parameter.
        position: The index of an entry that varies by itself, or `()` if the parameter varies as a whole.
        discrete: Whether it takes few distinct values. Each is then checked, and nothing is inferred from the extremes.
    """

    location: Location
    position: tuple[int, ...]
    discrete: bool


def invalid_draws(
    assembly: Assembly, drawn: dict[Location, np.ndarray], entries: Sequence[VaryingEntry], paths: np.ndarray
) -> dict[int, str]:
    """Return the reason for each of these paths whose draws would be refused as plain numbers.

    Args:
        assembly: The assembly whose checks apply.
        drawn: The draws of each uncertain parameter, with all paths on the first axis.
        entries: The entries that vary among those draws.
        paths: The numbers of the paths to check.
    """
    validator = _DrawValidator(assembly, drawn, entries)
    if not len(paths):
        return {}
    # Any warning about the scenario was given when it was made.
    with collect_warnings(UserWarning, RuntimeWarning):
        while True:
            try:
                return dict(validator.invalid_paths(paths))
            except _MoreParametersRead:
                continue


class _MoreParametersRead(Exception):
    """The checks read a parameter that was taken not to matter, so the search must start again."""


class _DrawValidator:
    """The search for invalid draws that the module's docstring describes."""

    def __init__(self, assembly: Assembly, drawn: dict[Location, np.ndarray], entries: Sequence[VaryingEntry]) -> None:
        self._assembly = assembly
        self._drawn = drawn
        self._entries = entries
        self._tracker: ReadTracker | None = None
        self._read = set(drawn)  # the parameters that the checks are taken to read
        # Checking the few corners of a small box is quicker than making a tracker.
        if len(entries) > 4 or any(entry.discrete for entry in entries):
            layout = tuple((location, draws.shape[1:]) for location, draws in drawn.items())
            self._tracker = ReadTracker(assembly, layout)
            self._read = self._tracker.read  # the same set, which the tracker adds to
        self._errors: dict[bytes, str] = {}  # by the values that were checked; empty if they are valid
        self._full_ranges: dict[VaryingEntry, float] = {}

    def invalid_paths(self, paths: np.ndarray) -> Iterator[tuple[int, str]]:
        """Yield the number and the reason of each invalid path, or raise `_MoreParametersRead`."""
        self._errors.clear()
        entries = [entry for entry in self._entries if entry.location in self._read]
        discrete = [entry for entry in entries if entry.discrete]
        continuous = [entry for entry in entries if not entry.discrete]
        for group in self._group_by_values(paths, discrete):
            yield from self._bisect(group, continuous)

    def _group_by_values(self, paths: np.ndarray, entries: list[VaryingEntry]) -> list[np.ndarray]:
        """Split the paths into groups, within each of which these entries have the same values."""
        if not entries:
            return [paths]
        values = np.hstack([self._values(entry, paths) for entry in entries])
        _, group_of_path = np.unique(values, axis=0, return_inverse=True)
        group_of_path = group_of_path.ravel()
        group_ends = np.cumsum(np.bincount(group_of_path))
        return np.split(paths[group_of_path.argsort(kind="stable")], group_ends[:-1])

    def _bisect(self, paths: np.ndarray, entries: list[VaryingEntry]) -> Iterator[tuple[int, str]]:
        """Yield the invalid ones among paths that differ, as far as the checks read, only in these entries."""
        if not entries:
            reason = self._cached_error(paths[0])
            if reason:
                for path in paths:
                    yield int(path), reason
            return
        if len(paths) <= 2 ** len(entries):  # no more draws than corners
            for path in paths:
                reason = self._cached_error(path)
                if reason:
                    yield int(path), reason
            return

        coordinates = np.column_stack([self._coordinate(entry, paths) for entry in entries])
        corner_is_valid = self._check_corners(paths, entries, coordinates)
        if corner_is_valid.all():
            return
        # Split along an entry on which the validity of a corner depends, and among those along the relatively widest.
        matters = np.array([np.diff(corner_is_valid, axis=axis).any() for axis in range(len(entries))])
        relative_widths = np.ptp(coordinates, axis=0) / [self._full_range(entry) or 1 for entry in entries]
        split_axis = np.argmax(2 * matters + relative_widths)
        for half in np.array_split(paths[coordinates[:, split_axis].argsort()], 2):
            yield from self._bisect(half, entries)

    def _check_corners(self, paths: np.ndarray, entries: list[VaryingEntry], coordinates: np.ndarray) -> np.ndarray:
        """Return whether each corner of the paths' bounding box is valid, with an axis of length 2 for each entry.

        A corner takes each entry from the path on which that entry is lowest, or from that on which it is highest.
        """
        lowest = paths[coordinates.argmin(axis=0)]
        highest = paths[coordinates.argmax(axis=0)]
        is_valid = []
        for source_paths in itertools.product(*zip(lowest, highest, strict=True)):
            error = self._cached_error(paths[0], dict(zip(entries, source_paths, strict=True)))
            is_valid.append(not error)
        return np.reshape(is_valid, (2,) * len(entries))

    def _values(self, entry: VaryingEntry, paths: np.ndarray) -> np.ndarray:
        """Return an entry's draws, with one row for each path."""
        return self._drawn[entry.location][(paths, *entry.position)].reshape(len(paths), -1)

    def _coordinate(self, entry: VaryingEntry, paths: np.ndarray) -> np.ndarray:
        """Return one number for each path, by which draws are ordered. An array that varies as a whole is summed."""
        return self._values(entry, paths).sum(axis=1)

    def _full_range(self, entry: VaryingEntry) -> float:
        """Return the range of an entry's coordinate over all paths."""
        if entry not in self._full_ranges:
            all_paths = np.arange(len(self._drawn[entry.location]))
            self._full_ranges[entry] = np.ptp(self._coordinate(entry, all_paths))
        return self._full_ranges[entry]

    def _cached_error(self, path: int, source_paths: dict[VaryingEntry, int] | None = None) -> str:
        """Return why a path's draws are invalid, or "". Entries in `source_paths` are taken from those paths."""
        arrays = {location: np.array(draws[path]) for location, draws in self._drawn.items() if location in self._read}
        for entry, source in (source_paths or {}).items():
            arrays[entry.location][entry.position] = self._drawn[entry.location][(source, *entry.position)]
        key = b"".join(array.tobytes() for array in arrays.values())
        if key not in self._errors:
            values = {location: array if array.ndim else float(array) for location, array in arrays.items()}
            self._errors[key] = self._error(path, values)
        return self._errors[key]

    def _error(self, path: int, values: Mapping[Location, np.ndarray | float]) -> str:
        """Run the checks with these values of the parameters that they read. Return their message, or ""."""
        uses_proxies = len(values) < len(self._drawn)
        if self._tracker and uses_proxies:
            passed = self._tracker.passes(values)
            if len(self._read) > len(values):
                raise _MoreParametersRead
            if passed:
                return ""
        # The message comes from the real checks, with the path's own draws in place of any proxies.
        all_values = {location: draws[path] for location, draws in self._drawn.items()} | dict(values)
        try:
            attrs.evolve(self._assembly, parts=replace(self._assembly.parts, all_values, validate=True)).check()
        except IamkitError as error:
            return str(error).removesuffix(".")
        if uses_proxies:
            # The checks accept the numbers but refused a proxy, so nothing is known about what they read.
            self._read.update(self._drawn)
            raise _MoreParametersRead
        return ""
