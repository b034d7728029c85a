"""One open page, which follows the session."""

import math
from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.document import Document

from iamkit import IamkitError, IamkitWarning, collect_warnings
from iamkit_explorer._legend import contrast, outcome
from iamkit_explorer._page.charts import Chart
from iamkit_explorer._page.controls import Controls
from iamkit_explorer._page.outputs import Outputs
from iamkit_explorer._page.parts import Inputs, box, button, markup, styled, text
from iamkit_explorer._series import CURRENT, PINNED, WORLD, Series, drawable
from iamkit_explorer._session import Session, State, View

_TEMPLATE = """
{% block preamble %}<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">{% endblock %}
{% block postamble %}<style>html { background: #f3f5f7 }</style>{% endblock %}
"""
_UNTIL = {"Until 2100": 2100.0, "Until 2200": 2200.0, "Until 2300": 2300.0, "All years": math.inf}
_CHARTS = 4
_PATIENCE = 250  # milliseconds


class Page:
    """The session's thread only asks for a refresh, which then reads the newest state in the server's thread."""

    def __init__(self, session: Session, document: Document) -> None:
        self._session, self._document, self._inputs = session, document, Inputs()
        self._due: set[Any] = set()
        self._series: Series | None = None
        self._compared: Any = None
        self._drawn: Any = None
        self._remarks: list[str] = []
        self._controls, self._outputs = Controls(session, self._inputs), Outputs()
        self._charts = [Chart(number, self._inputs, self._refresh) for number in range(_CHARTS)]
        self._status, self._messages = text("status"), text("messages")
        self._region = pn.widgets.Select(options=[WORLD], visible=False, **styled("region", "brief"))
        self._until = pn.widgets.Select(options=list(_UNTIL), value="Until 2300", **styled("until", "brief"))
        self._pin = pn.widgets.Toggle(label="Pin this run", **styled("button", "pin", sizing_mode=None))
        self._inputs.watch(self._region, lambda _: self._refresh())
        self._inputs.watch(self._until, lambda _: self._refresh())
        self._inputs.watch(self._pin, session.pin)
        reset = button("Reset", lambda: session.open(session.state.name or next(iter(session.starts))))
        self._grid = box("charts", *(chart.layout for chart in self._charts))
        bar = box("bar", self._status, self._region, self._until, self._pin, reset)
        title = text("brand", "<h1>iamkit explorer</h1>")
        side = box("side", title, self._controls.first, self._controls.more)
        layout = box("page", side, box("main", box("results", bar, self._messages, self._grid), self._outputs.layout))

        self._refresh()
        document.template = _TEMPLATE  # type: ignore[assignment]  # it takes text too
        layout.server_doc(document, title="iamkit explorer", location=False)
        session.listeners.append(self._ask)
        document.on_session_destroyed(lambda _: session.listeners.remove(self._ask))
        self._ask()

    def _ask(self) -> None:
        """A short solve is over before the page would say that it has begun, and its plots then come sooner."""
        self._later(self._refresh, _PATIENCE if self._session.state.working else 0)

    def _later(self, action: Callable[[], None], milliseconds: int) -> None:
        def act() -> None:
            self._due.discard((action, milliseconds))
            action()

        def wait() -> None:  # only the next tick may be asked for from another thread
            self._document.add_timeout_callback(act, milliseconds)

        if (action, milliseconds) not in self._due:
            self._due.add((action, milliseconds))
            self._document.add_next_tick_callback(wait if milliseconds else act)

    def _refresh(self) -> None:
        state, is_current = self._session.snapshot()
        with self._inputs.muted():
            if state.view:
                self._draw(state.view, state.pinned)
            self._report(state)
            self._pin.param.update(
                value=bool(state.pinned), label="Unpin" if state.pinned else "Pin this run", disabled=not state.view
            )
            if is_current and not state.refused:  # else the widgets hold what the user asked for last
                self._controls.show(state)

    def _draw(self, view: View, pinned: View | None) -> None:
        asked = (view, pinned, self._region.value, self._until.value, [chart.wish for chart in self._charts])
        if asked == self._drawn:
            return
        offered = list(drawable(view.result))
        self._drawn = asked if offered else None
        if not offered:
            self._series = None
            self._remarks = ["This result has no variable by year. Change a setting to run it again in full."]
            self._offer(view, None, [])
            return
        usual = (offered * _CHARTS)[:_CHARTS]
        names = [c.wish if c.wish and c.wish in offered else name for c, name in zip(self._charts, usual, strict=True)]
        if self._series is None or self._compared != (view, pinned, names):
            self._compared, self._series = (view, pinned, names), self._compare(view, pinned, names)
            self._offer(view, self._series, names)
        regions = self._series.regions
        region = self._region.value if self._region.value in regions else WORLD
        self._region.param.update(options=regions, value=region, visible=len(regions) > 1)
        for chart, name in zip(self._charts, names, strict=True):
            chart.show(self._series, name, region, _UNTIL[self._until.value])

    def _offer(self, view: View, series: Series | None, names: list[str]) -> None:
        self._outputs.take(view, series, names)
        self._later(self._outputs.show, _PATIENCE)  # after the plots

    def _compare(self, view: View, pinned: View | None, names: list[str]) -> Series:
        with collect_warnings(IamkitWarning, RuntimeWarning) as collected:
            try:
                series = Series({CURRENT: view.result} | ({PINNED: pinned.result} if pinned else {}), names)
                failures = []
            except IamkitError as error:
                series = Series({CURRENT: view.result}, names)
                failures = [f"The pinned run is not drawn. {error}"]
        self._remarks = [*(str(warning.message) for warning in collected), *failures]
        return series

    def _report(self, state: State) -> None:
        mood = "working" if state.working else "stale" if state.error else "ready"
        status = f"{state.working}…" if state.working else "Out of date" if state.error else outcome(state.view)
        key = markup('<span class="key">Pinned: {}</span>', contrast(state.pinned, state.view)) if state.pinned else ""
        self._status.object = markup('<span class="{}" role="status">{}</span>', mood, status) + key
        self._grid.css_classes = ["charts", f"is-{mood}" if self._drawn else "is-empty"]
        error = markup('<p class="error" role="alert">{}</p>', state.error) if state.error else ""
        notes = dict.fromkeys([*state.notes, *self._remarks])
        self._messages.object = error + "".join(markup('<p class="note">{}</p>', note) for note in notes)
