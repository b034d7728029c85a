"""The settings: what is open, the parameters that matter, the plug-ins, a search, and the options of the run."""

from typing import Any

import panel as pn

from iamkit import Component
from iamkit_explorer import _choosing, _edits
from iamkit_explorer._fields import Parameter, Place, is_part, registered_name, walk
from iamkit_explorer._page.parts import Inputs, box, markup, styled, text
from iamkit_explorer._page.plugins import Plugins
from iamkit_explorer._page.rows import Rows
from iamkit_explorer._recipe import MODEL, RUN, Recipe
from iamkit_explorer._session import Session, State

_MOST_FOUND = 8


class Controls:
    """`first` belongs above the charts on a narrow screen, and `more` below them."""

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self._session, self._inputs, self._models = session, inputs, _choosing.models()
        self._parameters: list[Parameter] = []
        self._fitted: dict[Place, Any] = {}
        self._shown: Any = None
        self._case = pn.widgets.Select(label="Case", options=list(session.starts), **styled("case"))
        self._case.visible = len(session.starts) > 1
        self._model = pn.widgets.Select(label="Model", **styled("model"))
        self._query = pn.widgets.TextInput(placeholder="Search, as in: damage", **styled("search"))
        inputs.watch(self._case, session.open)
        inputs.watch(self._model, self._take_model)
        inputs.watch(self._query, lambda _: self._search(), "value_input")
        self._leading, self._found, self._options = (Rows(session, inputs) for _ in range(3))
        self._plugins, self._count, self._grid = Plugins(session, inputs), text("about"), text("about")
        self.first = box("first", self._case, box("rows", self._model, self._grid), self._leading.layout)
        self.more = box(
            "more",
            *(text("heading", "<h2>Plug-ins</h2>"), self._plugins.layout),
            *(text("heading", "<h2>All parameters</h2>"), self._query, self._found.layout, self._count),
            *(text("heading", "<h2>Run</h2>"), self._options.layout),
        )

    def show(self, state: State) -> None:
        self._case.value, recipe, view = state.name or self._case.value, state.recipe, state.view
        self._model.visible = self._grid.visible = self._leading.layout.visible = self.more.visible = recipe is not None
        if recipe is None or self._shown == (recipe, view):
            return
        self._shown, self._parameters = (recipe, view), list(recipe.parameters())
        fitted = view.fitted if view and recipe.options.optimize else {}
        places = [each.place for each in self._parameters if each.place[0] in recipe.attached]
        self._fitted = {at: fitted[path] for at in places if (path := recipe.library_path(at)) in fitted}
        self._show_model(recipe)
        self._leading.show(_choosing.leading(recipe, self._parameters), self._fitted)
        self._plugins.show(recipe, self._parameters, self._fitted)
        self._options.show({_choosing.title_of(each): each for each in self._of_run(recipe)}, {})
        self._search()

    def _show_model(self, recipe: Recipe) -> None:
        name = registered_name("models", type(recipe.model)) or type(recipe.model).__name__
        self._model.param.update(options=list(dict.fromkeys([*self._models, name])), value=name)
        grid = recipe.grid or recipe.model.default_grid()
        self._grid.object = markup("{} steps from {} to {}", len(grid), *(f"{y:g}" for y in grid.boundaries[[0, -1]]))

    def _of_run(self, recipe: Recipe) -> list[Parameter]:
        options = [each for each in self._parameters if each.place[0] == RUN]
        return [each for each in options if each.field.name != "published_uncertainty" or _has_laws(recipe)]

    def _take_model(self, name: str) -> None:
        if model := self._models.get(name):
            self._session.edit(lambda recipe: _edits.with_model(recipe, model))

    def _search(self) -> None:
        off = self._shown[0].off if self._shown else ()
        live = [each for each in self._parameters if each.place[0] not in (*off, RUN)]
        live = [each for each in live if not is_part(each.value) or len(_choosing.alternatives(each)) > 1]
        found = _choosing.matching(live, self._query.value_input or "")
        with self._inputs.muted():
            self._found.show({each.path.removeprefix(f"{MODEL}."): each for each in found[:_MOST_FOUND]}, self._fitted)
        if not self._query.value_input:
            self._count.object = markup("{} parameters, by name or description.", len(live))
        else:
            more = len(found) - _MOST_FOUND
            self._count.object = markup("{} more. Add a word.", more) if more > 0 else "" if found else "None found."


def _has_laws(recipe: Recipe) -> bool:
    """Say so without building the distributions, which takes SciPy a while."""
    parts = [recipe.model, *(each.value for each in walk(recipe.model, ()) if is_part(each.value))]
    return recipe.options.published_uncertainty or any(
        type(part).distributions is not Component.distributions for part in parts
    )
