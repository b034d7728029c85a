"""Reads what calamine does not tell of a workbook: how far its cells reach, and their number formats."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol
from xml.etree import ElementTree

Formats = dict[tuple[int, int], str]
"""Excel's format codes, such as "0.00%", by row and column from 1. A cell with an error has that, such as "#REF!"."""


class Extent(NamedTuple):
    """The last row and the last column that hold a value, and roughly how many cells the sheet stores."""

    height: int
    width: int
    stored_cells: int


class Styles(Protocol):
    """The extents and number formats of a workbook's sheets, by their titles."""

    def extent(self, sheet: str) -> Extent:
        """Return how far the values of a sheet reach."""

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        """Return the number formats in the given rows."""


class XlsxStyles:
    """The styles of an xlsx file (Office Open XML).

    For speed, regular expressions scan a sheet's XML row by row, and look at single cells only in the rows asked for.
    """

    _ROW_START = re.compile(rb"<(?:\w+:)?row\b")
    # The groups are a cell's attributes and, if its content starts with #, that content.
    _CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)>(?=(?:[^#>]*>){0,3}?(#[^<]*)<|)")
    # The group is the attributes of a row's last cell with content.
    _LAST_FILLED_CELL = re.compile(rb".*<(?:\w+:)?c\b([^>]*)(?<!/)>(?!\s*</)", re.DOTALL)
    _BYTES_PER_CELL = 30  # roughly

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._part_names = {name.casefold(): name for name in archive.namelist()}
        self._sheet_parts = self._read_sheet_parts()
        self._format_by_style = self._read_formats()

    def extent(self, sheet: str) -> Extent:
        height = width = byte_count = 0
        for row, xml in self._rows(sheet):
            if last_cell := self._LAST_FILLED_CELL.match(xml):
                column = _column_number(last_cell[1]) or len(self._CELL.findall(xml))
                height = max(height, row)
                width = max(width, column)
                byte_count += len(xml)
        return Extent(height, width, byte_count // self._BYTES_PER_CELL)

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        formats = {}
        last_row = max(rows, default=0)
        for row, xml in self._rows(sheet):
            if row > last_row:
                break
            if row not in rows:
                continue
            column = 0
            for attributes, error in self._CELL.findall(xml):
                column = _column_number(attributes) or column + 1
                style = int(_attribute(b"s", attributes) or 0)
                if _attribute(b"t", attributes) == b"e":  # the cell's type is "error"
                    formats[row, column] = error.decode() or "#VALUE!"
                elif style < len(self._format_by_style):
                    formats[row, column] = self._format_by_style[style]
        return formats

    def _read_sheet_parts(self) -> dict[str | None, str]:
        """Return the path within the archive of each sheet, by its title."""
        relationships = self._parse_part("xl/_rels/workbook.xml.rels")
        targets = {relationship.get("Id"): relationship.get("Target", "") for relationship in relationships}
        parts = {}
        for sheet in self._parse_part("xl/workbook.xml").iterfind(".//{*}sheet"):
            for attribute, value in sheet.items():
                if attribute.endswith("}id") and value in targets:
                    absolute_path = posixpath.normpath(posixpath.join("/xl", targets[value]))
                    parts[sheet.get("name")] = absolute_path[1:]
        return parts

    def _read_formats(self) -> list[str]:
        """Return the number format of each cell style. Of the built-in formats, only percentages matter."""
        if "xl/styles.xml" not in self._part_names:
            return []
        styles = self._parse_part("xl/styles.xml")
        format_by_id = {"9": "0%", "10": "0.00%"}
        for element in styles.iterfind("{*}numFmts/{*}numFmt"):
            format_by_id[element.attrib["numFmtId"]] = element.get("formatCode", "")
        return [format_by_id.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]

    def _parse_part(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(self._part_names[part]))

    def _rows(self, sheet: str) -> Iterator[tuple[int, bytes]]:
        """Yield the number of each row, and its XML from the attributes of its opening tag on."""
        number = 0
        incomplete = b""  # the last piece of a block, which may go on in the next
        is_past_preamble = False
        with self._archive.open(self._part_names[self._sheet_parts[sheet].casefold()]) as file:
            while True:
                block = file.read(2**20)
                pieces = self._ROW_START.split(incomplete + block)
                incomplete = pieces.pop() if block else b""
                for xml in pieces:
                    if is_past_preamble:
                        opening_tag = xml[: xml.find(b">")]
                        number = int(_attribute(b"r", opening_tag) or number + 1)
                        yield number, xml
                    is_past_preamble = True
                if not block:
                    return


def _attribute(name: bytes, tag: bytes) -> bytes:
    """Return the value of an attribute in an XML tag, which is empty if the tag lacks it."""
    match = re.search(rb"\s" + name + rb"""\s*=\s*["'](\w*)""", tag)
    return match[1] if match else b""


def _column_number(tag: bytes) -> int:
    """Return the column that a cell's tag refers to, such as 27 for r="AA5", or 0 if it names none."""
    number = 0
    for letter in _attribute(b"r", tag).rstrip(b"0123456789").upper():
        number = 26 * number + letter - ord("A") + 1
    return number


class _FormattedRange(NamedTuple):
    rows: range
    columns: range
    number_format: str


class OdsStyles:
    """The styles of an ods file (OpenDocument). A cell stores the text it shows, from which its format is inferred."""

    _TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
    _OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.extents: dict[str, Extent] = {}
        self._ranges: dict[str, list[_FormattedRange]] = {}
        last_row = height = width = stored_cells = 0
        ranges: list[_FormattedRange] = []
        with archive.open("content.xml") as file:
            # An element arrives when it ends, so a sheet comes after its rows.
            for _, element in ElementTree.iterparse(file):
                if element.tag == self._TABLE + "table-row":
                    rows = self._span(element, "rows", last_row)
                    last_column = 0
                    for cell in element:
                        columns = self._span(cell, "columns", last_column)
                        last_column = columns[-1]
                        if cell.get(self._OFFICE + "value-type"):
                            height = rows[-1]
                            width = max(width, last_column)
                            stored_cells += 1
                            if number_format := self._infer_format(cell):
                                ranges.append(_FormattedRange(rows, columns, number_format))
                    last_row = rows[-1]
                    element.clear()
                elif element.tag == self._TABLE + "table":
                    title = element.get(self._TABLE + "name", "")
                    self.extents[title] = Extent(height, width, stored_cells)
                    self._ranges[title] = ranges
                    last_row = height = width = stored_cells = 0
                    ranges = []

    def extent(self, sheet: str) -> Extent:
        return self.extents[sheet]

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        formats = {}
        for cells in self._ranges[sheet]:
            for row in cells.rows:
                if row in rows:
                    for column in cells.columns:
                        formats[row, column] = cells.number_format
        return formats

    def _span(self, element: ElementTree.Element, direction: str, previous: int) -> range:
        """Return the "rows" or "columns" after `previous` that an element covers. Equal neighbours are stored once."""
        repeats = int(element.get(f"{self._TABLE}number-{direction}-repeated", 1))
        return range(previous + 1, previous + 1 + repeats)

    def _infer_format(self, cell: ElementTree.Element) -> str:
        """Return a format code that gives the cell's percent sign or unit, its error, or "" if it shows none."""
        value_type = cell.get(self._OFFICE + "value-type")
        if value_type == "percentage":
            return "0%"
        text = "".join(text for paragraph in cell.iterfind("{*}p") for text in paragraph.itertext())
        if re.fullmatch(r"#[A-Z/0]+[!?]", text):
            return text
        if value_type != "float":
            return ""
        match = re.fullmatch(r"\W?(\d+(?:[.,]\d+)?)\s*([^\d\s.,].*)", text)
        if not match:
            return ""
        digits, suffix = match.groups()
        shown = float(digits.replace(",", "."))
        stored = abs(float(cell.get(self._OFFICE + "value", 0)))
        if "%" in suffix and abs(shown - 100 * stored) < abs(shown - stored):
            return "0%"
        # If the format scales the number, the suffix is not the unit of the stored one.
        return f'0"{suffix}"' if abs(shown - stored) <= 0.5 else ""


class XlsStyles:
    """The styles of an xls file (Excel 97 to 2003), which the library xlrd reads."""

    def __init__(self, path: Path) -> None:
        import xlrd

        self._book = xlrd.open_workbook(path, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        self._error_type = xlrd.XL_CELL_ERROR
        self._error_texts = xlrd.error_text_from_code

    def extent(self, sheet: str) -> Extent:
        worksheet = self._book.sheet_by_name(sheet)
        height = width = 1
        stored_cells = 0
        for row in range(worksheet.nrows):
            filled_columns = [column for column, value in enumerate(worksheet.row_values(row), 1) if value != ""]
            if filled_columns:
                height = row + 1
                width = max(width, filled_columns[-1])
                stored_cells += len(filled_columns)
        return Extent(height, width, stored_cells)

    def formats(self, sheet: str, rows: Collection[int]) -> Formats:
        worksheet = self._book.sheet_by_name(sheet)
        formats = {}
        for row in rows:
            for column, cell in enumerate(worksheet.row(row - 1), 1):
                if cell.ctype == self._error_type:
                    formats[row, column] = self._error_texts[cell.value]
                    continue
                style = self._book.xf_list[cell.xf_index]
                if number_format := self._book.format_map.get(style.format_key):
                    formats[row, column] = number_format.format_str or ""
        return formats
