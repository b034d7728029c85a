"""Warm optima with feedbacks against the plain one: `python tests/benchmarks/feedbacks.py [rounds]`."""

import sys

import iamkit
from iamkit_dice import Dice2016
from iamkit_feedbacks import AirCapture, Geoengineering, GrowthDamage, Permafrost, TippingPoint
from run import race, show


def main(rounds=7):
    plain = iamkit.Scenario(Dice2016())
    four, tipping = (
        plain.attach(Permafrost(), GrowthDamage(), AirCapture(), Geoengineering()),
        plain.attach(TippingPoint()),
    )
    for work, optimize, objective, target in [
        ("Optimum with four feedbacks", four.optimize, 4402.446981, 5),
        ("Open-loop optimum on the tree", lambda: tipping.optimize(sampling="tree"), 4468.990403, 100),
    ]:
        result, baseline = optimize(), plain.optimize()
        assert abs(plain.model.published_objective(result.welfare) - objective) < 1e-4
        iterations = f"{result.solver.iterations} iterations against {baseline.solver.iterations}"
        show(f"{work} ({iterations})", *race(optimize, plain.optimize, rounds=rounds), target)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
