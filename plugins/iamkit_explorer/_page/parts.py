"""Small pieces that all of the page uses."""

import contextlib
import html
import re
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from typing import Any

import panel as pn

STYLE = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
BLUE, ORANGE, GREY = "#1f62a8", "#d1701c", "#5c6672"


def styled(*classes: str, **options: Any) -> dict[str, Any]:
    """Return the arguments that give a component the page's styles. Each has a shadow root of its own."""
    return {"css_classes": list(classes), "stylesheets": [STYLE], "margin": 0, "sizing_mode": "stretch_width"} | options


def box(name: str, *children: Any) -> pn.Column:
    """Return a column. An empty one is hidden, and holds a spacer, since Bokeh would complain of it."""
    return pn.Column(*children or [pn.Spacer()], visible=bool(children), **styled(name))


def text(name: str, content: str = "") -> pn.pane.HTML:
    return pn.pane.HTML(content, disable_math=True, **styled(name))


def button(label: str, action: Callable[[], None] | None = None) -> pn.widgets.Button:
    made = pn.widgets.Button(label=label, **styled("button", sizing_mode=None))
    if action:
        made.on_click(lambda _: action())
    return made


def markup(template: str, *values: Any) -> str:
    """Fill in HTML. Names and messages may come from any file, so this is the only way in which they get there."""
    return template.format(*(html.escape(str(value)) for value in values))


def for_reading(unit: str) -> str:
    return "" if unit == "1" else unit.replace("that of", "unit of").replace("degC", "°C")


def titled(title: str, declared: Mapping[str, Any]) -> str:
    return markup("<b>{}</b> <span>{}</span>", title, for_reading(declared.get("unit", "1")))


def css_name(path: str) -> str:
    return "p-" + re.sub(r"\W", "-", path)


def place(layout: pn.Column, children: list[Any]) -> None:
    """Change the children only if they differ, since the browser then lays them out again."""
    if layout.visible != bool(children) or (children and [*map(id, layout.objects)] != [*map(id, children)]):
        layout.param.update(objects=children or [pn.Spacer()], visible=bool(children))


class Inputs:
    """Tells what the user does to widgets from what the page does to them."""

    def __init__(self) -> None:
        self._muted = False

    def watch(self, widget: Any, action: Callable[[Any], None], name: str = "value") -> Any:
        widget.param.watch(lambda event: None if self._muted else action(event.new), name)
        return widget

    @contextlib.contextmanager
    def muted(self) -> Iterator[None]:
        before, self._muted = self._muted, True
        try:
            yield
        finally:
            self._muted = before
