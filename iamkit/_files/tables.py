"""The one reader for users' tables."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from iamkit._basics.errors import IamkitError
from iamkit._basics.table import Table
from iamkit._files import cells
from iamkit._files.disk import PathLike, as_path, read_text
from iamkit._files.layout import Entry, entries

# The largest value that cannot be mistaken for a percentage.
_PLAIN_UP_TO = {"rate": 0.15, "share": 1.25, "lifetime": np.inf, "number": np.inf}
_PERCENT = re.compile(r"%|per ?cent|(?<![a-z])pct(?![a-z])", re.IGNORECASE)
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "-", "..")


def read_table(
    path: PathLike,
    quantity: Literal["rate", "share", "lifetime", "number"],
    *,
    variable: str | None = None,
    region: str | None = None,
    model: str | None = None,
    scenario: str | None = None,
    percent: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    gaps: Literal["interpolate"] | None = None,
    extend: Literal["hold"] | None = None,
    encoding: str | None = None,
) -> Table:
    """Read values by year from CSV or xlsx, in long form or IAMC wide form.

    Encoding, delimiter, decimal mark, percent signs, a title and empty rows are recognised. What is
    ambiguous stops with the file, row and column, and names the option that settles it.

    Args:
        path: The file.
        quantity: What it holds: a `"rate"` per year such as 0.015, a `"share"` such as a control, a
            `"lifetime"` in years, or any other `"number"`. It decides which values are ambiguous.
        variable: Which column or IAMC variable to read, if there are several.
        region: Which region to read. By default a table with several gives values by region.
        model: Which model to read, if there are several.
        scenario: Which scenario to read, if there are several.
        percent: Whether numbers without a percent sign are percentages.
        decimal: The decimal mark.
        gaps: `"interpolate"` bridges empty cells and skipped years.
        extend: `"hold"` continues the first and last values beyond the table.
        encoding: The text encoding, needed only for names in a code page other than Windows-1252.
    """
    if quantity not in _PLAIN_UP_TO:
        raise IamkitError.unknown("quantity", quantity, _PLAIN_UP_TO)
    if percent not in (None, True, False) or decimal not in (None, ".", ",") or gaps not in (None, "interpolate"):
        raise IamkitError('`percent` takes True or False, `decimal` takes "." or ",", and `gaps` takes "interpolate".')
    path = as_path(path)
    found = entries(path, encoding, {"model": model, "scenario": scenario, "variable": variable, "region": region})
    if gaps:
        found = [entry for entry in found if entry.value.text.casefold() not in _MISSING] or found
    mark = decimal or cells.decimal_mark([entry.value for entry in found], large=quantity == "number")
    by_region: dict[str, list[tuple[Entry, float]]] = {}
    for entry, value in zip(found, _values(found, quantity, percent, mark), strict=True):
        by_region.setdefault(cells.fold(entry.labels.get("region", "")), []).append((entry, value))
    if len(by_region) > 2:
        by_region.pop("world", None)  # a total beside its regions
    series = [_series(pairs, bridge=bool(gaps)) for pairs in by_region.values()]
    years = sorted(set().union(*series))
    for own, pairs in zip(series, by_region.values(), strict=True):
        if missing := [year for year in years if year not in own and not (gaps and min(own) < year < max(own))]:
            raise pairs[0][0].value.error(
                f"the region of this row has no value for {missing[0]:g}, as others do. Add it."
            )
    values = np.array([np.interp(years, list(own), list(own.values())) for own in series]).T
    if len(series) == 1:
        return Table(years, values[:, 0], extend=extend)
    regions = [pairs[0][0].labels["region"] for pairs in by_region.values()]
    if not ("".join(regions).isascii() or str(path).lower().endswith(".xlsx")):
        read_text(path, encoding)  # warns if these names rest on a guessed code page
    return Table(years, values, regions, extend)


def _values(found: list[Entry], quantity: str, percent: bool | None, mark: str) -> list[float]:
    signed = next((entry.value for entry in found if entry.value.key.endswith("%")), None)
    values = []
    for _, cell, labels in found:
        if cell.text.casefold() in _MISSING:
            raise cell.error('the value is missing. Fill it in, or pass gaps="interpolate".')
        if (value := cells.number(cell, mark)) is None:
            raise cell.error(f"{cell.text!r} is not a number with the decimal mark {mark!r}. Correct it.")
        declared = quantity != "lifetime" and bool(_PERCENT.search(labels.get("unit", "")))
        # A header may say % above a spreadsheet's own fractions, so the user's word comes first.
        hundredths = cell.key.endswith("%") or (declared if percent is None else percent)
        if hundredths and quantity == "lifetime":
            raise cell.error("a lifetime cannot be a percentage. Give it in years.")
        if not hundredths and percent is None and value and (signed or abs(value) > _PLAIN_UP_TO[quantity]):
            reason = f"row {signed.row} has a percent sign" if signed else f"it is large for a {quantity}"
            raise cell.error(
                f"is {cell.text} a percentage? It has no sign, but {reason}. Add %, or pass percent=True or False."
            )
        values.append(value / 100 if hundredths else value)
    return values


def _series(pairs: list[tuple[Entry, float]], bridge: bool) -> dict[float, float]:
    """Return values by increasing year, after checking for repeats and skipped years."""
    seen: dict[float, tuple[Entry, float]] = {}
    for entry, value in pairs:
        if (year := cells.year(entry.year)) is None:
            raise entry.year.error(
                f"{entry.year.text!r} is not a calendar year. Write it with four digits, or remove the row."
            )
        if year in seen:
            first = seen[year][0].value
            raise entry.value.error(f"{year:g} is repeated from row {first.row}, column {first.column}. Keep one.")
        seen[year] = entry, value
    years = sorted(seen)
    steps = np.round(np.diff(years), 9)
    for k, step in enumerate(steps):
        # A lasting change of spacing is a choice; one wide step within an even run is a lost row.
        around = [*steps[max(k - 2, 0) : k], *steps[k + 1 : k + 3]]
        inner = 0 < k < len(steps) - 1
        if (
            not bridge
            and len(around) > 1
            and len(set(around)) == 1
            and step > around[0]
            and (inner or step == 2 * around[0])
        ):
            raise seen[years[k + 1]][0].year.error(
                f"there is a gap: {years[k] + around[0]:g} is missing before {years[k + 1]:g}. "
                'Add it, or pass gaps="interpolate".'
            )
    return {year: seen[year][1] for year in years}
