"""The cells of a user's table, and the numbers in them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, read_text

_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


class Cell(NamedTuple):
    file: str
    row: int
    column: int
    text: str

    @property
    def key(self) -> str:
        return fold(self.text)

    def error(self, message: str) -> IamkitError:
        return IamkitError(f"{self.file}, row {self.row}, column {self.column}: {message}")


Rows = list[list[Cell]]


def _plain(text: str) -> str:
    """Replace wide digits and special spaces, and drop invisible characters."""
    return re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", text))


def fold(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", _plain(name)).strip().casefold()


def _clean(text: str) -> str:
    text = unicodedata.normalize("NFC", text).strip("\u200b\u200e\u200f\ufeff")
    return re.sub(r'^="(.*)"$', r"\1", text.strip()).removeprefix("'").strip()


def readings(path: PathLike, encoding: str | None) -> Iterator[Rows]:
    """Yield the file's rows for each delimiter or sheet that it might use. Empty rows and comments are left out."""
    for numbered in _sheets(path) if Path(path).suffix.lower() == ".xlsx" else _delimited(path, encoding):
        rows = [[Cell(str(path), row, k, _clean(text)) for k, text in enumerate(texts, 1)] for row, texts in numbered]
        yield [row for row in rows if any(cell.text for cell in row) and not row[0].text.startswith("#")]


def _delimited(path: PathLike, encoding: str | None) -> Iterator[list[tuple[int, list[str]]]]:
    text = read_text(path, encoding, has_names=False)
    for delimiter in ";\t,|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise IamkitError(f"{path}, row {reader.line_num}: {error}. Check its quotation marks.") from None


def _sheets(path: PathLike) -> Iterator[list[tuple[int, list[str]]]]:
    from openpyxl import load_workbook

    try:
        workbook = load_workbook(path, data_only=True)
    except Exception as error:
        raise IamkitError(f"Cannot read {path} as a workbook: {error}. Check the path, or save it as CSV.") from None

    def text(value: object, number_format: str) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else str(value)
        # Scientific notation leaves no doubt about the decimal mark.
        return (
            f"{100 * value:.15e}%" if "%" in number_format else str(int(value)) if value % 1 == 0 else f"{value:.17e}"
        )

    for sheet in workbook.worksheets:
        yield [(row[0].row, [text(cell.value, cell.number_format) for cell in row]) for row in sheet.iter_rows()]


def _digits(cell: Cell) -> str:
    text = re.sub(r"^[\u2212\u2013]", "-", _plain(cell.text).removesuffix("%").strip())
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def decimal_mark(cells: Sequence[Cell], large: bool) -> str:
    """Find the decimal mark. `large` says that values may run into thousands, which makes 1,234 ambiguous."""
    proofs: dict[str, Cell] = {}
    doubts: dict[str, Cell] = {}
    for cell in cells:
        text = _digits(cell)
        if (marks := re.findall("[.,]", text)) and _NUMBER.fullmatch(re.sub("[.,]", "", text)):
            if len(marks) == 1 and large and re.fullmatch(_GROUPED % "[.,]", text):
                doubts.setdefault(marks[0], cell)
            elif marks.count(marks[-1]) == 1:
                proofs.setdefault(marks[-1], cell)
    if len(proofs) > 1:
        first, second = proofs.values()
        raise second.error(f"{second.text!r} has another decimal mark than {first.text!r} in row {first.row}. Use one.")
    if not proofs and "," in doubts:
        raise doubts[","].error(
            f'the comma in {doubts[","].text!r} may mark decimals or thousands. Pass decimal="," or ".".'
        )
    return next(iter(proofs), ".")


def number(cell: Cell, decimal: str) -> float | None:
    """Return the number in a cell, without regard to a percent sign, or None."""
    text, grouping = _digits(cell), "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if re.fullmatch(_GROUPED % re.escape(grouping), whole):
        whole = whole.replace(grouping, "")
    text = whole + "." * bool(mark) + fraction
    return float(text) if grouping not in whole and _NUMBER.fullmatch(text) and abs(float(text)) < 1e300 else None


def year(cell: Cell) -> float | None:
    text = _plain(cell.text)
    return float(text.replace(",", ".")) if re.fullmatch(r"\d{4}(?:[.,]\d+)?", text, re.ASCII) else None
