"""What the user takes away: the data, the Python and the study file."""

import io
from collections.abc import Callable, Sequence

import panel as pn

from iamkit import IamkitError, IamkitWarning, collect_warnings
from iamkit_explorer._as_python import as_python
from iamkit_explorer._as_study import as_study
from iamkit_explorer._literals import UnwritableError
from iamkit_explorer._page.parts import box, button, styled, text
from iamkit_explorer._series import Series
from iamkit_explorer._session import View


class Outputs:
    """They describe the plots, also while the settings are ahead of those."""

    def __init__(self) -> None:
        self._series: Series | None = None
        self._python, self._study = (
            pn.widgets.TextAreaInput(rows=9, max_length=10**8, disabled=True, **styled("code", name))
            for name in ("python", "study")
        )
        data = _download("Download the data", "data.csv", self._table)
        study = _download("Download the study file", "study.toml", lambda: self._study.value or "")
        self.layout = box(
            "outputs",
            box("output", text("heading", "<h2>In Python</h2>"), self._python, box("bar", _copy(self._python), data)),
            box("output", text("heading", "<h2>As a study</h2>"), self._study, box("bar", _copy(self._study), study)),
        )

    def take(self, view: View, series: Series | None, figures: Sequence[str]) -> None:
        self._view, self._series, self._figures = view, series, figures

    def show(self) -> None:
        self._python.value = _written("Python", lambda: as_python(self._view))
        self._study.value = _written("A study file", lambda: as_study(self._view, self._figures))

    def _table(self) -> str:
        return self._series.table().to_csv(index=False) if self._series else ""


def _written(language: str, write: Callable[[], str]) -> str:
    try:
        with collect_warnings(IamkitWarning, RuntimeWarning):  # the run has given them
            return write()
    except UnwritableError as error:
        return f"# {language} cannot state this view, because it holds\n# {error}."
    except (IamkitError, OSError) as error:
        return "# " + str(error).replace("\n", "\n# ")


def _copy(source: pn.widgets.TextAreaInput) -> pn.widgets.Button:
    made = button("Copy")
    made.js_on_click(args={"source": source}, code="navigator.clipboard.writeText(source.value)")
    return made


def _download(label: str, name: str, content: Callable[[], str]) -> pn.widgets.FileDownload:
    def file() -> io.BytesIO:
        return io.BytesIO(content().encode())

    return pn.widgets.FileDownload(callback=file, filename=name, label=label, **styled("button", sizing_mode=None))
