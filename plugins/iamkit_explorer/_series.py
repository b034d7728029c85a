"""The numbers that are drawn and downloaded. Means, bands and the conversion of units are the library's."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
import xarray as xr

import iamkit
from iamkit import Result

CURRENT, PINNED, WORLD = "current", "pinned", "World"
_FIRST = ("abatement_rate", "cohort_burden", "cost_per_gdp", "temperature", "emissions", "consumption")


def drawable(result: Result) -> dict[str, str]:
    """Return the title of each variable that is a curve, by name. Those that matter most come first."""
    found = {}
    for name, array in result.data.data_vars.items():
        axes = [dim for dim in array.dims if dim not in ("path", "region")]
        if len(axes) == 1 and array[axes[0]].dtype.kind in "fi" and not str(name).endswith("_standard_error"):
            own = str(name).removeprefix("world_") if "region" in result.data.dims else str(name)
            if own == name or own not in found:
                found[own] = str(array.attrs.get("long_name", name))
    return {name: found[name] for name in _FIRST if name in found} | dict(sorted(found.items(), key=lambda p: p[1]))


@attrs.frozen(eq=False)
class Curve:
    """A variable of one run in one region. The band is NaN where there is none."""

    axis: str
    region: str
    unit: str
    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Series:
    """The present run and the pinned one, in the same units."""

    def __init__(self, results: Mapping[str, Result], banded: Iterable[str]) -> None:
        self.titles = drawable(results[CURRENT])
        self.banded = [name for name in banded if name in self.titles]
        self._data = iamkit.compare(results, bands=self.banded, equivalents=False)
        own = results[CURRENT].data
        self.regions = [WORLD, *map(str, own["region"].values)] if "region" in own.dims else [WORLD]

    def curve(self, run: str, name: str, region: str) -> Curve | None:
        """Return it for the region, or for the world if regions do not differ in it."""
        if name not in self._data or run not in self._data.indexes["scenario"]:
            return None
        array = self._data[name].sel(scenario=run)
        region = region if "region" in array.dims else WORLD
        if "region" in array.dims and region not in array.indexes["region"]:
            return None
        values = _in(array, region)
        if values.ndim != 1 or not (known := np.isfinite(values.values)).any():
            return None
        band = np.full((2, len(known)), np.nan)
        if (spread := self._data.get(f"{name}_band")) is not None:
            band = _in(spread.sel(scenario=run), region).transpose(..., *values.dims).values
        axis, unit = str(values.dims[0]), str(array.attrs.get("units", ""))
        return Curve(axis, region, unit, values[axis].values[known], values.values[known], *band[:, known])

    def table(self) -> pd.DataFrame:
        """Return every curve, with one row for each value."""
        tables: list[Any] = []
        for run in self._data.indexes["scenario"]:
            for name, title in self.titles.items():
                for region in self._data.indexes.get("region", [WORLD]):
                    if (curve := self.curve(run, name, region)) and curve.region == region:
                        labels = {"run": run, "variable": name, "title": title, "unit": curve.unit, "region": region}
                        labels = {key: _as_text(text) for key, text in (labels | {"axis": curve.axis}).items()}
                        numbers = {"year": curve.x, "value": curve.y, "p10": curve.low, "p90": curve.high}
                        tables.append(pd.DataFrame(labels | numbers))
        return pd.concat(tables, ignore_index=True)


def _in(array: xr.DataArray, region: str) -> xr.DataArray:
    return array.sel(region=region) if "region" in array.dims else array


def _as_text(name: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
