"""Workbooks (xlsx, xls and ods), whose values the library calamine reads."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum

from iamkit._basics.errors import IamkitError
from iamkit._basics.units.convert import is_unit
from iamkit._files.reading.cells import HEAD_ROWS, Cell, Row, check_size, clean, has_content, name_key
from iamkit._files.reading.formats.workbook_styles import Extent, OdsStyles, Styles, XlsStyles, XlsxStyles

_MAX_SPARSE_CELLS = 10**7  # calamine stores the whole rectangle up to the last value
# The parts of a number format that do not stand for digits: "quoted" and \escaped text, padding, and [colours].
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^]]*\]')
_ERROR_VALUE = re.compile(r"#N/A|#[A-Z][A-Z/0]+[!?]")


class Worksheet:
    """One sheet of a workbook, held in memory. It implements `Sheet`.

    Attributes:
        name: What messages call the sheet.
        title: The sheet's name within the workbook.
    """

    delimiter = None

    def __init__(self, name: str, title: str, book: CalamineWorkbook, styles: Styles) -> None:
        self.name = name
        self.title = title
        self.styles = styles
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        filled = {number: row for number, row in enumerate(rows, 1) if row.count("") < len(row)}
        self.values = pd.DataFrame(list(filled.values()), index=list(filled), dtype=object)

    def head(self) -> list[Row]:
        width = max(1, self.values.shape[1])
        row_count = max(30, min(HEAD_ROWS, 4 * HEAD_ROWS // width))  # fewer rows of a wide sheet
        return self.to_cells(self.values.head(row_count))

    def read_columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        return self.values.loc[header[0].row + 1 :, list(columns)].map(_as_text)

    def read_rows(self, rows: Sequence[int]) -> pd.DataFrame:
        return self.values.loc[list(rows)]

    def to_cells(self, frame: pd.DataFrame) -> list[Row]:
        with _explain_failures(self.name):
            formats = self.styles.formats(self.title, set(frame.index))
        rows = []
        for row, values in zip(frame.index.tolist(), frame.to_numpy().tolist(), strict=True):
            cells = []
            for column, value in enumerate(values, 1):
                text, number = _as_displayed(value, formats.get((row, column), ""))
                cells.append(Cell(self.name, row, column, text, number))
            if has_content(cells):
                rows.append(cells)
        return rows

    def warn_if_encoding_guessed(self) -> None:
        """Do nothing, since a workbook states its encoding."""


@contextmanager
def open_worksheets(path: Path, sheet: str | None) -> Iterator[list[Worksheet]]:
    """Open the named sheet, or all of them."""
    with ExitStack() as stack:
        with _explain_failures(path):
            styles = _open_styles(path, stack)
            if isinstance(styles, OdsStyles):  # calamine loads all sheets of an ods file on opening
                for title, extent in styles.extents.items():
                    _check_extent(f"{path}, sheet {title}", extent)
            file = stack.enter_context(path.open("rb"))
            book = stack.enter_context(CalamineWorkbook.from_filelike(file))
            titles = [metadata.name for metadata in book.sheets_metadata if metadata.typ == SheetTypeEnum.WorkSheet]
            chosen = titles if sheet is None else _matching_titles(path, titles, sheet)
            names = {title: f"{path}, sheet {title}" if len(titles) > 1 else str(path) for title in chosen}
            for title, name in names.items():
                _check_extent(name, styles.extent(title))
            sheets = [Worksheet(name, title, book, styles) for title, name in names.items()]
        yield sheets


def _matching_titles(path: Path, titles: list[str], sheet: str) -> list[str]:
    """Return the title that is exactly `sheet`, or else those that differ from it only in case and spacing."""
    if sheet in titles:
        return [sheet]
    matching = [title for title in titles if name_key(title) == name_key(sheet)]
    if not matching:
        raise IamkitError.unknown("sheet", sheet, titles, str(path))
    return matching


def _open_styles(path: Path, stack: ExitStack) -> Styles:
    """Return the reader of styles that fits the file's content. `stack` closes what is opened."""
    with path.open("rb") as file:
        is_zip_archive = file.read(2) == b"PK"
    if not is_zip_archive:
        return XlsStyles(path)
    archive = stack.enter_context(zipfile.ZipFile(path))
    check_size(path, sum(part.file_size for part in archive.infolist()), "unpacks to")
    if "content.xml" in archive.namelist():
        return OdsStyles(archive)
    if "xl/workbook.xml" not in map(str.casefold, archive.namelist()):
        raise IamkitError(f"{path} is an archive, but no xlsx or ods workbook. Unpack it, or save it as xlsx or CSV.")
    return XlsxStyles(archive)


def _check_extent(name: str, extent: Extent) -> None:
    """Refuse a sheet on which a stray value far from the table would make calamine fill the memory."""
    if extent.height * extent.width > max(_MAX_SPARSE_CELLS, 20 * extent.stored_cells):
        raise IamkitError(
            f"{name} has values as far as row {extent.height} and column {extent.width}, and is nearly empty between "
            f"them. The limit for such a sheet is {_MAX_SPARSE_CELLS:,} cells. Delete the stray values."
        )


@contextmanager
def _explain_failures(name: str | Path) -> Iterator[None]:
    """Turn any failure to read a workbook into an error that names the file."""
    try:
        yield
    except (IamkitError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise IamkitError(f"Cannot read {name} as a workbook: {error}. Save it again, or as CSV.") from None


def _as_text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _as_displayed(value: object, number_format: str) -> tuple[str, float | None]:
    """Return a cell's text and number as its format shows them, but unrounded: 0.015 as "0%" is "1.5%" and 1.5."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        # calamine reads an error such as #REF! as empty, and `Styles.formats` has it in place of a format.
        if value == "" and _ERROR_VALUE.fullmatch(number_format):
            return number_format, None
        return clean(str(value)), None
    placeholders = _LITERAL.sub("", number_format)
    if "%" in placeholders:
        return f"{100 * value:.15g}%", float(f"{100 * value:.15e}")
    format_if_positive = number_format.split(";")[0]
    suffix = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(format_if_positive)).strip()
    if "%" in suffix:
        return _as_text(value) + "%", value
    # A comma after the digits shows thousands, so the suffix is then not the unit of the stored number.
    if re.search("[A-Za-z]{2}", suffix) and not re.search(r",(?![#0?])", placeholders) and is_unit(suffix):
        return f"{_as_text(value)} {suffix}", value
    return _as_text(value), value
