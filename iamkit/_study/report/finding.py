"""The finding of a study file: the few sentences that open its report and sum up its cases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from iamkit._basics.units.labels import WORLD
from iamkit.plot import in_usual_unit

_QUOTED_YEAR = 2100
_STANDARD_ERRORS = 2  # a smaller difference of welfare is said to be within sampling error
_NEGLIGIBLE_GAIN = 1e-8  # as a share of consumption; the solver does not resolve less
# The subject and the unit of a sentence, by column of the summary table.
_PEAKS = {"Peak cost (% of GDP)": ("Peak cost", "% of GDP"), "Peak warming (degC)": ("Peak warming", "°C")}


def finding(
    comparisons: Mapping[str, xr.Dataset], summary: pd.DataFrame, main_variable: str | None, failed_cases: int
) -> list[str]:
    """Return paragraphs on the main variable, the peaks of cost and warming, welfare, and the cases left out.

    Args:
        comparisons: What `iamkit.compare` returns for the finished cases of each model, by the model's name.
        summary: The summary table, with a row for each of those cases.
        main_variable: The variable of the first figure, if there is a figure.
        failed_cases: The number of cases that failed.
    """
    if not comparisons:
        return ["No case finished, so there is no finding. The table below gives the reasons."]
    if len(comparisons) == 1:  # the model's name would only lengthen that of each case
        model_name = next(iter(comparisons))
        names = [name.removeprefix(f"{model_name}, ") for name in summary["Scenario"]]
        comparisons = {model_name: comparisons[model_name].assign_coords(scenario=names)}
        summary = summary.assign(Scenario=names)
    table = summary.set_index("Scenario")
    biased = table.index[table["Failed paths"] > 0] if "Failed paths" in table else []
    unbiased = table.drop(index=biased)

    sentences_by_paragraph = [
        _level_sentences(comparisons, main_variable, unbiased.index) if main_variable else [],
        _peak_sentences(unbiased),
        [_welfare_sentence(table.loc[data["scenario"].values]) for data in comparisons.values()],
        _omission_sentences(len(table), failed_cases, len(biased)),
    ]
    paragraphs = [" ".join(sentence for sentence in sentences if sentence) for sentences in sentences_by_paragraph]
    return [paragraph for paragraph in paragraphs if paragraph]


def _level_sentences(comparisons: Mapping[str, xr.Dataset], variable: str, cases: pd.Index) -> list[str]:
    """Give the range of a variable at the date nearest to 2100: a sentence for the cases of each date and unit."""
    levels: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for data in comparisons.values():
        if variable not in data or "year" not in data[variable].dims:
            continue
        array = data[variable].sel(year=_QUOTED_YEAR, method="nearest")
        if "region" in array.dims:
            array = array.sel(region=WORLD)
        factor, unit = in_usual_unit(variable, array.attrs["units"])
        subject = f"{array.attrs['long_name']} in {float(array['year']):g}"
        levels[subject, unit] |= {name: factor * value for name, value in array.to_series().items() if name in cases}
    return [
        _range_sentence(subject, pd.Series(values, dtype=float), unit) for (subject, unit), values in levels.items()
    ]


def _peak_sentences(cases: pd.DataFrame) -> list[str]:
    sentences = [
        _range_sentence(subject, cases[column], unit) for column, (subject, unit) in _PEAKS.items() if column in cases
    ]
    if "Standard error" in cases and (cases["Standard error"] > 0).any():
        sentences.append("Stochastic cases enter as means over their paths, which have sampling error.")
    return sentences


def _omission_sentences(finished: int, failed: int, biased: int) -> list[str]:
    """Say how many cases are not quoted, because they failed or because some of their paths did."""
    sentences = []
    if failed:
        sentences.append(f"{failed} of {failed + finished} cases failed; the detail gives the reasons.")
    if biased:
        sentences.append(f"Some paths failed in {biased} of the cases, whose means are biased and not quoted.")
    return sentences


def _range_sentence(subject: str, values: pd.Series, unit: str) -> str:
    """Name the cases with the lowest and the highest value. The text is empty if no case has a value."""
    available = values.dropna()
    if available.empty:
        return ""
    low = f"{_format_number(available.min())} {unit}".strip()
    high = f"{_format_number(available.max())} {unit}".strip()
    if len(available) == 1:
        return f"{subject} is {low} in “{available.index[0]}”."
    if low == high:
        restriction = " that give it" if len(available) < len(values) else ""
        return f"{subject} is {low} in all {len(available)} cases{restriction}."
    return f"{subject} ranges from {low} in “{available.idxmin()}” to {high} in “{available.idxmax()}”."


def _welfare_sentence(cases: pd.DataFrame) -> str:
    """Give the range of the welfare gains of one model's cases over its first. The text is empty if there are none."""
    baseline = cases.index[0]
    gains = cases["Consumption equivalent (%)"].iloc[1:].dropna()
    if gains.empty:
        return ""
    welfare = cases["Welfare"]
    standard_errors = cases.get("Standard error", 0 * welfare).fillna(0)
    # Cases share their draws, so their errors are not independent. The sum bounds the error of a difference.
    is_significant = abs(welfare - welfare.iloc[0]) >= _STANDARD_ERRORS * (standard_errors + standard_errors.iloc[0])

    worst, best = gains.idxmin(), gains.idxmax()
    lowest = _gain_phrase(worst, gains[worst], is_significant[worst])
    if best == worst:
        text = f"Against “{baseline}”, welfare shows {lowest}."
    else:
        highest = _gain_phrase(best, gains[best], is_significant[best])
        text = f"Against “{baseline}”, welfare ranges from {lowest} to {highest}."
    incomparable = len(cases) - 1 - len(gains)
    if incomparable:
        text += f" {incomparable} more cannot be compared with it."
    return text


def _gain_phrase(case: str, gain: float, is_significant: bool) -> str:
    """Describe the welfare gain of a case, which is given in percent of consumption."""
    if abs(gain) < 100 * _NEGLIGIBLE_GAIN:
        return f"no change in “{case}”"
    direction = "gain" if gain > 0 else "loss"
    caveat = "" if is_significant else " (within sampling error)"
    return f"a {direction} worth {_format_number(abs(gain))} % of consumption in “{case}”{caveat}"


def _format_number(value: float) -> str:
    """Round to three significant digits, or to a whole number from 100 on, and use a typographic minus sign."""
    text = f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:z#.3g}"
    return text.replace("-", "−")
