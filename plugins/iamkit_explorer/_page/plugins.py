"""The switches of the plug-ins, and the form that adds one."""

from collections.abc import Mapping, Sequence
from typing import Any

import panel as pn

from iamkit_explorer import _choosing, _edits
from iamkit_explorer._fields import Parameter, Place, in_words, summary
from iamkit_explorer._literals import parsed
from iamkit_explorer._page.parts import Inputs, box, button, css_name, markup, place, styled, text, titled
from iamkit_explorer._page.rows import Rows
from iamkit_explorer._recipe import Recipe
from iamkit_explorer._session import Session

_NONE = "Add a plug-in…"
_SUGGESTED = {"control": "abatement_rate", "variable": "temperature"}


class Card:
    """One plug-in: its switch, and its fields on request."""

    def __init__(self, session: Session, inputs: Inputs, key: str, unfolded: bool) -> None:
        self._inputs, self._rows, self._about = inputs, Rows(session, inputs), text("about")
        self._switch = pn.widgets.Switch(**styled("switch", sizing_mode=None))
        inputs.watch(self._switch, lambda on: session.edit(lambda recipe: _edits.switched(recipe, key, on)))
        self._unfold = pn.widgets.Toggle(label="Edit", value=unfolded, **styled("button", "small", sizing_mode=None))
        inputs.watch(self._unfold, lambda _: self._fill())
        self._head = box("card-head", self._switch, text("title", markup("{}", in_words(key))), self._unfold)
        self.layout = box("plugin", self._head)
        self.layout.css_classes = ["plugin", css_name(key)]
        self._content: tuple[dict[str, Parameter], Mapping[Place, Any]] = ({}, {})

    def show(self, plugin: Any, on: bool, parameters: Sequence[Parameter], fitted: Mapping[Place, Any]) -> None:
        self._switch.value, self._about.object = on, markup("{}", summary(type(plugin)))
        self._content = ({in_words(".".join(each.place[1:])): each for each in parameters}, fitted)
        self._fill()

    def _fill(self) -> None:
        if self._unfold.value:
            with self._inputs.muted():
                self._rows.show(*self._content)
        place(self.layout, [self._head, *[self._about, self._rows.layout] * self._unfold.value])


class Plugins:
    """A card for each plug-in of the recipe, and all that is installed to add."""

    def __init__(self, session: Session, inputs: Inputs) -> None:
        self._session, self._inputs, self._offered = session, inputs, _choosing.plugins()
        self._cards: dict[str, Card] = {}
        self._known: set[str] | None = None  # the keys there were when the user added one
        self._list, self._form = box("rows"), box("form")
        options = {_NONE: _NONE} | {in_words(name): name for name in self._offered}
        self._choice = inputs.watch(pn.widgets.Select(options=options, **styled("add")), self._ask)
        self._boxes: dict[str, Any] = {}
        self._confirm = button("Add", self._add)
        self._confirm.visible = False
        self.layout = box("rows", self._list, self._choice, self._form, self._confirm)

    def show(self, recipe: Recipe, parameters: Sequence[Parameter], fitted: Mapping[Place, Any]) -> None:
        old, self._cards = self._cards, {}
        for key, plugin in recipe.plugins.items():
            is_new = self._known is not None and key not in self._known
            self._cards[key] = card = old.get(key) or Card(self._session, self._inputs, key, is_new)
            card.show(plugin, key not in recipe.off, [each for each in parameters if each.place[0] == key], fitted)
            if is_new:
                self._known, self._choice.value = None, _NONE
                self._ask(_NONE)
        place(self._list, [card.layout for card in self._cards.values()])

    def _ask(self, name: str) -> None:
        """Describe the plug-in, and ask for the fields that have no default."""
        self._boxes = {}
        rows: list[Any] = []
        if cls := self._offered.get(name):
            rows.append(text("about", markup("{}", summary(cls))))
            for field in _choosing.required(cls):
                entry = pn.widgets.TextInput(value=_SUGGESTED.get(field.name, ""), **styled("entry"))
                title, doc = titled(in_words(field.name), field.metadata), field.metadata.get("doc", "")
                rows.append(box("row", text("title", title), entry, text("about", markup("{}", doc.replace("`", "")))))
                self._boxes[field.alias] = entry
        place(self._form, rows)
        self._confirm.visible = bool(rows)

    def _add(self) -> None:
        cls, entered = self._offered[self._choice.value], {name: entry.value for name, entry in self._boxes.items()}
        self._known = set(self._cards)
        self._session.edit(
            lambda recipe: _edits.added(recipe, cls(**{name: parsed(each) for name, each in entered.items()}))
        )
