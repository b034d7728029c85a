"""From numbers with their labels to a table, with checks for repeated and lost years."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iamkit._basics.errors import warn
from iamkit._files.reading import dates as axis
from iamkit._files.reading.cells import fold
from iamkit._files.reading.entries import Entry
from iamkit._files.reading.layout import Layout


def _region(entry: Entry) -> str:
    return entry.labels.get("region", "")


def present(found: list[Entry], skip_missing: bool) -> list[Entry]:
    """Leave out a total beside its regions and, if asked to, the missing values."""
    keys = {name: fold(name) for name in set(map(_region, found))}
    if len(set(keys.values())) > 2:
        found = [entry for entry in found if keys[_region(entry)] not in ("world", "total")]
    filled = [entry for entry in found if not entry.value.is_missing]
    if not filled:
        raise found[0].value.error("the value is missing, as are all of this series. Choose another, or fill it in.")
    if not skip_missing:
        return found
    if empty := sorted(set(map(_region, found)) - set(map(_region, filled))):
        warn(f"{found[0].value.file} has no values for {', '.join(empty)}, so the table leaves them out.")
    return filled


def by_region(
    layout: Layout, found: Sequence[Entry], values: np.ndarray, bridge: bool
) -> tuple[list[float], np.ndarray, list[str]]:
    """Return the years or maturities, a column of values for each region, and the regions' names."""
    groups: dict[str, list[int]] = {}
    for k, entry in enumerate(found):
        groups.setdefault(fold(_region(entry)), []).append(k)
    firsts = [found[group[0]] for group in groups.values()]
    series = [_series(layout, [found[k] for k in group], values[group], bridge) for group in groups.values()]
    years = sorted(set().union(*series))
    for own, first in zip(series, firsts, strict=True):
        start, end = min(own), max(own)
        if missing := [year for year in years if year not in own and not (bridge and start < year < end)]:
            raise first.value.error(
                f"the region of this row has no value for {missing[0]:g}, as others do. Add it, or pick one `region`."
            )
    columns = [np.interp(years, list(own), list(own.values())) for own in series]
    return years, np.array(columns).T, [_region(first) for first in firsts]


def _series(layout: Layout, found: list[Entry], values: np.ndarray, bridge: bool) -> dict[float, float]:
    """Return values by increasing year or maturity."""
    cells = [entry.at for entry in found]
    seen: dict[float, int] = {}
    for k, at in enumerate(axis.years(cells) if layout.by == "year" else map(layout.position, cells)):
        if at is None:
            raise cells[k].error(f"{cells[k].text!r} is not a maturity. Write it in years, or as 3 Mo or 10 Yr.")
        if at in seen:
            first = found[seen[at]].value
            raise found[k].value.error(
                f"{at:g} is repeated from row {first.row}, column {first.column}. Keep one, "
                "or tell the rows apart with `regions` or `where`."
            )
        seen[at] = k
    years = sorted(seen)
    # Maturities and trading days are uneven by nature.
    is_even = layout.by == "year" and (axis.year(cells[0]) or all(year % 1 == 0 for year in years))
    if is_even and not bridge and (gap := _gap(years)):
        lost, before = gap
        raise cells[seen[before]].error(
            f'there is a gap: {lost:g} is missing before {before:g}. Add it, or pass gaps="interpolate".'
        )
    return {year: values[seen[year]] for year in years}


def _gap(years: list[float]) -> tuple[float, float] | None:
    """Return the first year that seems lost, and the one that follows it."""
    steps = np.round(np.diff(years), 9).tolist()
    for k, step in enumerate(steps):
        # A lasting change of spacing is a choice; one wide step within an even run is a lost row.
        around = [*steps[max(k - 2, 0) : k], *steps[k + 1 : k + 3]]
        inner = 0 < k < len(steps) - 1
        if len(around) > 1 and len(set(around)) == 1 and step > around[0] and (inner or step == 2 * around[0]):
            return years[k] + around[0], years[k + 1]
    return None
