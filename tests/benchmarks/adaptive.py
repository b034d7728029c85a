"""Rules on rates, on the annual model with 1,024 paths: `python tests/benchmarks/adaptive.py [forms]`."""

import sys

import iamkit
from iamkit_hull_white import HullWhite
from iamkit_ramps import RateLinkedRamp
from run import annual, race, show

RANDOM = annual().attach(HullWhite())
POLICIES = {
    "RateLinkedRamp": RateLinkedRamp(),
    "FreeForm": iamkit.FreeForm("abatement_rate", upper=1),
    "RateFeedback": iamkit.RateFeedback("abatement_rate", upper=1),
    "Adaptive": iamkit.Adaptive("abatement_rate", on="short_rate", upper=1),
}


def fit(policy):
    return lambda: RANDOM.attach(policy).optimize(paths=1024, means=[])


def speed():
    times = dict(zip(POLICIES, race(*map(fit, POLICIES.values()), rounds=2), strict=True))
    for name in list(POLICIES)[1:]:
        show(f"{name}, to RateLinkedRamp", times[name], times["RateLinkedRamp"], 30)
    show("Adaptive, to the open-loop optimum", times["Adaptive"], times["FreeForm"], 5)


def forms():
    """Score each form of rule on 65,536 paths that no fit has seen."""
    others = {
        f"Adaptive, {k} knots": iamkit.Adaptive("abatement_rate", on="short_rate", upper=1, knots=k) for k in (3, 9)
    }
    scores = {
        name: fit(policy)().scenario.simulate(paths=65_536, seed=1, means=[]).welfare
        for name, policy in (POLICIES | others).items()
    }
    for name, score in scores.items():
        print(f"{name}: {score - scores['FreeForm']:.1f} over the open-loop optimum")


if __name__ == "__main__":
    forms() if sys.argv[1:] == ["forms"] else speed()
