"""Finds a file's header, and with it the direction in which years or maturities run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, as_path
from iamkit._files.reading import dates as axis
from iamkit._files.reading.cells import Cell, Row, Sheet, check_size, fold
from iamkit._files.reading.formats.delimited import Delimited, TextFile

_YEARS = ("year", "calendar year", "birth year", "year of birth", "years")  # a second column "years" is a lifetime
_LIKE_YEARS = re.compile(r"(?<!per )(?<![/a-z])(years?|yr|date|time|period|jahr|année|año|anno)(?![a-z])|^t$")
_MATURITIES = re.compile(r"(?<![a-z])(maturity|maturities|tenor|term)(?![a-z])")
_BELOW = 25  # rows within which values must follow their header

# The surest header wins, so that a title is never taken for one.
_SURE, _CURVE, _LIKELY, _UNNAMED, _WITHOUT_YEARS = range(5)


class Hints(NamedTuple):
    """What the user says of the layout."""

    year: str | None = None
    maturity: str | bool | None = None
    variable: str | None = None


class Layout(NamedTuple):
    """`head[at]` is the header. Years or maturities run down `column`, or along the header if that is None."""

    sheet: Sheet
    head: list[Row]
    at: int
    column: int | None
    by: Literal["year", "maturity"] = "year"
    rank: float = _SURE

    @property
    def header(self) -> Row:
        return self.head[self.at]

    def position(self, cell: Cell) -> float | None:
        """Return the year or maturity in a cell, or None."""
        if self.by == "year":
            return axis.year(cell) or next((day.year for day in axis.readings(cell.text).values()), None)
        words = [] if self.column is None else re.findall("[a-z]{2,}", self.header[self.column].key)
        return axis.maturity(cell, bare=next(filter(None, map(axis.span, words)), 1.0))


@contextmanager
def opened(path: PathLike, sheet: str | None, encoding: str | None, hints: Hints) -> Iterator[Layout]:
    """Open a file of any kind, and find its one table."""
    path = as_path(path)
    try:
        check_size(path, path.stat().st_size)
        if path.is_file() and _is_workbook(path):
            from iamkit._files.reading.formats.workbook import worksheets

            with worksheets(path, sheet) as sheets:
                found = _surest(path, list(sheets), hints)
                if len(found) > 1:
                    titles = [page.title for page in sheets if any(page is layout.sheet for layout in found)]
                    raise IamkitError(
                        f"{path} has tables on {len(found)} sheets: {', '.join(titles)}. Pick one with `sheet`."
                    )
                yield found[0]
        elif sheet is not None:
            raise IamkitError(f"{path} is no workbook, so it has no sheet {sheet!r}. Leave out `sheet`.")
        else:
            text = TextFile(path, encoding)
            found = _surest(path, [Delimited(text, delimiter) for delimiter in ";\t,|"], hints)
            yield max(found, key=lambda layout: sum(bool(cell.text) for cell in layout.header))
    except OSError as error:
        raise IamkitError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0")


def _surest(path: PathLike, sheets: list[Sheet], hints: Hints) -> list[Layout]:
    found = [layout for sheet in sheets if (layout := _find(sheet, hints))]
    if found:
        best = min(layout.rank for layout in found)
        return [layout for layout in found if layout.rank == best]
    if isinstance(named := hints.year or hints.maturity, str):
        raise IamkitError(f"{path} has no header row with a column named {named!r}. Check the name.")
    raise IamkitError(
        f"{path} has no header row. Give it a column named year and a column of values, or the IAMC columns Model, "
        "Scenario, Region, Variable and Unit followed by years. Or name its column with `year` or `maturity`."
    )


def _find(sheet: Sheet, hints: Hints) -> Layout | None:
    head, best = sheet.head(), None
    for at in range(len(head)):
        for layout in _candidates(Layout(sheet, head, at, None), hints):
            if best is None or layout.rank < best.rank:
                best = layout
        if best and (best.rank == _SURE or (best.rank < _WITHOUT_YEARS and at > best.at + _BELOW)):
            break
    return best


def _candidates(base: Layout, hints: Hints) -> Iterator[Layout]:
    header = base.header
    filled = sum(bool(cell.text) for cell in header)
    stacked = base.at > 0 and sum(bool(cell.text) for cell in base.head[base.at - 1]) > 1
    if len(header) < 2:
        return
    if isinstance(named := hints.year or hints.maturity, str):
        base = base._replace(by="year" if hints.year else "maturity")
        yield from _down(base, [cell for cell in header if filled > 1 and cell.key == fold(named)], _SURE)
        return
    curve = base._replace(by="maturity", rank=_CURVE)
    if not hints.maturity:
        exact = sorted((cell for cell in header if cell.key in _YEARS), key=lambda cell: cell.key == "years")
        if filled > 1 or stacked:
            yield from _down(base, exact[:1], _SURE if filled > 1 else _LIKELY)
        yield from _along(base)
    if filled > 1:
        named_so = [cell for cell in header if _MATURITIES.search(cell.key)]
        named_so += [cell for cell in header if hints.maturity and cell.key in _YEARS]
        yield from (layout for layout in _down(curve, named_so, _CURVE) if _holds_maturities(layout, hints))
    terms = [cell for cell in header if axis.maturity(cell, bare=None) is not None]
    if len(terms) > 1 and fold(hints.variable or "?") not in [cell.key for cell in terms]:
        yield curve
    yield from _unnamed_maturities(curve, bool(hints.maturity))
    if hints.maturity:
        if sum(axis.maturity(cell) is not None for cell in header) > 1 and not header[0].is_numeric:
            yield curve._replace(rank=_LIKELY)
    elif filled > 1:
        alike = [cell for cell in header if cell.text and _LIKE_YEARS.search(cell.key)]
        likely = [layout for layout in _down(base, alike, _LIKELY) if _has_years(layout)]
        if len(likely) > 1:
            names = " or ".join(repr(header[layout.column or 0].text) for layout in likely)
            likely = [layout for layout in likely if "year" in header[layout.column or 0].key]
            if len(likely) != 1:
                raise header[0].error(f"the years may be in {names}. Name their column with `year`.")
        yield from likely
    if not (hints.maturity or header[0].text or any(cell.is_numeric for cell in header)):
        yield from filter(_has_years, _down(base, header[:1], _UNNAMED))


def _positions(layout: Layout) -> list[float]:
    below = layout.head[layout.at + 1 : layout.at + 1 + _BELOW]
    return [value for row in below if (value := layout.position(row[layout.column or 0])) is not None]


def _has_years(layout: Layout) -> bool:
    return layout.rank < _WITHOUT_YEARS and all(1000 <= year < 4000 for year in _positions(layout))


def _holds_maturities(layout: Layout, hints: Hints) -> bool:
    found = _positions(layout)
    return bool(hints.maturity) or (bool(found) and max(found) < 1000 and (len(found) == 1 or len(set(found)) > 1))


def _down(base: Layout, titles: list[Cell], rank: float) -> Iterator[Layout]:
    for title in titles:
        layout = base._replace(column=title.column - 1)
        # "Base year, 2015" above a table looks like a header whose other names are all numbers.
        others = [cell for cell in base.header if cell.text and cell is not title]
        doubt = 0.5 * bool(others and all(re.fullmatch(r"[\d.,/-]+", cell.text) for cell in others))
        yield layout._replace(rank=rank + doubt if _positions(layout) else _WITHOUT_YEARS)


def _along(base: Layout) -> Iterator[Layout]:
    """Yield the wide form, with a column for each year."""
    titles = [cell for cell in base.header if base.position(cell)]
    if titles and any(cell.key == "variable" for cell in base.header):
        yield base
        return
    years = [base.position(cell) or 0 for cell in titles]
    if len(years) < (3 if base.header[0] in titles else 2) or sorted(years) not in (years, years[::-1]):
        return
    below = [base.position(row[titles[0].column - 1]) for row in base.head[base.at + 1 : base.at + 6]]
    # In a row of a long table, the values may happen to look like years.
    if max(years) < 4000 and not all(year and abs(year - years[0]) <= 50 for year in below):
        yield base._replace(rank=_LIKELY)


def _unnamed_maturities(base: Layout, is_stated: bool) -> Iterator[Layout]:
    """Yield a curve whose maturities have no title, such as EIOPA's, where they follow the curve's parameters."""
    below = base.head[base.at + 1 : base.at + 1 + _BELOW]
    for column in range(min(3, len(base.header) - 1)):
        name = base.header[column + 1]
        if name.text and not name.is_numeric and (is_stated or {"llp", "ufr"} <= {row[column].key for row in below}):
            layout = base._replace(column=column, rank=_UNNAMED)
            if _positions(layout):
                yield layout
                return
