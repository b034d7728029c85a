"""`read_table`, which reads one series by year or maturity from a user's file."""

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
        quantity: What the file holds: a `"rate"` per year such as 0.015, a `"share"` such as a control, a
            `"lifetime"` in years, or any other `"number"`. It decides which values are ambiguous.
        variable: Which column or IAMC variable to read, if there are several.
        region: Which region to read. By default a table with several gives values by region.
        model: Which model to read, if there are several.
        scenario: Which scenario to read, if there are several.
        percent: Whether numbers without a percent sign are percentages.
        decimal: The decimal mark. By default it is inferred from the numbers.
        gaps: `"interpolate"` fills empty cells and skipped years linearly. By default they are errors.
        extend: `"hold"` continues the first and last values beyond the table.
        encoding: The text encoding, needed only for names in a code page other than Windows-1252.
        sheet: Which sheet of a workbook to read, if several hold tables.
        year: The title of the column of years or dates.
        maturity: The title of the column of maturities, or True if the table is by maturity and does not say so.
        regions: The title of the column of regions, or True if each column of values is a region.
        date: Which day's curve to read, such as `"2024-12-31"`.
        where: Which rows to read by other columns, such as `"gas=CO2; variant=Medium"`.
        unit: The unit of the file's numbers, where it states none or a wrong one. Nothing is converted to it.

    Returns:
        The values by calendar year, or by maturity in years, in the unit that `Table.unit` names. The table has a
        column for each region if there are several.
    """
    # These load pandas, which most runs do without.
    from iamkit._files.reading import numbers
    from iamkit._files.reading.entries import is_treasury, select_entries
    from iamkit._files.reading.layout import Hints, open_table
    from iamkit._files.reading.series import by_region, usable_entries
    from iamkit._files.reading.values import LARGEST_UNAMBIGUOUS, parse_values

    # 1. Check the arguments.
    if not isinstance(quantity, str) or quantity not in LARGEST_UNAMBIGUOUS:
        raise IamkitError.unknown("quantity", quantity, LARGEST_UNAMBIGUOUS)
    if percent not in (None, True, False) or decimal not in (None, ".", ",") or gaps not in (None, "interpolate"):
        raise IamkitError('`percent` takes True or False, `decimal` takes "." or ",", and `gaps` takes "interpolate".')
    if date is not None:
        date = str(date)  # TOML has dates of its own
    labels = {"model": model, "scenario": scenario, "variable": variable, "region": region, "date": date}
    _check_text(**labels, encoding=encoding, sheet=sheet, year=year, where=where, unit=unit)
    if not isinstance(maturity, bool):
        _check_text(maturity=maturity)
    if not isinstance(regions, bool):
        _check_text(regions=regions)
    if year and maturity:
        raise IamkitError("A table runs by year or by maturity. Pass only one of `year` and `maturity`.")

    # 2. Find the cells of the series.
    choices = {label: name for label, name in labels.items() if name is not None}
    with open_table(path, sheet, encoding, Hints(year, maturity, variable)) as layout:
        entries = select_entries(layout, choices, _parse_where(where), regions)
    # A yield curve has no quote for some maturities on some days.
    interpolate = bool(gaps) or (layout.by == "maturity" and layout.is_wide)
    entries = usable_entries(entries, skip_missing=interpolate)

    # 3. Parse them.
    cells = [entry.value for entry in entries]
    other_cells = (cell for row in layout.rows_below_header for cell in row)
    mark = decimal or numbers.decimal_mark(
        cells, other_cells, layout.sheet.delimiter, may_be_large=quantity == "number"
    )
    # The US Treasury quotes its yields in percent without saying so.
    is_treasury_curve = quantity == "rate" and layout.by == "maturity" and is_treasury(layout)
    is_unit_open = percent is None and unit is None
    if is_treasury_curve and is_unit_open and any(abs(numbers.parse_number(cell, mark)) > 1 for cell in cells):
        percent = True
    captions = [cell.text for row in layout.head[: layout.header_index] for cell in row]
    values, unit = parse_values(entries, quantity, percent, mark, unit, captions)

    # 4. Arrange the numbers by year and region.
    years, columns, region_names = by_region(layout, entries, values, interpolate)
    if len(region_names) == 1:
        return Table(years, columns[:, 0], extend=extend, unit=unit, region=region_names[0] or None, by=layout.by)
    if not "".join(region_names).isascii():
        layout.sheet.warn_if_encoding_guessed()
    return Table(years, columns, region_names, extend, unit=unit, by=layout.by)


def _check_text(**options: object) -> None:
    """Refuse an option that is neither text nor None."""
    for name, value in options.items():
        if value is not None and not isinstance(value, str):
            raise IamkitError(f"`{name}` takes text, but got {value!r}. Give one name, in quotes.")


def _parse_where(where: str | None) -> dict[str, str]:
    """Turn "gas=CO2; variant=Medium" into the wanted name by column title."""
    conditions: dict[str, str] = {}
    for condition in (where or "").split(";"):
        if not condition.strip():
            continue
        title, equals_sign, name = condition.partition("=")
        if not equals_sign or title.strip() in conditions:
            raise IamkitError(f'`where` got {where!r}. Give one name for each column, as in "gas=CO2; variant=Medium".')
        conditions[title.strip()] = name.strip()
    return conditions
