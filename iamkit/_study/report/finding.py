"""What the cases of a study file came to, in a few sentences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from iamkit._analysis.stacking import WORLD
from iamkit.plot import in_usual_unit

_YEAR = 2100
_STANDARD_ERRORS = 2
_NEGLIGIBLE = 1e-8  # of consumption, and below what the solver resolves
_PEAKS = {"Peak cost (% of GDP)": ("Peak cost", "% of GDP"), "Peak warming (degC)": ("Peak warming", "°C")}


def finding(comparisons: Mapping[str, xr.Dataset], summary: pd.DataFrame, main: str | None, failed: int) -> list[str]:
    """Return paragraphs on the variable of the main figure, the peaks, welfare, and what is left out of these."""
    if not comparisons:
        return ["No case finished, so there is no finding. The table below gives the reasons."]
    if len(comparisons) == 1:  # the model's name would only lengthen that of each case
        ((model, data),) = comparisons.items()
        names = [name.removeprefix(f"{model}, ") for name in summary["Scenario"]]
        comparisons, summary = {model: data.assign_coords(scenario=names)}, summary.assign(Scenario=names)
    table = summary.set_index("Scenario")
    biased = table.index[table["Failed paths"] > 0] if "Failed paths" in table else []
    sound = table.drop(index=biased)
    levels = list(_levels(comparisons, main, sound.index)) if main else []
    peaks = [_range(what, sound[column], unit) for column, (what, unit) in _PEAKS.items() if column in sound]
    if "Standard error" in sound and (sound["Standard error"] > 0).any():
        peaks.append("Stochastic cases enter as means over their paths, which have sampling error.")
    welfare = [_welfare(table.loc[data["scenario"].values]) for data in comparisons.values()]
    gaps = [
        f"{failed} of {failed + len(table)} cases failed; the detail gives the reasons." * bool(failed),
        f"Some paths failed in {len(biased)} of the cases, whose means are biased and not quoted." * bool(len(biased)),
    ]
    return [text for sentences in (levels, peaks, welfare, gaps) if (text := " ".join(filter(None, sentences)))]


def _levels(comparisons: Mapping[str, xr.Dataset], variable: str, cases: pd.Index) -> Iterator[str]:
    """Yield a sentence for each set of cases that share a date and a unit."""
    found: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for data in comparisons.values():
        if variable in data and "year" in data[variable].dims:
            array = data[variable].sel(year=_YEAR, method="nearest")
            array = array.sel(region=WORLD) if "region" in array.dims else array
            factor, unit = in_usual_unit(variable, array.attrs["units"])
            what = f"{array.attrs['long_name']} in {float(array['year']):g}"
            found[what, unit] |= {name: factor * value for name, value in array.to_series().items() if name in cases}
    return (_range(what, pd.Series(values, dtype=float), unit) for (what, unit), values in found.items())


def _range(what: str, values: pd.Series, unit: str) -> str:
    if (known := values.dropna()).empty:
        return ""
    low, high = (f"{_number(value)} {unit}".strip() for value in (known.min(), known.max()))
    if len(known) == 1:
        return f"{what} is {low} in “{known.index[0]}”."
    if low == high:
        return f"{what} is {low} in all {len(known)} cases{' that give it' * (len(known) < len(values))}."
    return f"{what} ranges from {low} in “{known.idxmin()}” to {high} in “{known.idxmax()}”."


def _welfare(cases: pd.DataFrame) -> str:
    """Set the cases of one model against the first."""
    baseline, gains = cases.index[0], cases["Consumption equivalent (%)"].iloc[1:].dropna()
    if gains.empty:
        return ""
    errors = cases.get("Standard error", 0 * cases["Welfare"]).fillna(0)
    # Cases share their draws, so their errors are not independent. The sum bounds that of a difference.
    clear = abs(cases["Welfare"] - cases["Welfare"].iloc[0]) >= _STANDARD_ERRORS * (errors + errors.iloc[0])

    def change(name: str) -> str:
        if abs(gain := gains[name]) < 100 * _NEGLIGIBLE:
            return f"no change in “{name}”"
        doubt = "" if clear[name] else " (within sampling error)"
        return f"a {'gain' if gain > 0 else 'loss'} worth {_number(abs(gain))} % of consumption in “{name}”{doubt}"

    ends = [change(name) for name in dict.fromkeys([gains.idxmin(), gains.idxmax()])]
    said = f"shows {ends[0]}" if len(ends) == 1 else f"ranges from {ends[0]} to {ends[1]}"
    others = len(cases) - 1 - len(gains)
    return f"Against “{baseline}”, welfare {said}." + f" {others} more cannot be compared with it." * bool(others)


def _number(value: float) -> str:
    return (f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:z#.3g}").replace("-", "−")
