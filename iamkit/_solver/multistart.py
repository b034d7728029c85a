"""Further starts, for scenarios whose plug-ins say that they can create several local optima.

A guide is the scenario with one of the changes that `Plugin.further_starts` returns. Only numbers change, so nothing
is compiled again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.component import label, lookup, walk
from iamkit._basics.errors import IamkitError, blame, warn
from iamkit._solver.outcome import Outcome
from iamkit._solver.problem import Problem, places_in_loop

_ROUGH = 1e-4  # a guide only has to lead into a basin
_SAME = 1e-9  # of the value of all output: a thousand parameters, each with the gain that convergence may leave
_MATERIAL = 1e-6  # of the same; smaller differences are in the report, but change no published figure


class Solved(NamedTuple):
    """A problem and where its solve ended. `optima` holds the objective of each, best first, if several were found."""

    problem: Problem
    outcome: Outcome
    optima: tuple[float, ...] = ()

    def objective(self) -> float:
        return self.problem.judge(self.problem.outputs(self.outcome.x))[0]


def best_of_several(assembly: Assembly, first: Solved, solve: Callable[..., Solved]) -> Solved:
    """Solve again from the optimum of each guide, and return the best.

    `solve` takes an assembly, the outcome to go on from and, if a rough answer will do, a tolerance.
    """
    if first.outcome.infeasible:
        return first
    found, guides = [first], list(_guides(assembly))
    for _, guide in guides:
        try:
            found.append(solve(assembly, solve(guide, first.outcome, _ROUGH).outcome))
        except IamkitError:  # no policy could be run, so this guide leads nowhere
            continue
    if len(found) == 1:
        return first
    # Objectives can be compared only on the same paths, and a policy that saves more of them is better.
    most = max(len(each.problem.sample.paths) for each in found if each.outcome.converged or each is first)
    found = [each for each in found if len(each.problem.sample.paths) == most and each.outcome.met]
    ranked = sorted(((each.objective(), each) for each in found), key=lambda pair: -pair[0])
    unit, optima = first.problem.unit, list[tuple[float, Solved]]()
    for objective, each in ranked:
        if each.outcome.converged and (not optima or objective < optima[-1][0] - _SAME * unit):
            optima.append((objective, each))
    if not optima or (ranked[0][0] > optima[0][0] + _MATERIAL * unit):
        return ranked[0][1] if ranked else first  # it stalled, and to return a worse optimum would hide that
    objectives = tuple(objective for objective, _ in optima)
    if np.ptp(objectives) > _MATERIAL * unit:
        warn(
            f"{' and '.join(dict(guides))} can create local optima, and further starts found {len(objectives)}: "
            f"{', '.join(f'{value:.9g}' for value in objectives)}. The best is returned, but a better one may exist. "
            "To start elsewhere, give the policy other values."
        )
    return optima[0][1]._replace(optima=objectives if len(objectives) > 1 else ())


def _guides(assembly: Assembly) -> Iterator[tuple[str, Assembly]]:
    setting = assembly.setting()
    for place in places_in_loop(assembly):
        plugin = lookup(assembly.parts, place)
        with blame(plugin, "further_starts"):
            guides = [dict(changes) for changes in plugin.further_starts(setting)]
        numbers = {".".join(at): at for at, _, value in walk(plugin) if isinstance(value, float | np.ndarray)}
        for changes in guides:
            for name in changes.keys() - numbers.keys():
                raise IamkitError.unknown("numeric field", name, numbers, f"{label(plugin)}.further_starts")
            yield type(plugin).__name__, assembly.override({(*place, *numbers[name]): x for name, x in changes.items()})
