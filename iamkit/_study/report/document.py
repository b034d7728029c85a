"""The report of a study: one self-contained HTML page, and its tables and figures as files of their own."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterable
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, as_path
from iamkit._files.spreadsheet import csv_text
from iamkit._study.report.output_files import OutputFiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 200
_MAX_LINKS = 30  # with more sections, the contents name only the parts, and each part lists its own sections
_SHORT_CELL = 32  # characters up to which a cell is not wrapped on a narrow screen
_LONG_CELL = 60  # characters above which a table is laid out as prose on a narrow screen


class Cell(NamedTuple):
    """A cell of a table as it is shown.

    Attributes:
        text: The formatted value.
        style: Its CSS class in `report.html`: "number", "holds", "fails", "code", "short", or empty.
    """

    text: str
    style: str


class _Part(NamedTuple):
    """A part of the page. Each section is a table or a figure, given as the variables that `report.html` reads."""

    title: str
    anchor: str
    paragraphs: tuple[str, ...]
    sections: list[dict[str, object]]


class Report:
    """Collects tables and figures in order, and writes them to a folder. All text is shown as text, never as markup.

    A report locks its folder against other writers until `write`, or until the end of a `with` block. The
    files of the report before it, and cases that `run_cases` is not asked for meanwhile, move to `earlier/`.

    Args:
        out: The folder. It is checked at once, so make the report before any long computation.
        title: The heading of the page.
        introduction: A paragraph below the heading.

    Raises:
        IamkitError: The folder cannot be written to, or another study is writing to it. The methods that write files
            raise it too if the disk refuses one, or if a later report has taken over the folder.
    """

    def __init__(self, out: PathLike, title: str, introduction: str = "") -> None:
        self._folder = as_path(out)
        self._title = title
        self._introduction = introduction
        self._files = OutputFiles(out)
        self._parts: list[_Part] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.release()

    def add_part(self, title: str, *paragraphs: str) -> None:
        """Begin a part of the page, which holds what is added next. The table of contents follows the first part.

        Args:
            title: The heading of the part.
            *paragraphs: The text below the heading.
        """
        self._parts.append(_Part(title, f"part-{len(self._parts) + 1}", paragraphs, sections=[]))

    def add_table(self, name: str, title: str, table: pd.DataFrame, caption: str = "") -> None:
        """Add a table to the page, and write it to `<name>.csv`.

        Args:
            name: The name of the file, without its suffix.
            title: The heading above the table.
            table: The table, whose index is left out. The page shows booleans as "holds" and "fails".
                `table.attrs["units"]` may map columns to units, which the page adds to their headings.
            caption: A note below the heading.

        Raises:
            IamkitError: `name` is not a plain file name of letters, digits, underscores, dots and hyphens.
        """
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(table)
        _check_file_name(name)
        self._files.write(f"{name}.csv", csv_text(table).encode())
        header, rows = format_table(table)
        has_long_cells = any(len(cell.text) > _LONG_CELL for row in rows for cell in row)
        self._add_section(title=title, caption=caption, header=header, rows=rows, prose=has_long_cells)

    def add_figure(self, name: str, title: str, figure: Figure, data: Iterable[xr.Dataset], caption: str = "") -> None:
        """Add a figure to the page, and write `figures/<name>` as PNG and PDF, with the numbers behind it as CSV.

        Args:
            name: The name of the three files, without their suffix.
            title: The heading above the figure.
            figure: The Matplotlib figure. Its layout engine, if it has one, is run once and then removed.
            data: The datasets that the figure shows. The CSV file has a row for each of their values that is not NaN.
            caption: A note below the heading.

        Raises:
            IamkitError: `name` is not a plain file name of letters, digits, underscores, dots and hyphens.
        """
        _check_file_name(name)
        _freeze_layout(figure)
        png = _render(figure, "png")
        self._files.write(f"figures/{name}.png", png)
        self._files.write(f"figures/{name}.pdf", _render(figure, "pdf"))
        self._files.write(f"figures/{name}.csv", csv_text(_long_form(data)).encode())
        image = base64.b64encode(png).decode()
        self._add_section(title=title, caption=caption, image=image, width=round(100 * figure.get_figwidth()))

    def _add_section(self, **section: object) -> None:
        if not self._parts:
            self.add_part("")
        part = self._parts[-1]
        part.sections.append(section | {"anchor": f"{part.anchor}-{len(part.sections) + 1}"})

    def write(self) -> Path:
        """Write `report.html`, and unlock the folder.

        Returns:
            The path of the page.
        """
        template = resources.files("iamkit._study.report").joinpath("report.html").read_text(encoding="utf-8")
        section_count = sum(len(part.sections) for part in self._parts)
        page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
            title=self._title,
            introduction=self._introduction,
            parts=self._parts,
            brief=len(self._parts) == 1 or section_count <= _MAX_LINKS,
            version=metadata.version("iamkit"),
        )
        self._files.write("report.html", page.encode())
        self._files.finish()
        return self._folder / "report.html"


def _freeze_layout(figure: Figure) -> None:
    """Run a figure's layout engine once and remove it. With any engine, each `savefig` would draw the figure twice."""
    engine = figure.get_layout_engine()
    if engine is None:
        return
    original_dpi = figure.dpi
    figure.dpi = _DPI
    engine.execute(figure)
    figure.dpi = original_dpi
    figure.set_layout_engine(None)


def _render(figure: Figure, file_format: str) -> bytes:
    """Return the bytes of a figure's file. A PDF gets no date, so that an unchanged figure is an unchanged file."""
    file_metadata = {"CreationDate": None} if file_format == "pdf" else None
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=_DPI, metadata=file_metadata)
    return buffer.getvalue()


def _check_file_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise IamkitError(f"{name!r} cannot name a file of the report. Use letters, digits and underscores.")


def _long_form(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    """Return a table with a row for each value: its coordinates, then the columns `variable`, `unit` and `value`."""
    frames = []
    for data in datasets:
        for name, array in data.reset_coords(drop=True).data_vars.items():
            frame = array.to_dataframe("value").reset_index() if array.ndim else pd.DataFrame({"value": [array.item()]})
            frames.append(frame.dropna(subset="value").assign(variable=name, unit=array.attrs.get("units", "")))
    table = pd.concat(frames)
    last_columns = ["variable", "unit", "value"]
    coordinates = [column for column in table if column not in last_columns]
    return table[coordinates + last_columns]


def format_table(table: pd.DataFrame) -> tuple[list[Cell], list[list[Cell]]]:
    """Return the header and the rows of a table as text, for the page and for the terminal."""
    units = table.attrs.get("units", {})
    header = []
    whole_number_columns = []
    for name in table:
        column = table[name]
        holds_floats = column.dtype.kind == "f"
        heading = f"{name} ({units[name]})" if name in units else str(name)
        header.append(Cell(heading, "number" if holds_floats else ""))
        whole_number_columns.append(holds_floats and bool((column.dropna() % 1 == 0).all()))
    rows = [list(map(_format_cell, row, whole_number_columns)) for row in table.itertuples(index=False)]
    return header, rows


def _format_cell(value: object, in_whole_number_column: bool) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell("holds", "holds") if value else Cell("fails", "fails")
    if isinstance(value, float):
        return Cell(_format_float(value, in_whole_number_column), "number")
    text = str(value)
    if "\n  " in text:  # indented lines, as in a printed scenario
        return Cell(text, "code")
    return Cell(text, "short" if len(text) <= _SHORT_CELL else "")


def _format_float(value: float, in_whole_number_column: bool) -> str:
    if np.isnan(value):
        return "–"
    if in_whole_number_column:
        return f"{value:.0f}"
    return f"{value:.1f}" if abs(value) >= 1e4 else f"{value:.3f}"
