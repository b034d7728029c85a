"""Figures, their numbers, and one self-contained page."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterable
from importlib import metadata, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from iamkit._basics.errors import IamkitError
from iamkit._files.disk import PathLike, as_path
from iamkit._files.spreadsheet import csv_text
from iamkit._study.report.output_files import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 200
_MOST_LINKS = 30  # with more, the contents name the parts, and each part lists what it holds
_SENTENCE = 60  # characters


class Report:
    """Collects tables and figures in order, and writes them to a folder. All text is shown as text, never as markup.

    A report holds its folder against other writers until `write`, or until the end of a `with` block. The
    files of the report before it, and cases that `run_cases` is not asked for meanwhile, move to `earlier/`.

    Args:
        out: The folder. It is checked at once, so make the report before any long computation.
        title: The heading of the page.
        introduction: A paragraph below it.
    """

    def __init__(self, out: PathLike, title: str, introduction: str = "") -> None:
        self._folder, self._title, self._introduction = as_path(out), title, introduction
        self._outputs = Outputs(out)
        self._parts: list[dict[str, Any]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._outputs.release()

    def add_part(self, title: str, *paragraphs: str) -> None:
        """Begin a part of the page, which holds what is added next. The contents follow the first part."""
        anchor = f"part-{len(self._parts) + 1}"
        self._parts.append({"title": title, "anchor": anchor, "paragraphs": paragraphs, "sections": []})

    def add_table(self, name: str, title: str, table: pd.DataFrame, caption: str = "") -> None:
        """Add a table, and write `<name>.csv`. Booleans are shown as "holds" and "fails".

        `table.attrs["units"]` may map columns to the units that their heads then show.
        """
        table = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
        self._outputs.write(f"{_checked(name)}.csv", csv_text(table).encode())
        header, rows = format_table(table)
        prose = any(len(text) > _SENTENCE for row in rows for text, _ in row)
        self._add(title=title, caption=caption, header=header, rows=rows, prose=prose)

    def add_figure(self, name: str, title: str, figure: Figure, data: Iterable[xr.Dataset], caption: str = "") -> None:
        """Add a figure, and write `figures/<name>` as PNG and PDF, with the datasets behind it as CSV."""
        stem, files = f"figures/{_checked(name)}", {"png": io.BytesIO(), "pdf": io.BytesIO()}
        _lay_out(figure)
        for suffix, file in files.items():
            # Without a date, an unchanged figure is an unchanged file.
            figure.savefig(file, format=suffix, dpi=_DPI, metadata={"CreationDate": None} if suffix == "pdf" else None)
            self._outputs.write(f"{stem}.{suffix}", file.getvalue())
        self._outputs.write(f"{stem}.csv", csv_text(_long_form(data)).encode())
        image = base64.b64encode(files["png"].getvalue()).decode()
        self._add(title=title, caption=caption, image=image, width=round(100 * figure.get_figwidth()))

    def _add(self, **section: Any) -> None:
        if not self._parts:
            self.add_part("")
        part = self._parts[-1]
        part["sections"].append(section | {"anchor": f"{part['anchor']}-{len(part['sections']) + 1}"})

    def write(self) -> Path:
        """Write `report.html`, and return its path."""
        template = resources.files("iamkit._study.report").joinpath("report.html").read_text(encoding="utf-8")
        page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
            title=self._title,
            introduction=self._introduction,
            parts=self._parts,
            brief=len(self._parts) == 1 or sum(len(part["sections"]) for part in self._parts) <= _MOST_LINKS,
            version=metadata.version("iamkit"),
        )
        self._outputs.write("report.html", page.encode())
        self._outputs.finish()
        return self._folder / "report.html"


def _lay_out(figure: Figure) -> None:
    """Place everything once. With a layout engine, even an idle one, each `savefig` would draw the figure twice."""
    if engine := figure.get_layout_engine():
        dpi, figure.dpi = figure.dpi, _DPI
        engine.execute(figure)
        figure.dpi = dpi
        figure.set_layout_engine(None)


def _checked(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise IamkitError(f"{name!r} cannot name a file of the report. Use letters, digits and underscores.")
    return name


def _long_form(datasets: Iterable[xr.Dataset]) -> pd.DataFrame:
    frames = []
    for name, array in (item for data in datasets for item in data.reset_coords(drop=True).data_vars.items()):
        frame = array.to_dataframe("value").reset_index() if array.ndim else pd.DataFrame({"value": [array.item()]})
        frames.append(frame.dropna(subset="value").assign(variable=name, unit=array.attrs.get("units", "")))
    table, last = pd.concat(frames), ["variable", "unit", "value"]
    return table[[*(column for column in table if column not in last), *last]]


def format_table(table: pd.DataFrame) -> tuple[list[tuple[str, str]], list[list[tuple[str, str]]]]:
    """Return the header and the rows as text, each with its kind."""

    def cell(value: Any, whole: bool) -> tuple[str, str]:
        if isinstance(value, bool | np.bool_):
            return ("holds", "holds") if value else ("fails", "fails")
        if isinstance(value, float):
            digits = 0 if whole else 1 if abs(value) >= 1e4 else 3
            return "–" if np.isnan(value) else f"{value:.{digits}f}", "number"
        return str(value), "code" if "\n  " in str(value) else "short" if len(str(value)) <= 32 else ""

    units = table.attrs.get("units", {})
    header = [
        (f"{name} ({units[name]})" if name in units else str(name), "number" * (table[name].dtype.kind == "f"))
        for name in table
    ]
    whole = [
        kind != "" and bool((table[name].dropna() % 1 == 0).all())
        for name, (_, kind) in zip(table, header, strict=True)
    ]
    return header, [list(map(cell, row, whole)) for row in table.itertuples(index=False)]
