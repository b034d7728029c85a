"""Times this iamkit beside another release: `python tests/benchmarks/releases.py OTHER_PYTHON`.

OTHER_PYTHON is the interpreter of an environment with that release and the same libraries. The two take turns in
processes of their own, and their answers are checked to be equal. Each ratio is the median over pairs of calls that
follow each other at once, because a shared machine changes its speed from one minute to the next.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

ROUNDS = 7


def workloads():
    """Return functions that do a piece of work and give its result, each with its number of warm calls in a round."""
    import iamkit
    from iamkit_dice import Dice2016
    from iamkit_hull_white import HullWhite
    from iamkit_ramps import RateLinkedRamp
    from iamkit_rice import Rice2010

    def annual(*plugins):
        scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2515, 1))
        return scenario.attach(iamkit.ConstantRate(0.015), iamkit.Constant("savings_rate", 0.259), *plugins)

    def rule(step):
        return step.time / (step.time + 50)

    free_form, limit = iamkit.FreeForm("abatement_rate", upper=1.0), iamkit.Limit("temperature", upper=2.6)
    return {
        "Annual free-form optimum": (lambda: annual(free_form).optimize(), 20),
        "DICE-2016R simulated": (lambda: iamkit.Scenario(Dice2016()).simulate(), 50),
        "A rule of the user's, simulated": (lambda: annual(iamkit.CustomPolicy("abatement_rate", rule)).simulate(), 50),
        "DICE-2016R under 2.6 °C": (lambda: iamkit.Scenario(Dice2016()).attach(limit).optimize(), 10),
        "RICE's equilibrium": (lambda: iamkit.Scenario(Rice2010()).equilibrium(), 2),
        "Stochastic optimum": (lambda: annual(HullWhite(), RateLinkedRamp()).optimize(paths=10_000, means=[]), 2),
    }


def serve(name):
    """For each line of input, do the work and print its welfare and its time. This runs in the process under test."""
    work, _ = workloads()[name]
    for _ in sys.stdin:
        start = time.perf_counter()
        welfare = work().welfare
        print(json.dumps([welfare, time.perf_counter() - start]), flush=True)


@contextlib.contextmanager
def new_process(python, name, home):
    """Start a process for a user who has set nothing, and yield a function that makes it do the work once."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_", "XDG_"))}
    environment |= {"HOME": home, "PYTHONPATH": os.path.dirname(os.path.abspath(__file__))}
    command = [python, "-c", f"import releases; releases.serve({name!r})"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, cwd=home, **pipes) as process:

        def call():
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


def one_round(pythons, name, warm_calls):
    """Return the pairs of answers of the two releases: for a first call, for a second process, and warm."""
    with contextlib.ExitStack() as stack:
        users = [(python, name, stack.enter_context(tempfile.TemporaryDirectory())) for python in pythons]
        first_call, second_process, calls = [], [], []
        for user in users:
            with new_process(*user) as call:
                first_call.append(call())
        for user in users:
            calls.append(stack.enter_context(new_process(*user)))
            second_process.append(calls[-1]())
        warm = [[call() for call in calls] for _ in range(warm_calls)]
    return [first_call], [second_process], warm


def cell(pairs):
    """Return our median time and its median ratio to the other's."""
    assert len({welfare for pair in pairs for welfare, _ in pair}) == 1, pairs
    seconds = statistics.median(ours for (_, ours), _ in pairs)
    ratio = statistics.median(ours / theirs for (_, ours), (_, theirs) in pairs)
    return f"{seconds:.3g} s, {ratio:.2f} ×"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other_python")
    pythons = sys.executable, os.path.abspath(parser.parse_args().other_python)
    print("| Work | First call | Second process | Warm |\n|---|---|---|---|")
    for name, (_, warm_calls) in workloads().items():
        rounds = [one_round(pythons, name, warm_calls) for _ in range(ROUNDS)]
        cells = [cell([pair for pairs in column for pair in pairs]) for column in zip(*rounds, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
