"""The widgets of parameters, made from what their fields declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import panel as pn
import param

from iamkit import IamkitError
from iamkit_explorer._choosing import alternatives, is_whole, rounded, slider_range
from iamkit_explorer._fields import Parameter, Place, is_number, is_part
from iamkit_explorer._literals import parsed, scipy_distribution, toml
from iamkit_explorer._page.parts import Inputs, box, css_name, markup, place, styled, text, titled
from iamkit_explorer._session import Session

_LONGEST = 600  # characters that a box shows


class Row:
    """A title and a switch, a list or a box; under these, a slider for a number, and the description."""

    def __init__(self, session: Session, inputs: Inputs, parameter: Parameter) -> None:
        self._session, self._inputs, self._parameter = session, inputs, parameter
        self._title, self._about = text("title"), text("about")
        self._slider: Any = None
        self._shown: Any = None
        if (kind := self.kind(parameter)) == "switch":
            self._input = inputs.watch(pn.widgets.Switch(**styled("switch", sizing_mode=None)), self._set)
        elif kind == "list":
            self._input = inputs.watch(pn.widgets.Select(**styled("entry")), self._pick)
        else:
            self._input = inputs.watch(pn.widgets.TextInput(**styled("entry")), self._enter)
        if kind == "slider":
            self._slider = pn.widgets.FloatSlider(show_value=False, tooltips=False, **styled("slider", height=22))
            self._fit_slider(parameter)
            inputs.watch(self._slider, self._drag)
            inputs.watch(self._slider, lambda value: self._set(self._number(value)), "value_throttled")
        self.layout = box("row", self._title, self._input, *filter(None, [self._slider]), self._about)
        self.layout.css_classes = ["row", f"with-{kind}", css_name(parameter.path)]

    @staticmethod
    def kind(parameter: Parameter) -> str:
        if isinstance(parameter.value, bool):
            return "switch"
        if is_part(parameter.value) or "choices" in parameter.declared:
            return "list"
        has_scale = is_number(parameter.value) and np.isfinite(parameter.value)
        return "slider" if has_scale and (parameter.declared.get("unit") or not is_whole(parameter)) else "box"

    def show(self, title: str, parameter: Parameter, fitted: Any) -> None:
        self._parameter, self._title.object = parameter, titled(title, parameter.declared)
        remarks = _remarks(parameter, fitted)
        self._about.object = markup("{} <i>{}</i>", parameter.declared.get("doc", "").replace("`", ""), remarks)
        # A widget is left alone unless its value has changed, since the user may be in the middle of a move.
        if self._shown is not None and self._shown[0] is parameter.value and self._shown[1] is parameter.distribution:
            return
        self._shown = (parameter.value, parameter.distribution)
        if isinstance(self._input, pn.widgets.Switch):
            self._input.value = parameter.value
        elif isinstance(self._input, pn.widgets.Select):
            chosen = type(parameter.value).__name__ if is_part(parameter.value) else parameter.value
            self._input.param.update(options=list(alternatives(parameter)), value=chosen)
        else:
            self._input.param.update(**_as_text(parameter))
        if self._slider:
            self._fit_slider(parameter)

    def _fit_slider(self, parameter: Parameter) -> None:
        slider = self._slider
        if self._shown is None or not slider.start <= parameter.value <= slider.end:
            start, end, step = slider_range(parameter)
            slider.param.update(start=start, end=max(end, start + step), step=step)
        slider.value = parameter.value
        with param.edit_constant(slider):
            slider.value_throttled = parameter.value

    def _number(self, value: float) -> float:
        return round(value) if is_whole(self._parameter) else rounded(value)

    def _drag(self, value: float) -> None:
        with self._inputs.muted():
            self._input.value = toml(self._number(value))

    def _set(self, value: Any) -> None:
        self._shown = (object(), None)
        self._session.set(self._parameter.place, value)

    def _pick(self, name: str) -> None:
        self._set(alternatives(self._parameter)[name])

    def _enter(self, entered: str) -> None:
        self._shown, at = (object(), None), self._parameter.place
        self._session.edit(lambda recipe: recipe.changed(at, parsed(entered)))


def _as_text(parameter: Parameter) -> dict[str, Any]:
    value = parameter.value
    if parameter.distribution is not None or value is None:
        return {"value": "", "placeholder": "not set" if parameter.distribution is None else "drawn"}
    try:
        written = value if isinstance(value, str) else toml(value)
    except IamkitError:
        return {"value": "", "placeholder": "code", "disabled": True}
    if len(written) > _LONGEST:
        return {"value": "", "placeholder": f"{np.size(getattr(value, 'values', value)):,} values"}
    return {"value": written, "placeholder": ""}


def _remarks(parameter: Parameter, fitted: Any) -> str:
    if parameter.distribution is not None:
        distribution = scipy_distribution(parameter.distribution)
        return f"Drawn from {distribution[0] if distribution else 'a distribution'}; a value fixes it."
    if fitted is not None:
        reached = f" to {fitted:.4g}" if is_number(fitted) else ""
        return f"Fitted{reached}, so this is only the first guess."
    return "A new value compiles first." if parameter.declared.get("static") and is_number(parameter.value) else ""


class Rows:
    """A column of rows, which keeps those that stay."""

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self._session, self._inputs = session, inputs
        self._rows: dict[tuple[Any, ...], Row] = {}
        self.layout = box("rows")

    def show(self, parameters: Mapping[str, Parameter], fitted: Mapping[Place, Any]) -> None:
        old, self._rows = self._rows, {}
        for title, each in parameters.items():
            key = (each.place, id(each.field), Row.kind(each))
            self._rows[key] = row = old.get(key) or Row(self._session, self._inputs, each)
            row.show(title, each, fitted.get(each.place))
        place(self.layout, [row.layout for row in self._rows.values()])
