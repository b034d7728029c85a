"""Compares published series with the real world, and with what a pair of runs should look like."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from iamkit import Table
from iamkit_pathways._published import Series

# The middle of the Shared Socioeconomic Pathways (KC and Lutz), in millions, as MESSAGEix reports it.
SSP2_POPULATION = Table(
    range(2010, 2101, 10), [6867, 7611, 8262, 8787, 9169, 9385, 9457, 9407, 9254, 9032], extend="hold"
)
# The world in 2020, and the factors within which models report it. The gases are FaIR's history. Money is
# a round figure, since price years and exchange rates move it by half.
_IN_2020 = {
    "emissions": (39.3, 0.6, 1.4),
    "ch4": (374.8, 0.6, 1.4),
    "n2o": (12.44, 0.55, 1.4),
    "population": (7800, 0.9, 1.1),
    "temperature": (1.2, 0.6, 1.4),
    "output": (100, 0.4, 2),
    "consumption": (70, 0.4, 2),
}
_LEAST_LEFT = 0.25
_MOST_COST = 0.2  # of GDP


def check_level(
    kind: str, series: Series, name: str, unit: str, *, may_rescale: bool, abated: bool
) -> tuple[float, str]:
    """Return the factor that mends a mislabelled unit, and what to tell the user.

    A gas that is `abated` may be far below the real world's, since policy starts before 2020 in some runs.
    """
    if kind not in _IN_2020 or series.gap(2020, 2020):
        return 1.0, ""
    (real, low, high), value = _IN_2020[kind], series.at(np.array([2020.0])).sum()
    low = _LEAST_LEFT if abated else low
    if low <= value / real <= high:
        return 1.0, ""
    finding = f"{series.title} is {value:,.6g} {unit} in 2020, when the world had about {real:g}."
    for factor, error in ((1e-3, "large"), (1e3, "small")):
        if may_rescale and low <= factor * value / real <= high:
            return factor, (
                f"{finding} Its unit must be 1,000 times too {error}, so it is read as {factor * value:.4g}. "
                f'State the true unit with units={{"{name}": ...}}.'
            )
    return (
        1.0,
        f"{finding} It is used as stated, but is implausible. Check its unit, and whether it lacks some sources.",
    )


def check_cost(run: str, years: np.ndarray, series: Mapping[str, Any]) -> Iterator[str]:
    share = series["cost"].sum(axis=1) / series["output"].sum(axis=1)
    if series["emissions"].sum() > series["reference_emissions"].sum() + 1:
        yield f"{run} emits more CO2 than its reference. Check that the two are not swapped."
    if share.mean() < -1e-4:
        yield f"{run} gains {-share.mean():.2%} of GDP on average, so its cost is negative. Check the reference."
    if abs(share[worst := abs(share).argmax()]) > _MOST_COST:
        yield f"The cost of {run} is {share[worst]:.0%} of GDP in {years[worst]:g}. Check its unit and the reference."
