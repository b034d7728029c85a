"""Files, data frames and pyam's objects, indexed by model and scenario."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iamkit import IamkitError, read_iamc

# The names of the IAMC template, then REMIND's own.
NAMES = {
    "emissions": ("Emissions|CO2", "Emi|CO2"),
    "ch4": ("Emissions|CH4", "Emi|CH4"),
    "n2o": ("Emissions|N2O", "Emi|N2O"),
    "population": ("Population",),
    "consumption": ("Consumption",),
    "carbon_price": ("Price|Carbon",),
    "temperature": (
        "Temperature|Global Mean",
        "AR6 climate diagnostics|Surface Temperature (GSAT)|MAGICCv7.5.3|50.0th Percentile",
    ),
}
_LABELS = ["model", "scenario", "region", "variable", "unit"]


class Row(NamedTuple):
    """One published series, without its blanks."""

    unit: str
    years: np.ndarray
    values: np.ndarray


Rows = dict[str, dict[str, list[Row]]]  # by variable and region; a second row is a duplicate


class Source(NamedTuple):
    name: str
    runs: dict[str, dict[str, Rows]]  # by model and scenario


def fold(name: str) -> str:
    return re.sub(r"[-_\s]+", " ", name).strip().casefold()


def matches(name: str, choices: Collection[str]) -> list[str]:
    """Return the exact spelling, or else those that differ in case, dashes or underscores."""
    return [name] if name in choices else [choice for choice in choices if fold(choice) == fold(name)]


def pick(kind: str, name: str | None, choices: Collection[str], where: str) -> str:
    """Return the choice that is named, or the only one."""
    if name is None:
        if len(choices) == 1:
            return next(iter(choices))
        raise IamkitError(f"{where} does not say which is the {kind}. Pass `{kind}=`, one of: {', '.join(choices)}.")
    if not isinstance(name, str):
        raise IamkitError(f"`{kind}` is {name!r}. Give one name.")
    if len(found := matches(name, choices)) != 1:
        raise IamkitError.unknown(kind, name, choices, where)
    return found[0]


def open_sources(source: Any, model: str | None, variables: Iterable[object]) -> tuple[Source, Source]:
    """Return where the reference and the scenario are found. Of a file, only rows that may be needed are parsed."""
    wanted = [name for names in NAMES.values() for name in names] + ["GDP*", "Policy Cost*", "Population*"]
    wanted += [name for name in variables if isinstance(name, str)]
    if model is not None and not isinstance(model, str):
        raise IamkitError(f"`model` is {model!r}. Give one name.")
    if not isinstance(source, tuple | list):
        return (_open(source, model, wanted),) * 2
    if len(source) not in (1, 2):
        raise IamkitError(f"There are {len(source)} sources. Give one, or the reference's and then the scenario's.")
    opened = [_open(item, model, wanted) for item in source]
    return opened[0], opened[-1]


def _open(source: Any, model: str | None, variables: list[str]) -> Source:
    if isinstance(source, str | os.PathLike):
        return _indexed(Path(source).name, read_iamc(source, model=model, variable=variables))
    if isinstance(source, pd.DataFrame):
        return _indexed(source.attrs.get("source", "a data frame"), _wide(source))
    if hasattr(source, "timeseries"):
        return _indexed("an IamDataFrame", _wide(source.timeseries()))
    raise IamkitError(
        f"The source is a {type(source).__name__}. Give a path, two paths, a pyam.IamDataFrame or a pandas DataFrame."
    )


def _wide(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=lambda title: str(title).lower())
    if missing := [label for label in _LABELS if label not in frame]:
        raise IamkitError(f"The data frame has no column {missing[0]!r}. Give {', '.join(_LABELS)}, and years.")
    frame[_LABELS] = frame[_LABELS].astype(object).fillna("").astype(str)
    try:
        if "year" in frame and "value" in frame:
            frame = frame.pivot(index=_LABELS, columns="year", values="value").reset_index()
        years = {title: float(title) for title in frame if re.fullmatch(r"\d{4}(\.\d+)?", str(title))}
        values = frame[list(years)].astype(float).rename(columns=years).sort_index(axis=1)
    except (TypeError, ValueError) as error:
        raise IamkitError(f"The data frame must have one number for each series and year: {error}.") from None
    if values.empty or np.isinf(values.to_numpy()).any():
        raise IamkitError("The data frame has no values by year, or infinite ones. Give finite numbers, or NaN.")
    return pd.concat([frame[_LABELS], values], axis=1)


def _indexed(name: str, frame: pd.DataFrame) -> Source:
    numbers = frame.drop(columns=_LABELS)
    years, runs = numbers.columns.to_numpy(float), dict[str, dict[str, Rows]]()
    for labels, values in zip(frame[_LABELS].to_numpy().tolist(), numbers.to_numpy(float), strict=True):
        model, scenario, region, variable, unit = labels
        rows, filled = runs.setdefault(model, {}).setdefault(scenario, {}), ~np.isnan(values)
        region = "World" if fold(region) == "world" else region
        rows.setdefault(variable, {}).setdefault(region, []).append(Row(unit, years[filled], values[filled]))
    return Source(name, runs)


def filled(rows: Mapping[str, Mapping[str, list[Row]]], region: str) -> list[str]:
    """Return the variables that have a value in this region."""
    return [name for name, by_region in rows.items() if any(row.years.size for row in by_region.get(region, ()))]
