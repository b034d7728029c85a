"""Times this iamkit beside another release: `python tests/benchmarks/releases.py OTHER_PYTHON`.

OTHER_PYTHON is the interpreter of an environment with that release and the same libraries. The two take turns in
processes of their own, their answers are checked to be equal, and each time is the best of all rounds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

ROUNDS = 5


def workloads():
    """Return functions that do a piece of work and give its welfare, each with its number of warm calls."""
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


def measure(name, warm):
    """Print the welfare, the time of the first call and the best warm time. It runs in the process under test."""
    work, calls = workloads()[name]
    times = []
    for _ in range(1 + calls * warm):
        start = time.perf_counter()
        welfare = work().welfare
        times.append(time.perf_counter() - start)
    print(json.dumps([welfare, times[0], min(times)]))


def one_round(python, name):
    """Return the welfare and the three times, for a user who has set nothing and has compiled nothing."""
    with tempfile.TemporaryDirectory() as home:
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_", "XDG_"))}
        environment |= {"HOME": home, "PYTHONPATH": os.path.dirname(os.path.abspath(__file__))}

        def in_new_process(warm):
            code = f"import releases; releases.measure({name!r}, {warm})"
            return json.loads(subprocess.check_output([python, "-c", code], env=environment, cwd=home))

        welfare, first_call, _ = in_new_process(warm=False)
        _, second_process, warm = in_new_process(warm=True)
    return welfare, (first_call, second_process, warm)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other_python")
    other = os.path.abspath(parser.parse_args().other_python)
    print("| Work | First call | Second process | Warm |\n|---|---|---|---|")
    for name in workloads():
        rounds = [[one_round(python, name) for python in (sys.executable, other)] for _ in range(ROUNDS)]
        assert len({welfare for pair in rounds for welfare, _ in pair}) == 1, rounds
        ours, theirs = ([min(pair[side][1][k] for pair in rounds) for k in range(3)] for side in (0, 1))
        cells = [f"{mine:.3g} s, {mine / other:.2f} ×" for mine, other in zip(ours, theirs, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
