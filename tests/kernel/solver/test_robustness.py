"""A quick part of tests/benchmarks/robustness.py, and proof that its checks can fail."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))

import ipopt_models
from optimality import GAIN_TOLERANCE, Examiner
from problems import GRADES, MODELS, problems
from robustness import GAP_TOLERANCE, examine
from support import full

pytestmark = pytest.mark.slow

# Whole families, since only a new structure compiles.
FAMILIES = ("dice2016-temperature", "dice2013-cost")
FURTHER_FAMILIES = ("dice2016-funding-compensation-temperature", "pathway-capture-budget")
SINGLE = ["dice2023-cost/published", "random-sensitivity-temperature/3"]  # in the last, penalties can hide a slope
QUICK = [name for name in problems() if name.partition("/")[0] in FAMILIES]
FURTHER = [name for name in problems() if name.partition("/")[0] in FURTHER_FAMILIES] + SINGLE


def test_the_set_covers_every_model_and_grade():
    every = problems().values()
    assert len(every) >= 200
    assert {problem.world.model for problem in every} == MODELS.keys()
    assert {problem.grade for problem in every} >= GRADES.keys()


@pytest.mark.parametrize("name", [*QUICK, *map(full, FURTHER)])
def test_a_problem_ends_as_a_verified_optimum_or_is_truly_infeasible(name):
    problem = problems()[name]
    verdict = examine(problem)
    assert verdict.outcome == ("infeasible" if "infeasible" in problem.grade else "optimum"), str(verdict)
    if verdict.outcome == "optimum" and problem.world.in_ipopt:
        assert verdict.gap <= GAP_TOLERANCE, str(verdict)


def assessed(problem, policy):
    values = {f"free_form.{control}.values": path for control, path in policy.items()}
    return Examiner(problem, problem.unlimited().with_parameters(values)).assess()


def test_the_examiner_accepts_ipopts_optimum_and_refutes_policies_close_to_it():
    problem = problems()["dice2016-temperature/published"]
    (best,), (cautious,) = (ipopt_models.optima(problem.at_level(level)) for level in (2.6, 2.599))
    found = assessed(problem, best.policy)
    assert found.welfare == pytest.approx(best.value, rel=1e-12)
    assert found.gain_left <= GAIN_TOLERANCE

    thrifty = best.policy | {"savings_rate": best.policy["savings_rate"] + 0.004 * (np.arange(100) == 20)}
    for policy in (cautious.policy, thrifty):
        worse = assessed(problem, policy)
        assert worse.gain_left > (best.value - worse.welfare) / found.unit / 2 > GAIN_TOLERANCE
