"""Runs the cases of one model in rounds, since some depend on how others came out."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

import iamkit
from iamkit import Case, Result
from iamkit_equity_study._cases import Plan

CEILING = 0.3
_WITH_SEVERAL_OPTIMA = "as_written"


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
        self.cases |= plan.cases  # in the plan's order
        self._round({name: case for name, case in plan.cases.items() if name != _WITH_SEVERAL_OPTIMA})
        if _WITH_SEVERAL_OPTIMA in plan.cases:
            self._round_with_several_optima(_WITH_SEVERAL_OPTIMA)
        if (limited := "stochastic_limited") in plan.cases and (limited not in self or self[limited].failures):
            # On hot paths the surcharge alone can exceed all output.
            self._round({limited: _changed(self.cases[limited], {"default_compensation.ceiling": CEILING})})

    def _round_with_several_optima(self, name: str) -> None:
        """Leave out the solver's warning of them: the summary's caption has it, and the user has no start to choose."""
        with iamkit.collect_warnings() as collected:
            self._round({name: self.cases[name]})
        for warning in collected:
            if "local optima" not in str(warning.message):
                warnings.warn(warning.message, stacklevel=2)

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


def _changed(case: Case, parameters: dict[str, Any]) -> Case:
    return attrs.evolve(case, scenario=case.scenario.with_parameters(parameters))
