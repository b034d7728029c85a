"""Measures optima under limits against Ipopt: `python tests/benchmarks/limits.py`.

Answers are checked to be equal first. Rivals take turns, and each time is the best of several. A first call has a new
process and an empty compilation cache; neither side's time counts imports or loading the model's data.
"""

import sys

import numpy as np

import iamkit
import ipopt_models
from optimality import LIMIT_TOLERANCE, Examiner
from problems import problems
from robustness import GAP_TOLERANCE
from run import in_new_process, race, show

# The problem, Ipopt's quickest options that solve it, and the target.
ROWS = {
    "DICE-2016R under 2.6 °C": ("dice2016-temperature/published", {}, 1),
    "DICE-2023 under the 3 % cost limit": ("dice2023-cost/published", {}, 1),
    "RICE under the 3 % cost limit": ("rice-cost/published", ipopt_models.CAREFUL, 2),
}


def rivals(work):
    """Return iamkit's solve, and Ipopt's build and solve."""
    name, options, _ = ROWS[work]
    problem = problems()[name]
    if problem.world.model == "rice":
        ipopt_models.tables()
    return problem.scenario().optimize, lambda: ipopt_models.program(problem, **options).solve()


def first_call(work, side):
    code = f"from limits import rivals; from run import timed; print(timed(rivals({work!r})[{side}]))"
    return float(in_new_process(sys.executable, "-c", code)[0])


def measure(work):
    name, options, target = ROWS[work]
    problem, (ours, theirs) = problems()[name], rivals(work)
    solve = ipopt_models.program(problem, **options).solve
    found, answer = Examiner(problem, ours().scenario).assess(), solve()
    assert answer.solved, "Ipopt failed"
    assert found.missed <= LIMIT_TOLERANCE, "iamkit missed the limit"
    np.testing.assert_allclose(found.welfare_at_limits, answer.value, rtol=0, atol=GAP_TOLERANCE * found.unit)
    if "2016" in work:
        show(f"{work}, warm, to Ipopt's solve", *race(ours, solve, rounds=15), target)
        return
    firsts = [[first_call(work, side) for side in (0, 1)] for _ in range(2)]
    show(f"{work}, first call, to Ipopt's build and solve", *np.min(firsts, axis=0), target)
    show(f"{work}, warm, to Ipopt's build and solve", *race(ours, theirs, rounds=3), target)


if __name__ == "__main__":
    print("| Work | iamkit | Ipopt | Ratio | Target | |")
    for work in ROWS:
        try:
            measure(work)
        except (AssertionError, iamkit.IamkitError) as error:
            print(f"| {work} | not measured: {' '.join(str(error).split())} | | | | MISSED |", flush=True)
