"""One chart. Its figure is made once, and only its data change."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.plotting import figure

from iamkit.plot import in_usual_unit
from iamkit_explorer._fields import in_words
from iamkit_explorer._page.parts import BLUE, GREY, ORANGE, Inputs, box, for_reading, styled
from iamkit_explorer._series import CURRENT, PINNED, WORLD, Curve, Series

_COLUMNS = ("x", "y", "low", "high")


class Chart:
    """A variable of the user's choice, in the present run and the pinned one."""

    def __init__(self, number: int, inputs: Inputs, redraw: Callable[[], None]) -> None:
        self.wish: str | None = None
        self._choice = inputs.watch(pn.widgets.Select(**styled("variable")), lambda name: self._pick(name, redraw))
        plot: Any = figure(height=255, sizing_mode="stretch_width", toolbar_location=None, tools="", min_border_left=58)
        plot.y_range.only_visible, plot.outline_line_color, plot.xgrid.visible = True, None, False
        plot.axis.axis_line_color = plot.axis.major_tick_line_color = plot.axis.minor_tick_line_color = None
        plot.axis.axis_label_text_font_style, plot.axis.axis_label_text_color = "normal", GREY
        plot.axis.major_label_text_color, plot.x_range.range_padding, plot.min_border_right = GREY, 0, 16
        # On the canvas, since a change of text in the page would have the browser lay all of it out again.
        plot.title.update(text_font_style="normal", text_font_size="12px", text_color=GREY, standoff=8)
        self._plot, self._sources = plot, {}
        self._labels: Any = None
        for run, color, dash in ((PINNED, ORANGE, "dashed"), (CURRENT, BLUE, "solid")):
            line = models.ColumnDataSource(_columns(None, 0), name=f"{run} {number}")
            band = models.ColumnDataSource(_columns(None, 0))
            plot.varea("x", "low", "high", source=band, color=color, alpha=0.15)
            drawn = plot.line("x", "y", source=line, color=color, line_width=2.5, line_dash=dash)
            side: Any = "left" if run == PINNED else "right"
            hover = models.HoverTool(renderers=[drawn], mode="vline", attachment=side, line_policy="nearest")
            plot.add_tools(hover)
            self._sources[run] = line, band, hover
        self.layout = box("chart", self._choice, pn.pane.Bokeh(plot, margin=0))

    def _pick(self, name: str, redraw: Callable[[], None]) -> None:
        self.wish = name
        redraw()

    def show(self, series: Series, name: str, region: str, until: float) -> None:
        titles = list(series.titles.values())
        options = {
            title if titles.count(title) == 1 else f"{title} ({key})": key for key, title in series.titles.items()
        }
        self._choice.param.update(options=options, value=name)
        curves = {run: series.curve(run, name, region) for run in self._sources}
        own = curves[CURRENT]
        percent = own is not None and in_usual_unit(name, own.unit) == (100, "%")
        for run, (line, band, hover) in self._sources.items():
            columns = _columns(curves[run], until)
            banded = np.isfinite(columns["low"]) & np.isfinite(columns["high"])
            _fill(line, columns)
            _fill(band, {key: values[banded] for key, values in columns.items()})
            digits = "{0.00%}" if percent else "{%.4g}"
            hover.formatters = {} if percent else dict.fromkeys(["@y", "@low", "@high"], "printf")
            hover.tooltips = [("year", "@x{0.[00]}"), (run, f"@y{digits}")]
            if banded.any():
                hover.tooltips = [*hover.tooltips, ("10 to 90 %", f"@low{digits} to @high{digits}")]
        if own:
            self._label(in_words(own.axis), for_reading(own.unit), percent)
        self._plot.title.text = _literal(_described(own, until, percent, series.regions != [WORLD]))

    def _label(self, across: str, unit: str, percent: bool) -> None:
        if self._labels != (across, unit, percent):
            self._labels, plot = (across, unit, percent), self._plot
            plot.xaxis.axis_label, plot.yaxis.axis_label = _literal(across), _literal(unit)
            ticks = models.NumeralTickFormatter(format="0.[000]%") if percent else models.BasicTickFormatter()
            plot.yaxis.formatter = ticks


def _literal(label: str) -> str:
    """Keep Bokeh from reading TeX. A `PlainText` would too, but each new model makes it walk the whole document."""
    return label.replace("$", "$\N{ZERO WIDTH SPACE}").replace("\\", "\\\N{ZERO WIDTH SPACE}")


def _columns(curve: Curve | None, until: float) -> dict[str, Any]:
    return {key: getattr(curve, key)[curve.x <= until] if curve else np.empty(0) for key in _COLUMNS}


def _fill(source: models.ColumnDataSource, columns: dict[str, Any]) -> None:
    if not all(np.array_equal(source.data[key], columns[key], equal_nan=True) for key in _COLUMNS):
        source.data = columns


def _described(curve: Curve | None, until: float, percent: bool, has_regions: bool) -> str:
    if curve is None:
        return "No value here. Pick another region or variable."
    shown = _columns(curve, until)
    if not len(shown["x"]):
        return "This has no value in these years."
    peak = shown["y"].argmax()
    highest = shown["y"][peak]
    value = f"{100 * highest:.3g} %" if percent else f"{highest:.4g} {for_reading(curve.unit)}".strip()
    when = f"born in {shown['x'][peak]:g}" if curve.axis == "birth_year" else f"in {shown['x'][peak]:g}"
    return f"{curve.region}. " * has_regions + f"Highest shown: {value}, {when}."
