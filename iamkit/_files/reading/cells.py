"""The cells of a user's table, and the interface that every file format offers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from iamkit._basics.errors import IamkitError

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 5 * 10**9
HEAD_ROWS = 1000  # the header is sought among this many rows
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "-", "..", "...", "\u2026", ":", "\u2013", "\u2014")
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #REF!

_STARTS_LIKE_NUMBER = re.compile(r"\W{0,2}\d")
_INVISIBLE = re.compile("[\u200b-\u200f\ufeff]")


class Cell(NamedTuple):
    """A cell and its location.

    Attributes:
        file: The name of the file, with the sheet if the file has several.
        row: The number of the row, counted from 1.
        column: The number of the column, counted from 1.
        text: The content, as a spreadsheet program would show it.
        stored_number: The number that a workbook stores for the cell, which needs no parsing. None for text.
    """

    file: str
    row: int
    column: int
    text: str
    stored_number: float | None = None

    @property
    def key(self) -> str:
        """The text in the form in which names are compared."""
        return name_key(self.text)

    @property
    def is_missing(self) -> bool:
        return self.text.casefold() in MISSING

    @property
    def is_numeric(self) -> bool:
        """Whether the text starts like a number."""
        return bool(_STARTS_LIKE_NUMBER.match(self.text))

    @property
    def location(self) -> str:
        return f"{self.file}, row {self.row}, column {self.column}"

    def error(self, message: str) -> IamkitError:
        """Return an error whose message starts with the cell's location."""
        return IamkitError(f"{self.location}: {message}")


Row = list[Cell]


class Sheet(Protocol):
    """A sheet of a workbook, or a text file split at one delimiter.

    Its data frames are indexed by row number, counted from 1, and by column index, counted from 0.
    """

    name: str

    @property
    def delimiter(self) -> str | None:
        """The delimiter of a text file, and None for a workbook."""

    def head(self) -> list[Row]:
        """Return the first rows, of equal length, without comments and empty rows."""

    def read_columns(self, columns: Sequence[int], header: Row) -> pd.DataFrame:
        """Return the text of a few columns, in all rows below the header."""

    def read_rows(self, rows: Sequence[int]) -> pd.DataFrame:
        """Return the rows with the given numbers, as they are stored."""

    def to_cells(self, frame: pd.DataFrame) -> list[Row]:
        """Return the cells of a frame from `read_rows`, without comments and empty rows."""

    def warn_if_encoding_guessed(self) -> None:
        """Warn that names may look wrong, if the file's encoding had to be guessed."""


def normalize_unicode(text: str) -> str:
    """Replace wide digits and special spaces (Unicode form NFKC), and drop invisible characters."""
    if text.isascii():
        return text
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))


def name_key(name: str) -> str:
    """Return the form in which names are compared: in lower case, with one space for spaces, `_` and `-`."""
    words = normalize_unicode(name).replace("_", " ").replace("-", " ").split()
    return " ".join(words).casefold()


def clean(text: str) -> str:
    """Strip spaces and the marks with which spreadsheets keep a number as text."""
    text = unicodedata.normalize("NFC", text).strip("\u200b\u200e\u200f\ufeff").strip()
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return text.removeprefix("'").strip()


def has_content(row: Row) -> bool:
    """Return whether a row is neither empty nor a comment."""
    return any(cell.text for cell in row) and not COMMENT.match(row[0].text)


def count_filled(row: Row) -> int:
    """Return the number of cells that hold text."""
    return sum(bool(cell.text) for cell in row)


def check_size(name: object, size: int, verb: str = "has") -> None:
    """Refuse a file whose `size`, in bytes, is above the limit."""
    if size > MAX_BYTES:
        raise IamkitError(
            f"{name} {verb} {size / 1e9:.1f} GB, and the limit for a table is {MAX_BYTES / 1e9:g} GB. "
            "Split it, or download fewer variables."
        )
