"""What the lines stand for, in words."""

from typing import Any

from iamkit_explorer._fields import in_words, is_number, is_part, same
from iamkit_explorer._recipe import MODEL, RUN, Recipe
from iamkit_explorer._session import View

_MOST = 3  # differences that are named


def outcome(view: View | None) -> str:
    if view is None:
        return ""
    result = view.result
    words = [result.data.attrs["model"]]
    words.append("as saved" if view.scenario is None else "optimal policy" if result.solver else "policy as given")
    if paths := result.data.sizes.get("path", result.data.attrs.get("paths")):
        words.append(f"mean and 10 to 90 % of {paths:,} paths")
    if result.failures:
        words.append(f"less {len(result.failures):,} that failed")
    return ", ".join(words)


def contrast(pinned: View, view: View | None) -> str:
    """Describe the pinned run by what sets it apart from the present one."""
    if pinned is view:
        return "this run"
    if view is None or not (old := pinned.recipe) or not (new := view.recipe):
        return outcome(pinned)
    if (type(old.model), old.grid) != (type(new.model), new.grid) or view.scenario is pinned.scenario is None:
        return (
            f"{pinned.start.case or pinned.start.file.stem}, {outcome(pinned)}"
            if pinned.start.file
            else outcome(pinned)
        )
    found = [f"with {in_words(key).lower()}" for key in old.attached if key not in new.attached]
    found += [f"without {in_words(key).lower()}" for key in new.attached if key not in old.attached]
    before, now = _settings(old), _settings(new)
    found += [f"{path} {_brief(value)}" for path, value in before.items() if path in now and not same(value, now[path])]
    return ", ".join(found[:_MOST]) + f" and {len(found) - _MOST} more" * (len(found) > _MOST) or outcome(pinned)


def _settings(recipe: Recipe) -> dict[str, Any]:
    settings = {}
    for each in recipe.parameters():
        if each.place[0] not in recipe.off:
            value = type(each.value).__name__ if is_part(each.value) else each.value
            path = ".".join(each.place[each.place[0] in (MODEL, RUN) :])
            settings[path] = value if each.distribution is None else "drawn"
    return settings


def _brief(value: Any) -> str:
    if is_number(value):
        return f"= {value:.6g}"
    return f"= {value}" if isinstance(value, str | bool) else "not set" if value is None else "differs"
