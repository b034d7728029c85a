"""The DICE models and RICE for CasADi and Ipopt, written from the published equations and not from iamkit's code."""

import numpy as np

from ipopt_models.dice import dice
from ipopt_models.program import Program
from ipopt_models.rice import rice, tables

__all__ = ["CAREFUL", "least_excess", "optima", "program", "tables"]

# Ipopt's defaults fail where savings fall to 0, as they do under a limit on cost.
CAREFUL = {"logarithms": True, "mu_strategy": "adaptive"}
NEAR_START = {"logarithms": True, "mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}


def program(problem, **options):
    return Program((rice if problem.world.model == "rice" else dice)(problem), problem, **options)


def _first_to_converge(problem, attempts, starts, **options):
    for attempt in attempts:
        solve = program(problem, max_iter=300, **attempt, **options).solve
        if answers := [answer for answer in map(solve, starts) if answer.solved]:
            return answers
    return []


def optima(problem, starts=(None,)):
    """Return the answers that converge from these starts. None is the start that iamkit takes too."""
    return _first_to_converge(problem, (CAREFUL, {"logarithms": True}), starts)


def least_excess(problem, relaxed):
    """Return the least that the largest excess over some of the limits can be, while the others hold."""
    # Many controls do not matter to the peak. Unless the objective outweighs their barriers, Ipopt wanders off.
    options = {"relaxed": relaxed, "obj_scaling_factor": 1e4 / min(limit.span for limit in relaxed), "tol": 1e-6}
    for start in ({"savings_rate": 0.01}, None, {"abatement_rate": 1.0}):
        if answers := _first_to_converge(problem, (CAREFUL, {"logarithms": True}), [start], **options):
            return min(answer.value for answer in answers + _abating_late(problem, options))
    raise RuntimeError(f"Ipopt found no least excess for {problem.name}.")


def _abating_late(problem, options):
    """Later emissions fall with output, which early abatement and early warming both lower: a minimum for each date."""
    if problem.limits[-1].variable != "emissions" or not problem.limits[-1].since:
        return []
    steps = np.arange(len(dice(problem).years))
    starts = [{"abatement_rate": np.where(steps < first, 0.01, 1.0)} for first in range(2, 7)]
    return _first_to_converge(problem, [NEAR_START], starts, **options)
