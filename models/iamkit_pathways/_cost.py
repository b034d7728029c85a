"""The cost of a scenario against its reference: which kind, and with which sign."""

from collections.abc import Sequence

import attrs
import numpy as np

from iamkit import IamkitError
from iamkit_pathways._published import Published, Series
from iamkit_pathways._source import NAMES, filled, fold

CONSUMPTION_LOSS, GDP_LOSS = "Policy Cost|Consumption Loss", "Policy Cost|GDP Loss"
# Every team reports these two as positive when they are costs.
_OUTLAYS = ("Policy Cost|Area under MAC Curve", "Policy Cost|Additional Total Energy System Cost")
_BY_PREFERENCE = ("consumption", CONSUMPTION_LOSS, GDP_LOSS, "gdp", *_OUTLAYS)
_ROUNDING = 1e-5


@attrs.frozen
class Costs:
    """The ways to measure the cost of `scenario`, in trillions. `gdp` names the variable that serves as output."""

    reference: Published
    scenario: Published
    gdp: str
    money: str
    regions: Sequence[str]

    def _variable(self, cost: str) -> str:
        return {"consumption": NAMES["consumption"][0], "gdp": self.gdp}.get(cost, cost)

    def series(self, cost: str) -> list[Series]:
        """Return the one reported series, or the two whose difference is the cost."""
        name, is_level = self._variable(cost), cost in ("consumption", "gdp")
        runs = (self.reference, self.scenario) if is_level else (self.scenario,)
        return [run.series(run.need([name], self.regions), self.money, self.regions, positive=is_level) for run in runs]

    def _has(self, cost: str) -> bool:
        runs = (self.reference, self.scenario) if cost in ("consumption", "gdp") else (self.scenario,)
        return all(run.find([self._variable(cost)], self.regions) for run in runs)

    def values(self, cost: str, years: np.ndarray) -> np.ndarray:
        first, *second = (series.at(years) for series in self.series(cost))
        return first - second[0] if second else first

    def is_zero(self, cost: str, years: np.ndarray) -> bool:
        return bool((abs(self.values(cost, years)) <= _ROUNDING * abs(self.series(cost)[0].at(years))).all())

    def _is_informative(self, cost: str, start: int) -> bool:
        if not self._has(cost) or any(series.gap(start, start + 1) for series in self.series(cost)):
            return False
        return not self.is_zero(cost, np.arange(start, min(series.last for series in self.series(cost)) + 0.5))

    def choose(self, cost: str | None, start: int) -> str:
        """Return the cost that is named, or the one closest to a loss of consumption."""
        if cost is None and (
            best := next((kind for kind in _BY_PREFERENCE if self._is_informative(kind, start)), None)
        ):
            return best
        reported = [
            name for name in filled(self.scenario.rows, self.regions[0]) if fold(name).startswith("policy cost")
        ]
        valid = [*filter(self._has, ("consumption", "gdp")), *reported]
        if cost is None:
            same = " Its GDP is that of the reference, so it ignores policy and the difference is not the cost."
            raise IamkitError(
                f"{self.scenario} has no known cost that is reported from {start} on and is not 0."
                + same * (self._has("gdp") and not any(series.gap(start, start + 1) for series in self.series("gdp")))
                + (f" To use one anyway, pass `cost=`, one of: {', '.join(valid)}." if valid else " Use another run.")
            )
        if not isinstance(cost, str) or fold(cost).startswith(("gdp|", "consumption|")):
            raise IamkitError(f"`cost` is {cost!r}, which is no cost. Give one of: {', '.join(valid)}.")
        if fold(cost) in ("consumption", "gdp"):
            cost, runs = fold(cost), [self.reference, self.scenario]
        elif cost in self.scenario.rows or self.scenario.find([cost], self.regions):
            runs = [self.scenario]
        else:
            raise IamkitError.unknown("cost", cost, valid, str(self.scenario))
        remedy = f"For `cost`, choose among: {', '.join(valid)}." if valid else "It reports no cost."
        spelt = [run.need([self._variable(cost)], self.regions, remedy) for run in runs]
        return cost if len(runs) == 2 else spelt[0]

    def _comparable(self, reported: str, difference: str, years: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return a reported loss and the difference between the runs that it should equal, if both are there."""
        for cost in (reported, difference):
            if not self._has(cost) or any(series.gap(years[0], years[-1]) for series in self.series(cost)):
                return None
            if self.is_zero(cost, years):
                return None
        return self.values(reported, years), self.values(difference, years)

    def sign(self, cost: str, years: np.ndarray) -> tuple[int, bool]:
        """Return the one sign that makes a loss positive, and whether it is certain.

        A team reports all losses with one sign, so any loss that can be checked against the runs settles it.
        """
        if cost in ("consumption", "gdp") or fold(cost) in map(fold, _OUTLAYS):
            return 1, True
        checks = [(CONSUMPTION_LOSS, "consumption"), (GDP_LOSS, "gdp")]
        for reported, difference in checks[:: -1 if fold(cost) == fold(GDP_LOSS) else 1]:
            if "loss" in fold(cost) and (both := self._comparable(reported, difference, years)):
                return (1 if (both[0] * both[1]).sum() >= 0 else -1), True
        return (1, True) if self.values(cost, years).sum() >= 0 else (-1, False)

    def gdp_fall_per_loss(self, years: np.ndarray) -> float:
        """Return the fall in GDP over the reported loss of GDP. It is 1 if both use the same exchange rates."""
        both = self._comparable(GDP_LOSS, "gdp", years)
        return float(abs(both[1]).sum() / abs(both[0]).sum()) if both else 1.0
