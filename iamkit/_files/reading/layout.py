"""Finds a file's header, and with it the direction in which years or maturities run.

Each of the first rows is tried as a header, under each delimiter or on each sheet. A candidate layout gets a rank by
how certain it is, and the most certain one wins, so that a title above the table is not taken for its header.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, as_path
from iamkit._files.reading import dates
from iamkit._files.reading.cells import Cell, Row, Sheet, check_size, count_filled, name_key
from iamkit._files.reading.formats.delimited import DelimitedSheet, TextFile

_DELIMITERS = ";\t,|"
_WORKBOOK_SIGNATURES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # a zip archive (xlsx and ods), and xls
_YEAR_TITLES = ("year", "calendar year", "birth year", "year of birth", "years")
_YEAR_LIKE_TITLE = re.compile(r"(?<!per )(?<![/a-z])(years?|yr|date|time|period|jahr|année|año|anno)(?![a-z])|^t$")
_MATURITY_TITLE = re.compile(r"(?<![a-z])(maturity|maturities|tenor|term)(?![a-z])")
_LOOKAHEAD_ROWS = 25  # values must follow their header within this many rows

# The ranks of candidate layouts, from the most certain to the least.
_CERTAIN = 0  # a column titled "year" or as the user says, or an IAMC header
_YIELD_CURVE = 1  # a column titled "maturity", or titles such as "10 Yr"
_LIKELY = 2  # a title such as "date", or years in order along the row
_UNTITLED = 3  # years or maturities in a column without a title
_WITHOUT_YEARS = 4  # a fitting title with no years or maturities below it


class Hints(NamedTuple):
    """The arguments of `read_table` that say something of the layout."""

    year: str | None = None
    maturity: str | bool | None = None
    variable: str | None = None

    @property
    def time_title(self) -> str | None:
        """The title of the column of years or maturities, if the user gave one."""
        title = self.year or self.maturity
        return title if isinstance(title, str) else None


class Layout(NamedTuple):
    """Where a table lies on a sheet.

    Attributes:
        sheet: The sheet.
        head: The first rows of the sheet.
        header_index: Which of those rows is the header.
        time_column: The index of the column of years or maturities in long form, and None in wide form.
        by: Whether the table runs by year or by maturity.
        rank: How doubtful the layout is. Among candidates, the lowest rank wins.
    """

    sheet: Sheet
    head: list[Row]
    header_index: int
    time_column: int | None
    by: Literal["year", "maturity"] = "year"
    rank: float = _CERTAIN

    @property
    def header(self) -> Row:
        return self.head[self.header_index]

    @property
    def is_wide(self) -> bool:
        """Whether years or maturities run along the header."""
        return self.time_column is None

    @property
    def rows_below_header(self) -> list[Row]:
        """The rows of `head` that follow the header. The sheet may have many more."""
        return self.head[self.header_index + 1 :]

    def time_cell(self, row: Row) -> Cell:
        """Return a row's cell in the column of years or maturities of a long table."""
        return row[self.time_column or 0]

    def parse_time(self, cell: Cell) -> float | None:
        """Return the year in a cell, or the maturity in years. None if the cell holds none."""
        if self.by == "year":
            return dates.parse_year(cell) or dates.year_of_date(cell)
        return dates.parse_maturity(cell, default_period=self._period_of_maturities())

    def _period_of_maturities(self) -> float:
        """Return the period in years that a title such as "Maturity (months)" names. By default it is a year."""
        if self.time_column is not None:
            for word in re.findall("[a-z]{2,}", self.header[self.time_column].key):
                if period := dates.period_in_years(word):
                    return period
        return 1.0


@contextmanager
def open_table(path: PathLike, sheet: str | None, encoding: str | None, hints: Hints) -> Iterator[Layout]:
    """Open a file of any format, and yield the layout of its one table."""
    path = as_path(path)
    try:
        check_size(path, path.stat().st_size)
        if path.is_file() and _is_workbook(path):
            from iamkit._files.reading.formats.workbook import open_worksheets

            with open_worksheets(path, sheet) as sheets:
                layouts = _best_layouts(path, sheets, hints)
                if len(layouts) > 1:
                    titles = [page.title for page in sheets if any(page is layout.sheet for layout in layouts)]
                    raise IamkitError(
                        f"{path} has tables on {len(layouts)} sheets: {', '.join(titles)}. Pick one with `sheet`."
                    )
                yield layouts[0]
        elif sheet is not None:
            raise IamkitError(f"{path} is no workbook, so it has no sheet {sheet!r}. Leave out `sheet`.")
        else:
            file = TextFile(path, encoding)
            layouts = _best_layouts(path, [DelimitedSheet(file, delimiter) for delimiter in _DELIMITERS], hints)
            # Among equal ranks, the right delimiter is the one that splits the header into the most titles.
            yield max(layouts, key=lambda layout: count_filled(layout.header))
    except OSError as error:
        raise IamkitError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _WORKBOOK_SIGNATURES


def _best_layouts(path: PathLike, sheets: Sequence[Sheet], hints: Hints) -> list[Layout]:
    """Return the layouts of the best rank, at most one for each sheet."""
    by_sheet = [_find_layout(sheet, hints) for sheet in sheets]
    layouts = [layout for layout in by_sheet if layout is not None]
    if layouts:
        best_rank = min(layout.rank for layout in layouts)
        return [layout for layout in layouts if layout.rank == best_rank]
    if hints.time_title is not None:
        raise IamkitError(f"{path} has no header row with a column named {hints.time_title!r}. Check the name.")
    raise IamkitError(
        f"{path} has no header row. Give it a column named year and a column of values, or the IAMC columns Model, "
        "Scenario, Region, Variable and Unit followed by years. Or name its column with `year` or `maturity`."
    )


def _find_layout(sheet: Sheet, hints: Hints) -> Layout | None:
    """Return the first layout of the best rank on one sheet."""
    head = sheet.head()
    best = None
    for index in range(len(head)):
        for layout in _candidates(Layout(sheet, head, index, time_column=None), hints):
            if best is None or layout.rank < best.rank:
                best = layout
        if best is None:
            continue
        is_far_into_table = best.rank < _WITHOUT_YEARS and index > best.header_index + _LOOKAHEAD_ROWS
        if best.rank == _CERTAIN or is_far_into_table:
            break
    return best


def _candidates(base: Layout, hints: Hints) -> Iterator[Layout]:
    """Yield every layout that has the same header row as `base`."""
    if len(base.header) < 2:
        return
    has_several_titles = count_filled(base.header) > 1
    if hints.time_title is not None:
        if has_several_titles:
            key = name_key(hints.time_title)
            titles = [cell for cell in base.header if cell.key == key]
            yield from _long_layouts(base._replace(by="year" if hints.year else "maturity"), titles, _CERTAIN)
        return
    if not hints.maturity:
        yield from _long_by_year_title(base, has_several_titles)
        yield from _wide_by_year(base)
    yield from _by_maturity(base._replace(by="maturity", rank=_YIELD_CURVE), hints, has_several_titles)
    if not hints.maturity:
        if has_several_titles:
            yield from _long_by_year_like_title(base)
        yield from _long_by_untitled_years(base)


def _long_by_year_title(base: Layout, has_several_titles: bool) -> Iterator[Layout]:
    """Yield the long form with a column titled "year" or the like."""
    titles = [cell for cell in base.header if cell.key in _YEAR_TITLES]
    # Beside another such title, "years" heads a column of lifetimes.
    titles.sort(key=lambda cell: cell.key == "years")
    if has_several_titles:
        yield from _long_layouts(base, titles[:1], _CERTAIN)
    elif base.header_index > 0 and count_filled(base.head[base.header_index - 1]) > 1:
        # The titles of the other columns are in the row above.
        yield from _long_layouts(base, titles[:1], _LIKELY)


def _long_by_year_like_title(base: Layout) -> list[Layout]:
    """Return the long form with years under a title such as "date" or "period", if there is one."""
    header = base.header
    titles = [cell for cell in header if cell.text and _YEAR_LIKE_TITLE.search(cell.key)]
    layouts = [layout for layout in _long_layouts(base, titles, _LIKELY) if _has_years(layout)]
    if len(layouts) <= 1:
        return layouts
    preferred = [layout for layout in layouts if "year" in layout.time_cell(header).key]
    if len(preferred) != 1:
        names = " or ".join(repr(layout.time_cell(header).text) for layout in layouts)
        raise header[0].error(f"the years may be in {names}. Name their column with `year`.")
    return preferred


def _long_by_untitled_years(base: Layout) -> Iterator[Layout]:
    """Yield the long form with years in a first column that has no title."""
    first = base.header[0]
    if not first.text and not any(cell.is_numeric for cell in base.header):
        yield from filter(_has_years, _long_layouts(base, [first], _UNTITLED))


def _wide_by_year(base: Layout) -> Iterator[Layout]:
    """Yield the wide form, with a column for each year."""
    titles = [cell for cell in base.header if base.parse_time(cell)]
    if titles and any(cell.key == "variable" for cell in base.header):
        yield base
        return
    years = [base.parse_time(cell) or 0 for cell in titles]
    fewest_years = 3 if base.header[0] in titles else 2
    is_monotonic = sorted(years) in (years, years[::-1])
    if len(years) < fewest_years or not is_monotonic:
        return
    # In a row of a long table, the values may happen to look like years. The rows below then hold similar ones.
    years_below = [base.parse_time(row[titles[0].column - 1]) for row in base.rows_below_header[:5]]
    is_row_of_values = all(year and abs(year - years[0]) <= 50 for year in years_below)
    if max(years) < 4000 and not is_row_of_values:
        yield base._replace(rank=_LIKELY)


def _by_maturity(base: Layout, hints: Hints, has_several_titles: bool) -> Iterator[Layout]:
    """Yield the long and wide forms of a yield curve."""
    header = base.header
    if has_several_titles:
        titles = [cell for cell in header if _MATURITY_TITLE.search(cell.key)]
        if hints.maturity:
            titles += [cell for cell in header if cell.key in _YEAR_TITLES]
        for layout in _long_layouts(base, titles, _YIELD_CURVE):
            if hints.maturity or _has_maturities(layout):
                yield layout

    # Titles such as "10 Yr" make a wide table, unless the user asks for one of them as a variable.
    maturities = [cell.key for cell in header if dates.parse_maturity(cell, default_period=None) is not None]
    if len(maturities) > 1 and name_key(hints.variable or "") not in maturities:
        yield base

    yield from _long_by_untitled_maturities(base, is_stated=bool(hints.maturity))

    # Plain numbers along the header are maturities only if the user says so.
    if hints.maturity and not header[0].is_numeric:
        count = sum(dates.parse_maturity(cell) is not None for cell in header)
        if count > 1:
            yield base._replace(rank=_LIKELY)


def _long_by_untitled_maturities(base: Layout, is_stated: bool) -> Iterator[Layout]:
    """Yield a curve whose maturities have no title, in one of the first three columns.

    Either the user has stated that the table runs by maturity, or the column starts with the parameters of EIOPA's
    curves: the last liquid point (LLP) and the ultimate forward rate (UFR).
    """
    rows = base.rows_below_header[:_LOOKAHEAD_ROWS]
    for column in range(min(3, len(base.header) - 1)):
        next_title = base.header[column + 1]
        if not next_title.text or next_title.is_numeric:
            continue
        if is_stated or {"llp", "ufr"} <= {row[column].key for row in rows}:
            layout = base._replace(time_column=column, rank=_UNTITLED)
            if _first_times(layout):
                yield layout
                return


def _long_layouts(base: Layout, titles: list[Cell], rank: float) -> Iterator[Layout]:
    """Yield for each title the long form that has its years or maturities below that title."""
    for title in titles:
        layout = base._replace(time_column=title.column - 1)
        other_titles = [cell.text for cell in base.header if cell.text and cell is not title]
        if not _first_times(layout):
            yield layout._replace(rank=_WITHOUT_YEARS)
        elif other_titles and all(re.fullmatch(r"[\d.,/-]+", text) for text in other_titles):
            # "Base year, 2015" above a table looks like a header whose other titles are all numbers.
            yield layout._replace(rank=rank + 0.5)
        else:
            yield layout._replace(rank=rank)


def _first_times(layout: Layout) -> list[float]:
    """Return the years or maturities in the first rows of a long table."""
    times = [layout.parse_time(layout.time_cell(row)) for row in layout.rows_below_header[:_LOOKAHEAD_ROWS]]
    return [time for time in times if time is not None]


def _has_years(layout: Layout) -> bool:
    return layout.rank < _WITHOUT_YEARS and all(1000 <= year < 4000 for year in _first_times(layout))


def _has_maturities(layout: Layout) -> bool:
    """Return whether the column holds numbers that are too small for years, and not one number over and over."""
    maturities = _first_times(layout)
    if not maturities or max(maturities) >= 1000:
        return False
    return len(maturities) == 1 or len(set(maturities)) > 1
