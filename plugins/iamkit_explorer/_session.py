"""Applies changes in their order and solves the newest settings, in a thread of its own."""

import contextlib
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import attrs

import iamkit
from iamkit import IamkitError, IamkitWarning, Result, Scenario, collect_warnings
from iamkit_explorer._edits import holding
from iamkit_explorer._fields import Place, same
from iamkit_explorer._recipe import RUN, Recipe
from iamkit_explorer._sources import Start, Starts

_REPORT_EVERY = 0.25  # seconds


@attrs.frozen(eq=False)
class View:
    """A result, and all that is needed to get it again.

    Attributes:
        scenario: What was run. It is `None` for a result that was opened.
        fitted: The values that the optimiser chose, by dotted path.
    """

    result: Result
    start: Start
    recipe: Recipe | None
    scenario: Scenario | None = None
    fitted: dict[str, Any] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class State:
    """All that the page shows.

    Attributes:
        name: The name of what is open.
        recipe: The settings.
        view: The last run that succeeded.
        pinned: The run to compare it with.
        working: What is being done, or nothing.
        error: Why the view is not that of the settings.
        refused: Whether the error is that of a change which did not enter the recipe.
        notes: The warnings of the last change and its run.
    """

    name: str = ""
    start: Start = Start(None)
    recipe: Recipe | None = None
    view: View | None = None
    pinned: View | None = None
    working: str = "Opening"
    error: str = ""
    refused: bool = False
    notes: tuple[str, ...] = ()


Change = Callable[[State], dict[str, Any]]


class _Superseded(BaseException):
    """Ends a run whose settings have changed."""


class Session:
    """One state for all open pages, so that a reload loses nothing. No method but `settled` and `close` waits."""

    def __init__(self, starts: Starts) -> None:
        self.starts, self.state = starts, State()
        self.listeners: list[Callable[[], None]] = []
        self._waiting: list[Change] = []
        self._applying = self._closed = False
        self._turn = threading.Condition()
        self.open(next(iter(starts)))
        self._thread = threading.Thread(target=self._serve, name="iamkit explorer", daemon=True)
        self._thread.start()

    def open(self, name: str) -> None:
        def change(state: State) -> dict[str, Any]:
            start = self.starts[name]()
            saved = {"view": View(start.result, start, start.recipe)} if start.result else {}
            return {"name": name, "start": start, "recipe": start.recipe} | saved

        self._ask(change)

    def edit(self, edit: Callable[[Recipe], Recipe]) -> None:
        self._ask(lambda state: {"recipe": edit(_recipe(state))})

    def set(self, place: Place, value: Any) -> None:
        def change(state: State) -> dict[str, Any]:
            view, recipe = state.view, _recipe(state)
            if place == (RUN, "optimize") and value is False and view and view.fitted and _has_policies(view, recipe):
                return {"recipe": holding(recipe, view.result.scenario, view.fitted)}
            return {"recipe": recipe.changed(place, value)}

        self._ask(change)

    def pin(self, on: bool) -> None:
        self._update(pinned=self.state.view if on else None)

    def snapshot(self) -> tuple[State, bool]:
        """Return the state, and whether every change that was asked for has entered it."""
        with self._turn:
            return self.state, not (self._waiting or self._applying)

    def settled(self) -> State:
        with self._turn:
            self._turn.wait_for(lambda: not self.state.working)
            return self.state

    def close(self) -> None:
        with self._turn:
            self._closed = True
            self._turn.notify_all()
        self._thread.join()
        if self.state.working:
            self._update(working="", error="The explorer was stopped before its run had finished.")

    def _ask(self, change: Change) -> None:
        with self._turn:
            self._waiting.append(change)
            self._update(working="Solving")

    def _update(self, **changes: Any) -> None:
        with self._turn:
            if self._waiting and not self._closed:
                changes["working"] = "Solving"
            self.state = attrs.evolve(self.state, **changes)
            self._turn.notify_all()
        for listener in list(self.listeners):
            with contextlib.suppress(Exception):  # a page that is just closing must not end this thread
                listener()

    def _serve(self) -> None:
        while True:
            with self._turn:
                self._turn.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                changes, self._waiting, self._applying = self._waiting, [], True
            with collect_warnings(IamkitWarning, RuntimeWarning) as collected:
                *earlier_refusals, refusal = map(self._apply, changes)
                self._applying = False
                self._update(error=refusal, refused=bool(refusal), notes=_notes(earlier_refusals, collected))
                try:
                    outcome = {} if refusal else self._solve(self.state)
                except _Superseded:
                    continue
                except Exception as error:
                    outcome = {"error": _message(error)}
            self._update(working="", notes=_notes(earlier_refusals, collected), **outcome)

    def _apply(self, change: Change) -> str:
        """Make a change, or return why it was refused."""
        try:
            changed = change(self.state)
        except Exception as error:
            return _message(error)
        self._update(**changed)
        return ""

    def _solve(self, state: State) -> dict[str, Any]:
        if state.recipe is None or (state.view and state.view.recipe is state.recipe and not state.view.scenario):
            return {}  # a result that was opened is shown as it is
        due = time.monotonic() + _REPORT_EVERY

        def report(text: str = "Solving") -> None:
            nonlocal due
            if self._waiting or self._closed:
                raise _Superseded
            if time.monotonic() > due:
                due = time.monotonic() + _REPORT_EVERY
                self._update(working=text)

        scenario = state.recipe.scenario()
        report()
        with iamkit.on_progress(report):
            result = state.recipe.run(scenario)
        before, after = scenario.parameters(), result.scenario.parameters()
        fitted = {path: value for path, value in after.items() if not same(value, before.get(path))}
        return {"view": View(result, state.start, state.recipe, scenario, fitted)}


def _recipe(state: State) -> Recipe:
    if state.recipe is None:
        raise IamkitError("What is open has no scenario to change. Open something else.")
    return state.recipe


def _has_policies(view: View, recipe: Recipe) -> bool:
    """Say whether the view's policies suit these settings, which may be ahead of it."""
    if (old := view.recipe) is None:
        return False
    return type(old.model) is type(recipe.model) and old.grid == recipe.grid and [*old.attached] == [*recipe.attached]


def _notes(refusals: list[str], collected: list[warnings.WarningMessage]) -> tuple[str, ...]:
    return (*filter(None, refusals), *(str(warning.message) for warning in collected))


def _message(error: Exception) -> str:
    return str(error) if isinstance(error, IamkitError) else f"{type(error).__name__}: {error}"
