"""Arranges parsed values by year and region, with checks for repeated and missing years."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iamkit._basics.errors import warn
from iamkit._files.reading import dates
from iamkit._files.reading.cells import name_key
from iamkit._files.reading.entries import Entry
from iamkit._files.reading.layout import Layout


def _region(entry: Entry) -> str:
    return entry.labels.get("region", "")


def usable_entries(entries: list[Entry], skip_missing: bool) -> list[Entry]:
    """Return the entries without a world total beside its regions and, if asked to, without the missing values."""
    region_keys = {name: name_key(name) for name in set(map(_region, entries))}
    if len(set(region_keys.values())) > 2:
        entries = [entry for entry in entries if region_keys[_region(entry)] not in ("world", "total")]
    filled = [entry for entry in entries if not entry.value.is_missing]
    if not filled:
        raise entries[0].value.error("the value is missing, as are all of this series. Choose another, or fill it in.")
    if not skip_missing:
        return entries
    empty_regions = sorted(set(map(_region, entries)) - set(map(_region, filled)))
    if empty_regions:
        warn(f"{entries[0].value.file} has no values for {', '.join(empty_regions)}, so the table leaves them out.")
    return filled


def by_region(
    layout: Layout, entries: Sequence[Entry], values: np.ndarray, interpolate: bool
) -> tuple[list[float], np.ndarray, list[str]]:
    """Return the years or maturities, the values with a column for each region, and the regions' names.

    `values` has a number for each entry. With `interpolate`, a region may lack years between its first and its last.
    """
    indices_by_region: dict[str, list[int]] = {}
    for index, entry in enumerate(entries):
        indices_by_region.setdefault(name_key(_region(entry)), []).append(index)
    first_entries = [entries[indices[0]] for indices in indices_by_region.values()]
    all_series = [
        _one_series(layout, [entries[index] for index in indices], values[indices], interpolate)
        for indices in indices_by_region.values()
    ]
    years = sorted(set().union(*all_series))
    for series, first_entry in zip(all_series, first_entries, strict=True):
        start, end = min(series), max(series)
        missing = [year for year in years if year not in series and not (interpolate and start < year < end)]
        if missing:
            raise first_entry.value.error(
                f"the region of this row has no value for {missing[0]:g}, as others do. Add it, or pick one `region`."
            )
    columns = [np.interp(years, list(series), list(series.values())) for series in all_series]
    return years, np.array(columns).T, [_region(entry) for entry in first_entries]


def _one_series(layout: Layout, entries: list[Entry], values: np.ndarray, interpolate: bool) -> dict[float, float]:
    """Return the values of one region by increasing year or maturity."""
    cells = [entry.time for entry in entries]
    parsed = dates.parse_years(cells) if layout.by == "year" else map(layout.parse_time, cells)
    index_by_time: dict[float, int] = {}
    for index, time in enumerate(parsed):
        if time is None:
            cell = cells[index]
            raise cell.error(f"{cell.text!r} is not a maturity. Write it in years, or as 3 Mo or 10 Yr.")
        if time in index_by_time:
            first = entries[index_by_time[time]].value
            raise entries[index].value.error(
                f"{time:g} is repeated from row {first.row}, column {first.column}. Keep one, "
                "or tell the rows apart with `regions` or `where`."
            )
        index_by_time[time] = index
    times = sorted(index_by_time)
    # Maturities and trading days are uneven by nature.
    should_be_even = layout.by == "year" and (dates.parse_year(cells[0]) or all(time % 1 == 0 for time in times))
    if should_be_even and not interpolate:
        gap = _first_gap(times)
        if gap is not None:
            raise cells[index_by_time[gap.next_year]].error(
                f"there is a gap: {gap.missing_year:g} is missing before {gap.next_year:g}. "
                'Add it, or pass gaps="interpolate".'
            )
    return {time: values[index_by_time[time]] for time in times}


class _Gap(NamedTuple):
    missing_year: float
    next_year: float


def _first_gap(years: list[float]) -> _Gap | None:
    """Return the first place where a row seems to be missing.

    A lasting change of spacing is taken as intended, and one long step among equal ones as a missing row.
    """
    steps = np.round(np.diff(years), 9).tolist()
    for index, step in enumerate(steps):
        neighbours = [*steps[max(index - 2, 0) : index], *steps[index + 1 : index + 3]]
        if len(neighbours) < 2 or len(set(neighbours)) > 1:
            continue
        usual_step = neighbours[0]
        is_interior = 0 < index < len(steps) - 1
        if step > usual_step and (is_interior or step == 2 * usual_step):
            return _Gap(years[index] + usual_step, years[index + 1])
    return None
