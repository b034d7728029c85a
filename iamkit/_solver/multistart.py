"""A multistart, for scenarios whose plug-ins say that they can create several local optima.

Each further start is the optimum of a variant: the scenario with one of the changes that `Plugin.further_starts`
returns. Only numbers change, so nothing is compiled again.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label, lookup, walk
from iamkit._basics.errors import IamkitError, blame, warn
from iamkit._solver.outcome import Outcome
from iamkit._solver.problem import Problem, places_in_loop

_VARIANT_TOLERANCE = 1e-4  # the optimum of a variant only has to lie in the right basin
# Differences between objectives, as shares of the value of all output.
_SAME_OPTIMUM = 1e-9  # a thousand parameters, each with the gain that convergence may leave
_MATERIAL_DIFFERENCE = 1e-6  # smaller differences are in the report, but change no published figure


class Solution(NamedTuple):
    """A problem and where its solve ended. `optima` holds the objective of each, best first, if several were found."""

    problem: Problem
    outcome: Outcome
    optima: tuple[float, ...] = ()

    def objective(self) -> float:
        """Return the objective at the last point, in units of welfare."""
        objective, _ = self.problem.objective_and_constraints(self.problem.outputs(self.outcome.x))
        return objective


class LocalSolver(Protocol):
    """Solves an assembly from a start. A tolerance is given only if a rough answer will do."""

    def __call__(self, assembly: Assembly, start: Outcome, tolerance: float = ...) -> Solution: ...


class _Variant(NamedTuple):
    plugin_name: str
    assembly: Assembly


class _Candidate(NamedTuple):
    objective: float
    solution: Solution


def multistart(assembly: Assembly, first: Solution, solve: LocalSolver) -> Solution:
    """Solve again from each further start, and return the best of those solutions and `first`."""
    if first.outcome.infeasible:
        return first
    variants = list(_variants(assembly))
    solutions = [first]
    for variant in variants:
        try:
            start = solve(variant.assembly, first.outcome, _VARIANT_TOLERANCE).outcome
            solutions.append(solve(assembly, start))
        except IamkitError:  # no policy could be run, so this variant gives no start
            continue
    if len(solutions) == 1:
        return first

    ranked = _rank(solutions, first)
    if not ranked:
        return first
    unit = first.problem.unit
    optima = _distinct_optima(ranked, unit)
    if not optima or ranked[0].objective > optima[0].objective + _MATERIAL_DIFFERENCE * unit:
        return ranked[0].solution  # it stalled, and to return a worse optimum would hide that

    objectives = tuple(optimum.objective for optimum in optima)
    if np.ptp(objectives) > _MATERIAL_DIFFERENCE * unit:
        plugin_names = dict.fromkeys(variant.plugin_name for variant in variants)
        warn(
            f"{' and '.join(plugin_names)} can create local optima, and further starts found {len(objectives)}: "
            f"{', '.join(f'{value:.9g}' for value in objectives)}. The best is returned, but a better one may exist. "
            "To start elsewhere, give the policy other values."
        )
    return optima[0].solution._replace(optima=objectives if len(objectives) > 1 else ())


def _rank(solutions: list[Solution], first: Solution) -> list[_Candidate]:
    """Return the solutions that meet the limits and can be compared, best first."""
    # Objectives can be compared only on the same paths, and a policy under which fewer of them fail is better.
    most_paths = max(
        len(solution.problem.sample.paths) for solution in solutions if solution.outcome.converged or solution is first
    )
    candidates = [
        _Candidate(solution.objective(), solution)
        for solution in solutions
        if len(solution.problem.sample.paths) == most_paths and solution.outcome.meets_limits
    ]
    return sorted(candidates, key=lambda candidate: -candidate.objective)


def _distinct_optima(ranked: list[_Candidate], unit: float) -> list[_Candidate]:
    """Return the candidates that converged, without those that repeat the optimum before them."""
    optima: list[_Candidate] = []
    for candidate in ranked:
        if not candidate.solution.outcome.converged:
            continue
        if not optima or candidate.objective < optima[-1].objective - _SAME_OPTIMUM * unit:
            optima.append(candidate)
    return optima


def _variants(assembly: Assembly) -> Iterator[_Variant]:
    """Yield the assembly with each set of changes that a plug-in's `further_starts` proposes."""
    setting = assembly.setting()
    for place in places_in_loop(assembly):
        plugin = lookup(assembly.parts, place)
        with blame(plugin, "further_starts"):
            proposals = [dict(changes) for changes in plugin.further_starts(setting)]
        numeric_fields = {
            ".".join(location): location for location, _, value in walk(plugin) if isinstance(value, float | np.ndarray)
        }
        for changes in proposals:
            overrides = {}
            for name, value in changes.items():
                if name not in numeric_fields:
                    raise IamkitError.unknown("numeric field", name, numeric_fields, f"{label(plugin)}.further_starts")
                overrides[(*place, *numeric_fields[name])] = value
            yield _Variant(type(plugin).__name__, assembly.override(overrides))
