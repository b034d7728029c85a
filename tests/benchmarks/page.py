"""Draws of PAGE09's totals against draws of DICE-2016R's welfare: `python tests/benchmarks/page.py [draws]`."""

import sys

from scipy import stats

import iamkit
from iamkit_dice import Dice2016
from iamkit_page import Page09, PageTotals

TOTALS = ["total_impacts", "total_abatement_cost", "total_adaptation_cost", "total_effect"]
PAGE = iamkit.Scenario(Page09()).attach(PageTotals()).with_parameters(Page09().distributions())
DICE = iamkit.Scenario(Dice2016()).with_parameters({"model.climate.sensitivity": stats.lognorm(0.26, scale=3.0)})


def totals(draws):
    result = PAGE.simulate(paths=draws, keep=TOTALS, means=[])
    assert not result.failures


def main(draws):
    from run import in_new_process, race, show  # here, so that its imports do not count as PAGE09's memory

    ours, theirs = race(lambda: totals(draws), lambda: DICE.simulate(paths=draws, keep=[], means=[]))
    show(f"{draws:,} draws of PAGE09's totals, against DICE-2016R's welfare", ours, theirs, target=5)
    _, seconds, memory = in_new_process(sys.executable, "-c", f"import page; page.totals({draws})")
    print(f"In a new process: {seconds:.1f} s and {memory:.2f} GB, {'within' if memory <= 2 else 'ABOVE'} 2 GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
