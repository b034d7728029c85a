"""RICE's Nash equilibrium against its cooperative optimum, both warm: `python tests/benchmarks/equilibrium.py`."""

import argparse
import time
from unittest import mock

import iamkit
from iamkit._solver.problem import Problem
from iamkit_rice import Rice2010

TARGET = 50


def counted(solve):
    """Return the result and the number of gradients that it took."""
    with mock.patch.object(Problem, "_gradient", autospec=True, side_effect=Problem._gradient) as gradient:
        return solve(), gradient.call_count


def timed(solve):
    start = time.perf_counter()
    solve()
    return time.perf_counter() - start


def main(rounds):
    rice = iamkit.Scenario(Rice2010())
    (nash, replies), (_, steps) = counted(rice.equilibrium), counted(rice.optimize)
    assert abs(nash["temperature"].sel(year=2105) - 3.416630) < 1e-4
    assert nash["deviation_gain"].max() <= 1e-9
    times = [(timed(rice.equilibrium), timed(rice.optimize)) for _ in range(rounds)]
    ours, theirs = map(min, zip(*times, strict=True))
    print(
        f"| RICE's equilibrium ({replies} gradients), against its optimum ({steps}) | {ours:.3f} s | {theirs:.3f} s | "
        f"{ours / theirs:.2f} | <= {TARGET} | {'met' if ours <= TARGET * theirs else 'MISSED'} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    main(parser.parse_args().rounds)
