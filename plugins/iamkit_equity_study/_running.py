"""Runs the cases of one model in rounds, since some depend on how others came out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

import iamkit
from iamkit import Case, Result
from iamkit_equity_study._basis import CONTROL
from iamkit_equity_study._cases import Plan

CEILING = 0.3


@attrs.define
class Runner:
    """Holds each case as it was last run, with its result or the reason why it has none."""

    folder: Path
    prefix: str
    client: Any
    cases: dict[str, Case] = attrs.field(factory=dict)
    errors: dict[str, str] = attrs.field(factory=dict)
    _rounds: dict[str, iamkit.CaseResults] = attrs.field(factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.cases and name not in self.errors

    def __getitem__(self, name: str) -> Result:
        return self._rounds[name][self.prefix + name]

    def run(self, plan: Plan) -> None:
        cases = dict(plan.cases)
        step = cases.pop("as_written", None)
        self._round(cases)
        if (limited := "stochastic_limited") in cases and (limited not in self or self[limited].failures):
            # On hot paths the surcharge alone can exceed all output.
            self._round({limited: _changed(self.cases[limited], {"default_compensation.ceiling": CEILING})})
        if step:
            self._best_of_several_starts("as_written", step)

    def _best_of_several_starts(self, name: str, case: Case) -> None:
        """A step in cost has optima on either side of it, and a search from afar jumps over the one at its foot.

        A steep surcharge without a step stops at the threshold, so its optimum is a start that finds that one.
        """
        guide, steep = f"{name}_guide", {"default_compensation.shape": "excess", "default_compensation.factor": 10}
        self._round({guide: _changed(case, steep)})
        starts = {"default": None, "full": 1.0} | ({"guide": self[guide][CONTROL].values} if guide in self else {})
        tries = {f"{name}_from_{start}": _started(case, values) for start, values in starts.items()}
        self._round(tries)
        if reached := [self[one] for one in tries if one in self]:
            best = max(reached, key=lambda result: result.solver.objective if result.solver else result.welfare)
            self._round({name: attrs.evolve(case, scenario=best.scenario)})
        else:
            self.cases[name], self.errors[name] = case, self.errors[f"{name}_from_default"]
        for one in [guide, *tries]:  # a start that leads nowhere is no failure of the study
            del self.cases[one]
            self.errors.pop(one, None)

    def _round(self, cases: Mapping[str, Case]) -> None:
        self._once(cases)
        # Where some cohorts gain there is no Gini coefficient, and the error asks for this.
        gaining = [name for name in cases if "spread=False" in self.errors.get(name, "")]
        if gaining:
            self._once({name: _changed(cases[name], {"cohort_burden.spread": False}) for name in gaining})

    def _once(self, cases: Mapping[str, Case]) -> None:
        named = {self.prefix + name: case for name, case in cases.items()}
        results = iamkit.run_cases(named, self.folder, client=self.client)
        for name, case in cases.items():
            self.cases[name], self._rounds[name] = case, results
            self.errors.pop(name, None)
            if error := results.errors.get(self.prefix + name):
                self.errors[name] = error


def _started(case: Case, values: Any) -> Case:
    return case if values is None else _changed(case, {f"free_form.{CONTROL}.values": values})


def _changed(case: Case, parameters: dict[str, Any]) -> Case:
    return attrs.evolve(case, scenario=case.scenario.with_parameters(parameters))
