"""Turns the cells of a series into numbers in one unit."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence

import numpy as np

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.units.convert import convert, is_unit
from iamkit._files.reading import numbers
from iamkit._files.reading.cells import MISSING, Cell
from iamkit._files.reading.entries import Entry
from iamkit._files.reading.headings import parts_per, unit_in

# For each kind of quantity, the largest value that cannot be mistaken for a percentage.
LARGEST_UNAMBIGUOUS = {"rate": 0.15, "share": 1.25, "lifetime": np.inf, "number": np.inf}
_MENTION_OF_UNIT = re.compile(
    r"^units?(?=:)|(?<![a-z])([kmg]t(co2e?|c)?|(thousand|[mb]illion|trillion)s?|bn)(?![a-z])", re.IGNORECASE
)


def parse_values(
    entries: Sequence[Entry],
    quantity: str,
    percent: bool | None,
    decimal: str,
    unit: str | None,
    captions: Sequence[str],
) -> tuple[np.ndarray, str | None]:
    """Return a number for each entry, and their one unit. Percentages become fractions, which have none.

    `captions` are the texts above the header. The other options are those of `read_table`.
    """
    cells = [entry.value for entry in entries]
    cell_units = [numbers.split_unit(cell)[1] for cell in cells]
    values, units = _values_and_units(entries, cell_units, quantity, percent, decimal, unit)

    only_some_have_units = any(cell_units) and "" in units
    if only_some_have_units and unit is None and set(units) - {"", "%"}:
        raise cells[units.index("")].error("this value has no unit, but others have. Add it, or pass `unit`.")
    if quantity == "number" and "%" in units:
        others = [name for name in units if name not in ("", "%", "1")]
        if others:
            raise cells[units.index(others[0])].error(
                f"this value is in {others[0]}, but others are percentages. Use one unit."
            )

    if unit is None:
        if not any(units):
            _warn_if_unit_is_mentioned(cells[0], [entries[0].title, *captions])
    elif only_some_have_units:
        units = [name or unit for name in units]
    else:
        units = _override_units(cells, units, unit)
    return _convert_to_first_unit(np.array(values), ["" if name == "%" else name for name in units], cells)


def _values_and_units(
    entries: Sequence[Entry],
    cell_units: Sequence[str],
    quantity: str,
    percent: bool | None,
    decimal: str,
    user_unit: str | None,
) -> tuple[list[float], list[str]]:
    """Return the number and the unit of each entry. Percentages and basis points become fractions, marked "%".

    `cell_units` are the units written in the cells themselves, as in "45 Gt".
    """
    # The same few titles and units recur in every row.
    cached_parts_per = functools.cache(parts_per)
    cached_unit_in = functools.cache(unit_in)
    percentages = (entry.value for entry, text in zip(entries, cell_units, strict=True) if cached_parts_per(text))
    first_percentage = next(percentages, None)

    values, units = [], []
    for entry, cell_unit in zip(entries, cell_units, strict=True):
        cell = entry.value
        if cell.is_missing:
            raise cell.error('the value is missing. Fill it in, or pass gaps="interpolate".')
        value = numbers.parse_number(cell, decimal)

        # 1. The unit that the title or the labels state.
        if cached_parts_per(entry.title) == 100:
            unit = "%"
        elif entry.labels.get("unit", "").casefold() in MISSING:
            unit = cached_unit_in(entry.title)
        else:
            unit = entry.labels["unit"]
        divisor = cached_parts_per(cell_unit)
        if cell_unit and not (divisor or cell_unit in unit or is_unit(cell_unit)):
            raise cell.error(f"{cell.text!r} is not a number, or {cell_unit!r} is no known unit. Correct it.")

        # 2. Whether it is a percentage. The cell's own sign comes first. The user's word comes before the header,
        # which may say % above a spreadsheet's fractions.
        if not divisor:
            if percent:
                divisor = 100
            elif percent is None and quantity != "lifetime":
                divisor = cached_parts_per(user_unit or unit)
        if divisor:
            if quantity == "lifetime":
                raise cell.error("a lifetime cannot be a percentage. Give it in years.")
            value /= divisor
        elif percent is None and value != 0:
            if first_percentage is not None:
                raise _may_be_percentage(cell, f"row {first_percentage.row} has a percent sign")
            if abs(value) > LARGEST_UNAMBIGUOUS[quantity]:
                raise _may_be_percentage(cell, f"it is large for a {quantity}")

        # 3. The cell's own unit wins, unless it abbreviates the header's, as "45 Gt" does under "Gt CO2/yr".
        if cell_unit and not _contains_word(unit, cell_unit):
            unit = cell_unit
        values.append(float(value))
        units.append("%" if divisor or cached_parts_per(unit) else unit)
    return values, units


def _may_be_percentage(cell: Cell, reason: str) -> IamkitError:
    return cell.error(
        f"is {cell.text} a percentage? It has no sign, but {reason}. Add %, or pass percent=True or False."
    )


def _contains_word(text: str, word: str) -> bool:
    """Return whether `word` occurs in `text` with no letter directly before or after it."""
    return bool(re.search(rf"(?<![^\W\d]){re.escape(word)}(?![^\W\d])", text))


def _warn_if_unit_is_mentioned(cell: Cell, texts: Sequence[str]) -> None:
    """Warn if a title or caption seems to state a unit, although none was understood."""
    for text in texts:
        if mention := _MENTION_OF_UNIT.search(text):
            warn(
                f"{cell.location}: {text!r} mentions {mention[0]!r}, but the values have no unit that is understood, "
                "so they count in the model's own. State theirs with `unit`."
            )
            return


def _override_units(cells: Sequence[Cell], units: list[str], unit: str) -> list[str]:
    """Return the user's unit in place of the file's, for each cell. The file may have only one."""
    others = [name for name in dict.fromkeys(units) if name not in ("", "%", unit)]
    if len(others) > 1 or (others and unit in units):
        raise cells[units.index(others[-1])].error(
            f"the series has several units, so not all is in {unit}. Leave out `unit`."
        )
    if others and is_unit(others[0]):
        warn(
            f"{cells[0].location}: the file says {others[0]}, "
            f"but its numbers are taken to be in {unit}, as `unit` says."
        )
    return ["%" if parts_per(unit) else unit] * len(units)


def _convert_to_first_unit(
    values: np.ndarray, units: list[str], cells: Sequence[Cell]
) -> tuple[np.ndarray, str | None]:
    """Convert `values` in place to the first unit among `units`, and return them with that unit."""
    distinct = [name for name in dict.fromkeys(units) if name]
    if not distinct:
        return values, None
    first, *others = distinct
    if others and "" in units:
        raise cells[units.index("")].error(f"this value has no unit, and others have {first} or {others[0]}. Add it.")
    for other in others:
        rows = np.array(units) == other
        try:
            values[rows] = convert(values[rows], other, first)
        except IamkitError as error:
            raise cells[units.index(other)].error(
                f"the series is in {first}, but this value in {other}. {error}"
            ) from None
    return values, first
