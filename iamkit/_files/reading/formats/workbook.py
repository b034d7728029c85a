"""Workbooks (xlsx, xls and ods), read by calamine."""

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
from iamkit._files.reading.cells import HEAD_ROWS, Cell, Row, check_size, clean, fold, has_content
from iamkit._files.reading.formats.workbook_styles import Ods, Styles, Xls, Xlsx

_MAX_SPARSE_CELLS = 10**7  # calamine stores the whole rectangle up to the last value
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^]]*\]')


class Worksheet:
    delimiter: str | None = None

    def __init__(self, name: str, title: str, book: CalamineWorkbook, styles: Styles) -> None:
        self.name, self.title, self.styles = name, title, styles
        rows = enumerate(book.get_sheet_by_name(title).to_python(skip_empty_area=False), 1)
        filled = {number: row for number, row in rows if row.count("") < len(row)}
        self.values = pd.DataFrame(list(filled.values()), index=list(filled), dtype=object)

    def head(self) -> list[Row]:
        rows = max(30, min(HEAD_ROWS, 4 * HEAD_ROWS // max(1, self.values.shape[1])))
        return self.cells(self.values.head(rows))

    def columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        return self.values.loc[header[0].row + 1 :, list(columns)].map(_text)

    def frame(self, rows: Sequence[int]) -> pd.DataFrame:
        return self.values.loc[list(rows)]

    def cells(self, frame: pd.DataFrame) -> list[Row]:
        with _reading(self.name):
            codes = self.styles.formats(self.title, set(frame.index))
        rows = (
            [Cell(self.name, row, k, *_shown(value, codes.get((row, k), ""))) for k, value in enumerate(values, 1)]
            for row, values in zip(frame.index.tolist(), frame.to_numpy().tolist(), strict=True)
        )
        return list(filter(has_content, rows))

    def warn_of_names(self) -> None:
        """A workbook states its encoding."""


@contextmanager
def worksheets(path: Path, sheet: str | None) -> Iterator[list[Worksheet]]:
    """Open the named sheet, or all of them."""
    with ExitStack() as stack:
        with _reading(path):
            styles = _styles(path, stack)
            if isinstance(styles, Ods):  # calamine loads all its sheets on opening
                for title in styles.extents:
                    _check_extent(f"{path}, sheet {title}", *styles.extent(title))
            book = stack.enter_context(CalamineWorkbook.from_filelike(stack.enter_context(path.open("rb"))))
            titles = [about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
            chosen = [title for title in titles if title == sheet]
            chosen = chosen or [title for title in titles if sheet is None or fold(title) == fold(sheet)]
            if sheet is not None and not chosen:
                raise IamkitError.unknown("sheet", sheet, titles, str(path))
            names = {title: f"{path}, sheet {title}" if len(titles) > 1 else str(path) for title in chosen}
            for title, name in names.items():
                _check_extent(name, *styles.extent(title))
            sheets = [Worksheet(name, title, book, styles) for title, name in names.items()]
        yield sheets


def _styles(path: Path, stack: ExitStack) -> Styles:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return Xls(path)
    archive = stack.enter_context(zipfile.ZipFile(path))
    check_size(path, sum(part.file_size for part in archive.infolist()), "unpacks to")
    if "content.xml" in archive.namelist():
        return Ods(archive)
    if "xl/workbook.xml" not in map(str.casefold, archive.namelist()):
        raise IamkitError(f"{path} is an archive, but no xlsx or ods workbook. Unpack it, or save it as xlsx or CSV.")
    return Xlsx(archive)


def _check_extent(name: str, height: int, width: int, stored: int) -> None:
    if height * width > max(_MAX_SPARSE_CELLS, 20 * stored):
        raise IamkitError(
            f"{name} has values as far as row {height} and column {width}, and is nearly empty between them. "
            f"The limit for such a sheet is {_MAX_SPARSE_CELLS:,} cells. Delete the stray values."
        )


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except (IamkitError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise IamkitError(f"Cannot read {name} as a workbook: {error}. Save it again, or as CSV.") from None


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _shown(value: object, code: str) -> tuple[str, float | None]:
    """Return a cell's text and number as its format shows them, but unrounded."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        is_error = value == "" and re.fullmatch(r"#N/A|#[A-Z][A-Z/0]+[!?]", code)
        return code if is_error else clean(str(value)), None
    bare = _LITERAL.sub("", code)
    if "%" in bare:
        return f"{100 * value:.15g}%", float(f"{100 * value:.15e}")
    suffix = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(code.split(";")[0])).strip()
    if "%" in suffix:
        return _text(value) + "%", value
    # A comma after the digits shows thousands, so the text is then not the unit of the stored number.
    if re.search("[A-Za-z]{2}", suffix) and not re.search(r",(?![#0?])", bare) and is_unit(suffix):
        return f"{_text(value)} {suffix}", value
    return _text(value), value
