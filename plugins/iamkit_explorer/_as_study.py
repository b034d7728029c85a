"""The study file that gives a view again."""

import functools
import tempfile
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import iamkit
from iamkit import IamkitWarning, Model, Plugin, TimeGrid, collect_warnings
from iamkit_explorer._as_python import regular
from iamkit_explorer._fields import arguments, changes, plain, registered_name
from iamkit_explorer._literals import UnwritableError, entry, toml
from iamkit_explorer._recipe import plugins_of
from iamkit_explorer._session import View
from iamkit_explorer._sources import Start

_OF_A_CASE = (
    "grid",
    "plugins",
    "metrics",
    "parameters",
    "sweep",
    "distributions",
    "optimize",
    "paths",
    "seed",
    "sampling",
)


def as_study(view: View, figures: Iterable[str]) -> str:
    """Return a study of one case, which draws these variables. A result that was opened is run with its policies."""
    if (recipe := view.recipe) is None:
        raise UnwritableError("a result whose scenario cannot be rebuilt")
    scenario = view.scenario or recipe.scenario()
    base, name, source = _base(scenario.model, view.start)
    top = {"title": "From the explorer", "optimize": bool(view.scenario and recipe.optimizes(scenario))}
    drawn = [each if each in view.result else f"world_{each}" for each in figures if not each.endswith("_shadow_price")]
    top |= ({"figures": list(dict.fromkeys(drawn))} if drawn else {}) | recipe.draws()
    top |= {"distributions": True} if recipe.published else {}
    lines = _entries(top)
    if plugins := plugins_of(scenario):
        lines += ["plugins = [", *(f"    {toml(_plugin(plugin))}," for plugin in plugins), "]"]
    grid = {} if scenario.grid == base.default_grid() else {"grid": _grid(scenario.grid)}
    lines += ["", f"[models.{toml(name)}]", *_entries(source | grid)]
    if parameters := changes(scenario.model, base) | recipe.stated_distributions():
        lines += ["", "[parameters]", *_entries(parameters)]
    return "\n".join([*lines, ""])


def _entries(values: Mapping[str, Any]) -> list[str]:
    return [entry(name, value) for name, value in values.items()]


def _plugin(plugin: Plugin) -> dict[str, Any]:
    if not (name := registered_name("plugins", type(plugin))):
        raise UnwritableError(f"{type(plugin).__name__}, which no package registers")
    return {"type": name, **arguments(plugin)}


def _grid(grid: TimeGrid) -> Any:
    if grid != TimeGrid(grid.boundaries):
        raise UnwritableError("a grid with dates of its own")
    return regular(grid) or grid.boundaries


def _base(model: Model, start: Start) -> tuple[Model, str, dict[str, Any]]:
    """Return the model that a study file starts from, its name, and the keys that make it."""
    if not (name := registered_name("models", type(model))):
        raise UnwritableError(f"{type(model).__name__}, which no package registers")
    if not hasattr(model, "from_file") and (usual := plain(type(model))):
        return usual, name, {}
    if not (start.file and start.case):
        raise UnwritableError(f"a {type(model).__name__} without the file that it was made from")
    return _from_file(start.file, start.case, name)


@functools.lru_cache(maxsize=4)
def _from_file(study: Path, case: str, name: str) -> tuple[Model, str, dict[str, Any]]:
    """Take the model's entry from the study file that was opened, and learn what that alone gives."""
    models = tomllib.loads(study.read_text(encoding="utf-8-sig"))["models"]
    group = max((group for group in models if f"{case}, ".startswith(f"{group}, ")), key=len)
    source = _absolute({key: item for key, item in models[group].items() if key not in _OF_A_CASE}, study.parent)
    with tempfile.TemporaryDirectory() as folder, collect_warnings(IamkitWarning, RuntimeWarning):
        bare = Path(folder, "model.toml")
        bare.write_text("\n".join([f"[models.{toml(name)}]", *_entries(source)]), encoding="utf-8")
        return iamkit.read_cases(bare)[name].scenario.model, name, source


def _absolute(data: Any, folder: Path, is_file: bool = False) -> Any:
    if isinstance(data, dict):
        return {key: _absolute(item, folder, key == "file") for key, item in data.items()}
    if isinstance(data, list):
        return [_absolute(item, folder, is_file) for item in data]
    return str(folder / data) if is_file else data
