"""Measures FaIR's ensemble beside the `fair` package: `python tests/benchmarks/fair_ensemble.py [members]`.

Both step annually from 1750 to 2100 and keep every member's temperature in every year. Only the package's `run` is
timed. It has Thornhill's CH4 lifetime and no internal variability, and it also steps the minor gases, whose
forcing ours reads from a table.
"""

import sys

import numpy as np

import iamkit
from fair_rivals import Toy, package
from iamkit_climate import Fair
from run import race, show, timed

COSTS = ["scc", "social_cost_of_ch4", "social_cost_of_n2o"]


def main(count):
    draws = iamkit.Joint({"model.climate.member": Fair.members()[:count]})
    scenario = iamkit.Scenario(Toy(start=1750), iamkit.TimeGrid.regular(1750, 2101, 1)).with_parameters(draws)

    def ours():
        return scenario.simulate(paths=count, keep=["temperature_since_1750"], means=[])

    result, times = ours(), []
    for _ in range(3):  # the package cannot run twice on the same arrays
        rival = package(result["model.climate.member"].values.astype(int), minor_gases=True)
        times.append([timed(ours), timed(lambda rival=rival: rival.run(progress=False))])
    gap = abs(result["temperature_since_1750"].transpose("year", "path").values - rival.temperature.values[:, 0, :, 0])
    assert gap.max() < 1e-6
    print(f"The package has {len(rival.species)} species. Temperatures differ by at most {gap.max():.0e} degC.")
    show(f"FaIR, {count} members, 1750 to 2100", *np.min(times, axis=0), target=1 / 20)

    costs = iamkit.Scenario(Toy()).attach(iamkit.SocialCostOfCarbon()).with_parameters(draws)
    (seconds,) = race(lambda: costs.simulate(paths=count, keep=COSTS, means=[]))
    print(f"| Social costs of three gases, {count} members, every year from 2020 to 2300 | {seconds:.3f} s | | | | |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else len(Fair.members()))
