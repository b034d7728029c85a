"""Tells the user of a setting that something else overrides."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.reach import discounting_only
from iamkit._basics.component import Component, fields, is_number, label
from iamkit._basics.errors import warn


class _Entry(NamedTuple):
    """A parameter, with the value that it has in its holder's own part and the default of its class."""

    path: str
    value: Any
    usual: Any
    default: Any
    overrider: str | None

    @property
    def is_stated(self) -> bool:
        return _differs(self.value, self.usual) and _differs(self.value, self.default)


def _entries(part: Any, path: str, usual: Any = None) -> Iterator[_Entry]:
    for attribute in fields(part):
        value, default, where = getattr(part, attribute.name), attribute.default, f"{path}.{attribute.name}"
        own: Any = getattr(usual, attribute.name, default)
        if isinstance(value, Component) and not attribute.metadata.get("table"):
            yield from _entries(value, where, own.factory() if not getattr(own, "takes_self", True) else own)
            continue
        other = attribute.metadata.get("overridden_by")
        overrider = f"{path}.{other}" if other and getattr(part, other) is not None else None
        if isinstance(value, Mapping):
            for key, item in value.items():
                given = own.get(key) if isinstance(own, Mapping) else own
                yield _Entry(f"{where}.{key}", item, given, given, overrider)
        else:
            yield _Entry(where, value, own, default, overrider)


def _differs(value: Any, other: Any) -> bool:
    if value is other or isinstance(other, attrs.Factory):  # type: ignore[arg-type]  # a computed default is unknown
        return False
    if type(value) is float and type(other) in (float, int):
        return value != other
    return not np.array_equal(value, other) if is_number(value) or is_number(other) else value != other


def _all_entries(assembly: Assembly) -> dict[str, _Entry]:
    return {entry.path: entry for name, part in assembly.parts.items() for entry in _entries(part, name)}


def stated(assembly: Assembly) -> list[str]:
    """Return the paths that hold something other than their default."""
    return [path for path, entry in _all_entries(assembly).items() if entry.is_stated]


def overridden(assembly: Assembly, paths: Collection[str]) -> dict[str, str]:
    """Return what overrides each of these parameters, if anything does."""
    return _reasons(assembly, [entry for path, entry in _all_entries(assembly).items() if path in paths])


def _reasons(assembly: Assembly, entries: list[_Entry]) -> dict[str, str]:
    reasons = {
        entry.path: f"{entry.overrider} is given and overrides it. Change that instead, or set it to None."
        for entry in entries
        if entry.overrider
    }
    curve, of_model = assembly.one("discount_curve"), [e.path for e in entries if e.path.startswith("model.")]
    if curve and of_model:
        for path, moved in discounting_only(assembly, of_model).items():
            rest = f" It still moves the model's {' and '.join(moved)}." * bool(moved)
            reasons[path] = (
                f"{type(curve).__name__} replaces the model's own discounting.{rest} Change the curve instead, or "
                f"remove it with `without({type(curve).__name__})`."
            )
    return reasons


def warn_overridden(reasons: Mapping[str, str]) -> None:
    """Give one warning for each cause."""
    for reason in dict.fromkeys(reasons.values()):
        paths = [path for path in reasons if reasons[path] == reason]
        warn(f"{', '.join(paths)} {'is' if len(paths) == 1 else 'are'} overridden: {reason}")


def warn_newly_overridden(new: Assembly, old: Assembly | None = None, named: Collection[Any] = ()) -> None:
    """Warn of what the user set and is overridden in `new`, unless that was so in `old` already."""
    curve = new.one("discount_curve")
    suspects = [
        entry
        for path, entry in _all_entries(new).items()
        if (entry.overrider or (curve and path.startswith("model.")))
        and (entry.is_stated or path in new.uncertain or (path in named and _differs(entry.value, entry.usual)))
    ]
    if not (reasons := _reasons(new, suspects)):
        return
    if old is not None:
        before, now = _all_entries(old), {entry.path: entry for entry in suspects}
        for path in overridden(old, reasons):
            if path in new.uncertain:
                is_news = path not in old.uncertain or path in named
            else:
                is_news = path not in old.uncertain and _differs(now[path].value, before[path].value)
            if not is_news:
                del reasons[path]
    warn_overridden(reasons)


def warn_if_nothing_is_random(assembly: Assembly) -> None:
    """Warn of settings that choose among paths, in an optimisation that has only one."""
    idle = [label(objective) for objective in assembly.all("objective")]
    idle += [f"`tail` of {label(limit)}" for limit in assembly.all("constraints") if getattr(limit, "tail", None)]
    if idle:
        warn(
            f"Nothing in this scenario is random, so there are no paths to choose among for {' and '.join(idle)}. "
            "Leave that out, or add random rates or a distribution."
        )
