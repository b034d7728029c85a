"""What the page offers: the parameters that come first, a search, the range of a slider, and names to pick from."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import attrs

import iamkit
from iamkit_explorer._fields import Parameter, fields_of, in_words, installed, is_number, is_part, plain
from iamkit_explorer._recipe import MODEL, RUN, Recipe

_LEADING = {
    "Discount rate": ("constant_rate.rate", ".time_preference"),
    "Loan term": ("abatement_funding.years",),
    "Climate sensitivity": ("climate.sensitivity",),
    "Transient climate response": ("climate.transient_response",),
}
_FEW = 3
_STOPS = 100  # a slider has at least this many
_STATIC_STOPS = 12  # fewer where each value is compiled, so that moves meet compiled ones


def leading(recipe: Recipe, parameters: Sequence[Parameter]) -> dict[str, Parameter]:
    """Return the few that matter, by title. A model that has none of the usual ones leads with its first."""
    live = [each for each in parameters if each.place[0] not in (*recipe.off, RUN)]
    if any(isinstance(plugin, iamkit.DiscountCurve) for plugin in recipe.attached.values()):
        live = [each for each in live if each.field.name != "time_preference"]
    found = {title: each for title, ends in _LEADING.items() for each in live if each.path.endswith(ends)}
    if any(each.place[0] == MODEL for each in found.values()):
        return found
    numbers = [each for each in live if each.place[0] == MODEL and is_number(each.value)]
    return found | {title_of(each): each for each in numbers[:_FEW]}


def title_of(parameter: Parameter) -> str:
    return in_words(parameter.place[-1])


def matching(parameters: Sequence[Parameter], query: str) -> list[Parameter]:
    """Return those whose path or description has every word. A match in the path comes first."""
    words = query.lower().replace("_", " ").split()

    def has_all(*texts: str) -> bool:
        return all(word in " ".join(texts).lower().replace("_", " ") for word in words)

    found = [each for each in parameters if has_all(each.path, each.declared.get("doc", ""))] if words else []
    return sorted(found, key=lambda each: not has_all(each.path))


def slider_range(parameter: Parameter) -> tuple[float, float, float]:
    """Return round ends and a round step about the value, within the field's limits, which are often far wider."""
    value, limits, unit = parameter.value, parameter.declared.get("limits", {}), parameter.declared.get("unit")
    least, most = limits.get("ge", limits.get("gt", -math.inf)), limits.get("le", limits.get("lt", math.inf))
    reach = 2.5 * abs(value) or (0.05 if unit == "1/yr" else 1.0)
    low, high = (value - 100, value + 100) if unit == "year" else (-reach * (value <= 0), reach * (value >= 0))
    low, high = max(low, least), min(high, most)
    stops = _STATIC_STOPS if parameter.declared.get("static") else _STOPS
    step = 10.0 ** math.floor(math.log10((high - low or 1) / stops))
    step *= next(factor for factor in (5, 2, 1) if (high - low) / (step * factor) >= stops or factor == 1)
    if is_whole(parameter):
        step = max(step, 1)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    first += rounded(first * step) < least or rounded(first * step) == limits.get("gt")
    last -= rounded(last * step) > most or rounded(last * step) == limits.get("lt")
    return min(rounded(first * step), value), max(rounded(last * step), value), rounded(step)


def is_whole(parameter: Parameter) -> bool:
    annotation = getattr(parameter.field.type, "__name__", str(parameter.field.type))
    return annotation.split(" |")[0] == "int"


def rounded(value: float) -> float:
    """Drop what adding up steps leaves in the last digits."""
    return float(f"{value:.12g}")


def models() -> dict[str, Any]:
    """Return the installed models that need no file or argument."""
    return {name: model for name, cls in installed("models").items() if (model := plain(cls))}


def plugins() -> dict[str, type]:
    """Return the installed plug-ins, apart from those that need a function."""
    return {
        name: cls
        for name, cls in installed("plugins").items()
        if not any("Callable" in str(field.type) for field in required(cls))
    }


def required(cls: type) -> list[Any]:
    return [field for field in fields_of(cls) if field.default is attrs.NOTHING]


def alternatives(parameter: Parameter) -> dict[str, Any]:
    """Return what a field can hold by name: its choices, or the installed parts with the same abstract base."""
    if not is_part(parameter.value):
        return {name: name for name in parameter.declared.get("choices", ())}
    family = {type(parameter.value), *filter(inspect.isabstract, type(parameter.value).__mro__)}
    kin = [part for cls in installed("parts").values() if family & set(cls.__mro__) and (part := plain(cls))]
    own = [part for part in (parameter.field.default, parameter.value) if is_part(part)]
    return {type(part).__name__: part for part in (*kin, *own)}
