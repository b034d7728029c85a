"""What the study is run on: registered names, files of published runs, models and scenarios."""

import contextlib
import importlib
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

import iamkit
from iamkit import IamkitError, Model, Scenario

Given = str | os.PathLike[str] | Model | Scenario

_PATHWAY = "pathway"
_PATHWAY_END = 2350  # the cohort of 2200 has died before the loans begin to shorten


def _annual(model: Model) -> Scenario:
    scenario = Scenario(model, iamkit.TimeGrid.regular(2015, 2515, step=1))
    return scenario.attach(iamkit.Constant("savings_rate", 0.259029014481802), iamkit.ConstantRate(0.015))


_PRESETS = {"dice2016": _annual}  # the set-up of Fries and Quante


@attrs.frozen
class Subject:
    """A model or a scenario under the name that the report gives it, or the reason why a pair of runs is none."""

    label: str
    given: Model | Scenario | None
    unusable: str = ""


def subjects(given: Given | Sequence[Given] | Mapping[str, Given]) -> dict[str, Subject]:
    """Return the subjects by the names that their files start with."""
    if isinstance(given, Mapping):
        found = [one for label, item in given.items() for one in _labelled(str(label), _read(item))]
    else:
        found = [one for item in (given if isinstance(given, list | tuple) else [given]) for one in _read(item)]
    if not found:
        raise IamkitError('`model` is empty. Name at least one, such as "dice2016".')
    named: dict[str, Subject] = {}
    for subject in found:
        label, number = subject.label, 1
        while _stem(label) in named or label in [other.label for other in named.values()]:
            label, number = f"{subject.label} ({number + 1})", number + 1
        named[_stem(label)] = attrs.evolve(subject, label=label)
    return named


def _stem(label: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[-50:] or "model"


def _labelled(label: str, found: list[Subject]) -> list[Subject]:
    return [attrs.evolve(one, label=label if len(found) == 1 else f"{label}: {one.label}") for one in found]


def _read(item: Any) -> list[Subject]:
    if isinstance(item, Model | Scenario):
        return [Subject(_name_of(item.model if isinstance(item, Scenario) else item), item)]
    if not isinstance(item, str | os.PathLike):
        what = f"the class {item.__name__}" if isinstance(item, type) else f"a {type(item).__name__}"
        raise IamkitError(
            f"`model` holds {what}. Give a registered name, an IAMC file, an instance of a model or a Scenario."
        )
    text = os.fspath(item)
    head, *settings = [text] if os.path.isfile(text) else re.split(r",\s*(?=[\w.]+=)", text)
    options = {key: _value(key, value) for key, _, value in (setting.partition("=") for setting in settings)}
    label, models = options.pop("label", None), iamkit.installed("models")
    if head in models and head != _PATHWAY:
        found = [Subject(", ".join([head, *settings]), _registered(head, models[head], options))]
    elif _PATHWAY in models and (Path(head).suffix or os.path.isfile(head)):
        found = list(_pairs(models[_PATHWAY], head if os.path.isfile(head) else head.split("+"), options))
    else:
        problem = IamkitError.unknown("model", head, models.keys() - {_PATHWAY})
        raise IamkitError(f"{problem} Or give an IAMC file. Settings follow as in dice2016,climate=fair.")
    return found if label is None else _labelled(label, found)


def _name_of(model: Model) -> str:
    notes = model.notes()
    origin = [notes[key] for key in ("source_model", "source_scenario") if key in notes]
    return ", ".join(origin) or type(model).__name__


def _value(key: str, text: str) -> Any:
    """Read a setting as a registered part, a truth value or a number, if it is one."""
    if key in ("label", "model", "reference", "scenario"):
        return text
    if text in (parts := iamkit.installed("parts")):
        return parts[text]()
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _registered(name: str, kind: type[Model], options: dict[str, Any]) -> Scenario:
    scenario = _PRESETS.get(name, Scenario)(kind())
    for key, value in options.items():
        if isinstance(value, str) and isinstance(getattr(scenario.model, key, None), iamkit.Component):
            raise IamkitError.unknown("part", value, iamkit.installed("parts"), f"{name},{key}")
    return scenario.with_parameters({f"model.{key}": value for key, value in options.items()}) if options else scenario


def _pairs(kind: Any, files: str | list[str], options: dict[str, Any]) -> Iterator[Subject]:
    """Yield the pair of runs that is named, or every pair in the files that fits what is."""
    source, options = files[0] if len(files) == 1 else files, {"end": _PATHWAY_END} | options
    if "model" in options and "scenario" in options:
        pathway = kind.from_iamc(source, **options)
        yield Subject(_name_of(pathway), pathway)
        return
    wanted = options.pop("scenario", None)
    pairs = importlib.import_module(kind.__module__.partition(".")[0]).find_pairs(source, **options)
    if wanted is not None:
        if wanted not in (known := sorted(set(pairs["scenario"]))):
            raise IamkitError.unknown("scenario", wanted, known, str(source))
        pairs = pairs[pairs["scenario"] == wanted]
    if not pairs["usable"].any():
        raise IamkitError(f"{source} has no usable pair of runs. {' '.join(pairs['reason'][:3])}")
    for pair in pairs.itertuples():
        for caveat in pair.caveats.splitlines():
            warnings.warn(caveat, iamkit.IamkitWarning, stacklevel=1)
        yield Subject(f"{pair.model}, {pair.scenario}", pair.pathway if pair.usable else None, pair.reason)
