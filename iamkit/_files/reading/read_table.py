"""The one reader for users' tables."""

from __future__ import annotations

from typing import Literal

from iamkit._basics.errors import IamkitError
from iamkit._basics.table import Table
from iamkit._files.disk import PathLike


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
    sheet: str | None = None,
    year: str | None = None,
    maturity: str | bool | None = None,
    regions: str | bool | None = None,
    date: str | None = None,
    where: str | None = None,
    unit: str | None = None,
) -> Table:
    """Read values by year or maturity from CSV, .mif, xlsx, xls or ods, in long or wide form.

    Encoding, delimiter, decimal mark, units, percent signs, titles, totals and notes are recognised. The table
    keeps the file's unit and region; percentages become fractions. What is ambiguous stops with the file, row and
    column, and names the option that settles it. Files may have up to 5 GB.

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
        sheet: Which sheet of a workbook to read, if several hold tables.
        year: The title of the column of years or dates.
        maturity: The title of the column of maturities, or True if the table is by maturity and does not say so.
        regions: The title of the column of regions, or True if each column of values is a region.
        date: Which day's curve to read, such as `"2024-12-31"`.
        where: Which rows to read by other columns, such as `"gas=CO2; variant=Medium"`.
        unit: The unit of the file's numbers, where it states none or a wrong one. Nothing is converted to it.
    """
    # These load pandas, which most runs do without.
    from iamkit._files.reading import entries, layout, numbers, series, values

    if not isinstance(quantity, str) or quantity not in values.PLAIN_UP_TO:
        raise IamkitError.unknown("quantity", quantity, values.PLAIN_UP_TO)
    if percent not in (None, True, False) or decimal not in (None, ".", ",") or gaps not in (None, "interpolate"):
        raise IamkitError('`percent` takes True or False, `decimal` takes "." or ",", and `gaps` takes "interpolate".')
    day = None if date is None else str(date)  # TOML has dates of its own
    choices = _texts(model=model, scenario=scenario, variable=variable, region=region, date=day)
    _texts(encoding=encoding, sheet=sheet, year=year, where=where, unit=unit)
    _texts(**{name: value for name, value in [("maturity", maturity), ("regions", regions)] if type(value) is not bool})
    if year and maturity:
        raise IamkitError("A table runs by year or by maturity. Pass only one of `year` and `maturity`.")

    with layout.opened(path, sheet, encoding, layout.Hints(year, maturity, variable)) as table:
        found = entries.entries(table, choices, _conditions(where), regions)
    # A curve has no quote for some maturities on some days.
    bridge = bool(gaps) or (table.by == "maturity" and table.column is None)
    found = series.present(found, skip_missing=bridge)
    cells = [entry.value for entry in found]
    others = (cell for row in table.head[table.at + 1 :] for cell in row)
    mark = decimal or numbers.decimal_mark(cells, others, table.sheet.delimiter, large=quantity == "number")
    if (
        percent is None
        and unit is None
        and quantity == "rate"
        and table.by == "maturity"
        and entries.is_treasury(table)
    ):
        percent = any(abs(numbers.number(cell, mark)) > 1 for cell in cells) or None
    captions = [cell.text for row in table.head[: table.at] for cell in row]
    plain, unit = values.values(found, quantity, percent, mark, unit, captions)
    years, columns, names = series.by_region(table, found, plain, bridge)
    if len(names) == 1:
        return Table(years, columns[:, 0], extend=extend, unit=unit, region=names[0] or None, by=table.by)
    if not "".join(names).isascii():
        table.sheet.warn_of_names()
    return Table(years, columns, names, extend, unit=unit, by=table.by)


def _texts(**options: object) -> dict[str, str]:
    """Return the options that are given, after checking that each is text."""
    for name, value in options.items():
        if value is not None and not isinstance(value, str):
            raise IamkitError(f"`{name}` takes text, but got {value!r}. Give one name, in quotes.")
    return {name: value for name, value in options.items() if isinstance(value, str)}


def _conditions(where: str | None) -> dict[str, str]:
    parts = [part.partition("=") for part in (where or "").split(";") if part.strip()]
    conditions = {title.strip(): name.strip() for title, sign, name in parts if sign}
    if len(conditions) < len(parts):
        raise IamkitError(f'`where` got {where!r}. Give one name for each column, as in "gas=CO2; variant=Medium".')
    return conditions
