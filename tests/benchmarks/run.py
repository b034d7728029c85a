"""Measures iamkit against the baselines: `python tests/benchmarks/run.py [name ...]`.

Answers are checked to be equal first. Rivals take turns, and each time is the best of several.
"""

import argparse
import contextlib
import itertools
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version

import jax
import numpy as np
from scipy import stats

import by_hand
import iamkit
import with_ipopt
from calibration import SAVINGS
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._solver.problem import Box, Problem
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import RateLinkedRamp

PATHS = 10_000


def annual(step=1.0):
    scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2515, step))
    return scenario.attach(iamkit.ConstantRate(0.015), iamkit.Constant("savings_rate", SAVINGS))


def free_form():
    return annual().attach(iamkit.FreeForm("abatement_rate", upper=1.0))


def stochastic(step=1.0):
    return annual(step).attach(HullWhite(), RateLinkedRamp())


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(*functions, rounds=7):
    return np.min([[timed(function) for function in functions] for _ in range(rounds)], axis=0)


def show(work, ours, theirs, target=None):
    verdict = "" if target is None else f"<= {target:.2f} | {'met' if ours / theirs <= target else 'MISSED'}"
    print(f"| {work} | {ours:.3f} s | {theirs:.3f} s | {ours / theirs:.2f} | {verdict or '| '} |", flush=True)


def in_new_process(*command, cache=None):
    """Return the output, the seconds and the peak memory in GB of a command, for a user who has set nothing.

    Nothing has been compiled before, except what is in the folder `cache`.
    """
    # A child inherits its parent's peak memory, so a small process stands in between.
    meter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    settings = {name: value for name, value in os.environ.items() if not re.search("^JAX.*CACHE|_NUM_THREADS", name)}
    with tempfile.TemporaryDirectory() as empty:
        settings |= {"JAX_COMPILATION_CACHE_DIR": cache or empty, "PYTHONPATH": sys.path[0]}
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", meter, *command], text=True, env=settings)
        output, _, peak = output.strip().rpartition("\n")
        return output, time.perf_counter() - start, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def python(code, cache=None):
    return in_new_process(sys.executable, "-c", f"from run import *; {code}", cache=cache)


def ipopt():
    for work, scenario, solve, target in [
        ("DICE-2016R optimum, warm, to Ipopt's solve", iamkit.Scenario(Dice2016()), with_ipopt.build(False), 1),
        ("Annual free-form optimum, warm, to Ipopt's solve", free_form(), with_ipopt.build(True), 1 / 3),
        (
            "The same under the 3 % limit, warm, to Ipopt's solve",
            free_form().attach(iamkit.Limit("cost_per_gdp", upper=0.03)),
            with_ipopt.build(True, limit=0.03),
            0.5,
        ),
    ]:
        np.testing.assert_allclose(scenario.optimize().welfare, solve(), rtol=0, atol=0.01)
        show(work, *race(scenario.optimize, solve), target)


def first_call():
    ours, theirs, times = "free_form().optimize()", "with_ipopt.build(True)()", []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            times.append([float(python(f"print(timed(lambda: {call}))", cache)[0]) for call in (ours, ours, theirs)])
    first, second, baseline = np.min(times, axis=0)
    show("Annual free-form optimum, first call, to Ipopt's build and solve", first, baseline, 0.7)
    show("The same in a second process", second, baseline, 0.4)


@contextlib.contextmanager
def busy_process():
    spin = "import os; parent = os.getppid(); print(flush=True)\nwhile os.getppid() == parent: sum(range(10**5))"
    with subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield
        finally:
            process.kill()


def busy_and_quiet():
    """These are medians, since the best of several calls would be the one that met no other work."""
    limited = free_form().attach(iamkit.Limit("cost_per_gdp", upper=0.03))
    for work, scenario, calls in [("Annual free-form optimum", free_form(), 15), ("The same under 3 %", limited, 3)]:
        scenario.optimize()
        beside, alone = [], []
        for _ in range(3):
            alone += [timed(scenario.optimize) for _ in range(calls)]
            with busy_process():
                beside += [timed(scenario.optimize) for _ in range(calls)]
        show(f"{work}, warm, beside a busy process, to the quiet time", np.median(beside), np.median(alone), 1.5)


def busy():
    print(python("busy_and_quiet()")[0])


def _shared_rates():
    result = stochastic().simulate(paths=PATHS, keep=["short_rate", "discount_factor"])
    return result["short_rate"].values, result["discount_factor"].values


def welfare():
    scenario, rates, policy = stochastic(), _shared_rates(), np.array([0.0106, -0.15])
    assembly, rival = scenario._assembly, by_hand.JaxDice(*rates)
    # What the solver evaluates, with the rates drawn beforehand as they are for the baselines.
    problem = Problem(assembly, Box.of(assembly), Sample(Plan(assembly, PATHS)))
    value, gradient = rival.welfare_and_gradient(policy)
    for other in (
        problem.outputs(policy)["welfare"].mean(),
        -problem.loss(policy)[0],
        by_hand.numpy_welfare(policy, *rates),
    ):
        np.testing.assert_allclose(other, value, rtol=1e-11)
    np.testing.assert_allclose(-problem.loss(policy)[1], gradient, rtol=1e-6)
    ours, theirs, plain = race(
        lambda: problem.outputs(policy),
        lambda: rival.welfare(policy),
        lambda: by_hand.numpy_welfare(policy, *rates),
        rounds=15,
    )
    show("Welfare, 10,000 paths × 500 years, to hand-written JAX", ours, theirs, 1.15)
    show("The same, to vectorised NumPy", ours, plain)
    # A problem remembers its last gradient, so each call needs a new point.
    points = (policy * (1 + 1e-9 * k) for k in itertools.count(1))
    times = race(lambda: problem.loss(next(points)), lambda: rival.welfare_and_gradient(next(points)), rounds=15)
    show("The same with its gradient, to hand-written JAX", *times, 1.15)


def optimum():
    scenario, rival = stochastic(), by_hand.JaxDice(*_shared_rates())
    funded = scenario.attach(AbatementFunding(years=60))
    result, (policy, value) = scenario.optimize(paths=PATHS, keep=[]), rival.optimize()
    np.testing.assert_allclose(result.welfare, value, rtol=0, atol=1e-4)
    np.testing.assert_allclose(result.scenario.get(RateLinkedRamp).rate_sensitivity, policy[1], rtol=1e-3)
    solve, draw, ours, with_funding, with_means, with_paths = race(
        rival.optimize,
        lambda: by_hand.JaxDice(*by_hand.antithetic_rates(PATHS, 0)),
        lambda: scenario.optimize(paths=PATHS, means=[]),
        lambda: funded.optimize(paths=PATHS, means=[]),
        lambda: scenario.optimize(paths=PATHS, keep=[]),
        lambda: scenario.optimize(paths=PATHS),
        rounds=5,
    )
    show("Stochastic optimum (policy and welfare), to hand-written JAX, both with their draws", ours, solve + draw, 0.5)
    show("The same with the mean of every variable", with_means, solve + draw)
    show("The same with every path of every variable", with_paths, solve + draw, 1)
    show("Stochastic optimum with 60-year funding, to the run without", with_funding, ours, 2)


def scaling():
    def run(paths, step):
        scenario = stochastic(step)
        return lambda: scenario.simulate(paths=paths, keep=[])

    base, wide, long = race(run(PATHS, 1), run(10 * PATHS, 1), run(PATHS, 0.1), rounds=4)
    show("100,000 paths, to 10 × 10,000 paths", wide, 10 * base, 1.2)
    show("5,000 steps, to 10 × 500 steps", long, 10 * base, 1.2)
    for work, paths, step in [("100,000 paths", 10 * PATHS, 1), ("5,000 steps", PATHS, 0.1)]:
        memory = python(f"stochastic({step}).simulate(paths={paths}, keep=[])")[2]
        print(f"{work}, means only: {memory:.2f} GB (target: under 2)")


def noise():
    seeds, scenario = range(40), stochastic()
    ours = [
        scenario.optimize(paths=PATHS, seed=seed, means=[]).scenario.get(RateLinkedRamp).rate_sensitivity
        for seed in seeds
    ]
    theirs = [by_hand.JaxDice(*by_hand.antithetic_rates(PATHS, seed)).optimize()[0][1] for seed in seeds]
    ours, theirs = (np.std(values, ddof=1) / -np.mean(values) for values in (ours, theirs))
    print(f"Spread of a1 over 40 seeds: {ours:.2%}, antithetic {theirs:.2%}, ratio {ours / theirs:.2f} (target: 0.33)")


def ensemble():
    laws = {
        "model.climate.sensitivity": stats.lognorm(0.26, scale=3.0),
        "model.damage.coefficient": stats.lognorm(0.4, scale=0.00236),
    }
    scenario = Dice2016().optimum().attach(iamkit.SocialCostOfCarbon()).with_parameters(laws)
    first, second = (timed(lambda: scenario.simulate(paths=PATHS)) for _ in range(2))
    print(f"10,000 draws of DICE-2016R with the SCC: {first:.1f} s at first, then {second:.1f} s")


def study(older=None):
    def equity(command, cache=None):
        with tempfile.TemporaryDirectory() as out:
            return in_new_process(command, "run", "equity", "--out", out, cache=cache)[1:]

    command = os.path.join(os.path.dirname(sys.executable), "iamkit")
    with tempfile.TemporaryDirectory() as cache:
        (seconds, memory), (again, _) = equity(command, cache), equity(command, cache)
    if older:
        show("iamkit run equity, nothing cached, to the older release", seconds, equity(older)[0], 1 / 3)
    print(f"iamkit run equity: {seconds:.0f} s and {memory:.2f} GB (target: under 2); {again:.0f} s once compiled")
    print(f"iamkit --help: {in_new_process(command, '--help')[1]:.2f} s")


if __name__ == "__main__":
    benchmarks = {
        function.__name__: function
        for function in (study, ipopt, first_call, busy, welfare, optimum, scaling, noise, ensemble)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(benchmarks)}; by default, all")
    parser.add_argument("--older", help="the `iamkit` executable of an older release, to time its study too")
    arguments = parser.parse_args()
    benchmarks["study"] = lambda: study(arguments.older)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, JAX {version('jax')}")
    print("| Work | iamkit | Baseline | Ratio | Target | |")
    with tempfile.TemporaryDirectory() as compiled:
        jax.config.update("jax_compilation_cache_dir", compiled)  # so that a first call finds nothing on disk
        for name in arguments.names or benchmarks:
            benchmarks[name]()
