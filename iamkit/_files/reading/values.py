"""From cells to numbers in one unit."""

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

# The largest value that cannot be mistaken for a percentage.
PLAIN_UP_TO = {"rate": 0.15, "share": 1.25, "lifetime": np.inf, "number": np.inf}
_HINT = re.compile(
    r"^units?(?=:)|(?<![a-z])([kmg]t(co2e?|c)?|(thousand|[mb]illion|trillion)s?|bn)(?![a-z])", re.IGNORECASE
)


def values(
    found: Sequence[Entry], quantity: str, percent: bool | None, mark: str, unit: str | None, captions: Sequence[str]
) -> tuple[np.ndarray, str | None]:
    """Return the numbers and their one unit. Percentages become fractions, which have none."""
    parts_in, unit_of = functools.cache(parts_per), functools.cache(unit_in)
    written = [numbers.split(entry.value)[1] for entry in found]
    signed = next((entry.value for entry, own in zip(found, written, strict=True) if parts_in(own)), None)
    plain, units = [], []
    for (_, cell, labels, title), own in zip(found, written, strict=True):
        if cell.is_missing:
            raise cell.error('the value is missing. Fill it in, or pass gaps="interpolate".')
        value = numbers.number(cell, mark)
        stated = "" if labels.get("unit", "").casefold() in MISSING else labels["unit"]
        stated = "%" if parts_in(title) == 100 else stated or unit_of(title)
        if own and not (parts_in(own) or own in stated or is_unit(own)):
            raise cell.error(f"{cell.text!r} is not a number, or {own!r} is no known unit. Correct it.")
        declared = None if quantity == "lifetime" else parts_in(unit or stated)
        # A header may say % above a spreadsheet's own fractions, so the user's word comes first.
        parts = parts_in(own) or (declared if percent is None else 100 * percent)
        if parts and quantity == "lifetime":
            raise cell.error("a lifetime cannot be a percentage. Give it in years.")
        if not parts and percent is None and value and (signed or abs(value) > PLAIN_UP_TO[quantity]):
            reason = f"row {signed.row} has a percent sign" if signed else f"it is large for a {quantity}"
            raise cell.error(
                f"is {cell.text} a percentage? It has no sign, but {reason}. Add %, or pass percent=True or False."
            )
        plain.append(value / (parts or 1))
        # "45 Gt" under the header "Gt CO2/yr" abbreviates it.
        stated = stated if not own or re.search(rf"(?<![^\W\d]){re.escape(own)}(?![^\W\d])", stated) else own
        units.append("%" if parts or parts_in(stated) else stated)
    cells = [entry.value for entry in found]
    if any(written) and "" in units and (set(units) - {"", "%"}) and unit is None:
        raise cells[units.index("")].error("this value has no unit, but others have. Add it, or pass `unit`.")
    if quantity == "number" and "%" in units and (other := next((u for u in units if u not in ("", "%", "1")), None)):
        raise cells[units.index(other)].error(f"this value is in {other}, but others are percentages. Use one unit.")
    if unit is None and not any(units):
        _warn_of_hints(cells[0], [found[0].title, *captions])
    if unit is not None:
        units = _restated(cells, units, written, unit)
    return _in_one_unit(np.array(plain), ["" if name == "%" else name for name in units], cells)


def _warn_of_hints(cell: Cell, texts: Sequence[str]) -> None:
    for text in texts:
        if hint := _HINT.search(text):
            warn(
                f"{cell.place}: {text!r} mentions {hint[0]!r}, but the values have no unit that is understood, "
                "so they count in the model's own. State theirs with `unit`."
            )
            return


def _restated(cells: Sequence[Cell], units: list[str], written: list[str], unit: str) -> list[str]:
    """Put the user's unit in place of the file's."""
    stated = [name for name in dict.fromkeys(units) if name not in ("", "%", unit)]
    if any(written) and "" in units:
        return [name or unit for name in units]
    if len(stated) + (unit in units) > 1:
        raise cells[units.index(stated[-1])].error(
            f"the series has several units, so not all is in {unit}. Leave out `unit`."
        )
    if stated and is_unit(stated[0]):
        warn(f"{cells[0].place}: the file says {stated[0]}, but its numbers are taken to be in {unit}, as `unit` says.")
    return ["%" if parts_per(unit) else unit] * len(units)


def _in_one_unit(plain: np.ndarray, units: list[str], cells: Sequence[Cell]) -> tuple[np.ndarray, str | None]:
    first, *others = [name for name in dict.fromkeys(units) if name] or [""]
    if others and "" in units:
        raise cells[units.index("")].error(f"this value has no unit, and others have {first} or {others[0]}. Add it.")
    for other in others:
        rows = np.array(units) == other
        try:
            plain[rows] = convert(plain[rows], other, first)
        except IamkitError as error:
            raise cells[units.index(other)].error(
                f"the series is in {first}, but this value in {other}. {error}"
            ) from None
    return plain, first or None
