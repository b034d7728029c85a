"""Finds the edges of the problems without iamkit's solver: `python tests/benchmarks/problems_edges.py [pattern ...]`.

For DICE and RICE an edge is Ipopt's least peak. The other problems limit warming or emissions, which are least with
every control at its upper bound. Run this after changing a family.
"""

import json
import sys
from fnmatch import fnmatch

import ipopt_models
from optimality import Examiner
from problems import EDGES, edges, unplaced


def edge(problem):
    problem = problem.at_level(0.0)
    if problem.world.in_ipopt:
        return ipopt_models.least_excess(problem, problem.limits[-1:])
    examiner = Examiner(problem)
    return examiner.values(examiner.upper)[1].max()


if __name__ == "__main__":
    drawn = {problem.name: problem for problem in unplaced() if problem.margin is not None}
    known = {name: value for name, value in edges().items() if name in drawn}
    for name, problem in drawn.items():
        if any(fnmatch(name, pattern) for pattern in sys.argv[1:] or ["*"]):
            known[name] = float(f"{edge(problem):.9g}")
            print(name, known[name], flush=True)
            EDGES.write_text(json.dumps(known, indent=0, sort_keys=True) + "\n")
