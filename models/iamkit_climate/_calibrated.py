"""Parts whose defaults are the values of one particular model."""

import copy
import warnings
from typing import Any, Self

import attrs
import numpy as np

from iamkit import Component, IamkitWarning


def _fields(kind: type) -> tuple["attrs.Attribute[Any]", ...]:
    return attrs.fields(kind) if attrs.has(kind) else ()


class Calibrated(Component):
    """A part that remembers which values it was given, so that a model can point out those it brings unasked."""

    __slots__ = ("_stated",)  # not a field: it is neither saved nor compared

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        part = super().__new__(cls)
        positional = [field.alias for field in _fields(cls) if not field.kw_only]
        object.__setattr__(part, "_stated", {*positional[: len(args)], *kwargs})
        return part

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[Any, None]]:
        # A copy, like a saved part, states every value.
        return (), dict.fromkeys(field.alias for field in _fields(type(self)))

    def in_place_of(self, usual: object, model: str, name: str) -> Self:
        """Warn of defaults that differ from `usual`, the model's own part `name`. Return a part that warns no more."""
        unasked = [
            f"{field.name}={_shown(getattr(self, field.name))} (for {_shown(getattr(usual, field.name))})"
            for field in _fields(type(self))
            if self._is_unasked(field, usual)
        ]
        if not unasked:
            return self
        warnings.warn(
            f"A fresh {type(self).__name__} brings values into {model} that are not that model's own: "
            f"{', '.join(unasked)}. To keep the model's values, change single ones by their paths, as in "
            f'with_parameters({{"model.{name}.<field>": ...}}). If you mean these values, state them.',
            IamkitWarning,
            stacklevel=4,
        )
        return copy.copy(self)

    def _is_unasked(self, field: "attrs.Attribute[Any]", usual: object) -> bool:
        overrider = field.metadata.get("overridden_by")
        if field.alias in getattr(self, "_stated", [field.alias]) or getattr(self, overrider or "", None) is not None:
            return False
        # Whoever picks a class that the model does not use has asked for the defaults which that class declares.
        declarer = next(
            kind
            for kind in type(self).__mro__
            if any(own.name == field.name and not own.inherited for own in vars(kind).get("__attrs_attrs__", ()))
        )
        return isinstance(usual, declarer) and not np.array_equal(getattr(self, field.name), getattr(usual, field.name))


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
