"""What the models share: their form, discounting, damage functions, funding and compensation."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np


@dataclass
class Model:
    """`step(row, state, now)` returns what it reports, the next state, and a gap for each of the `unknowns`.

    `now` holds the controls, the unknowns, and as `due` the repayments of earlier abatement.
    """

    years: np.ndarray
    discount: np.ndarray
    rows: dict  # exogenous values by step
    first: dict  # the first state
    controls: dict  # lower bound, upper bound and start, by step
    unknowns: dict  # guesses of what is solved for within a step
    step: Callable

    @property
    def length(self):
        return self.years[1] - self.years[0]


def discount_factors(problem, t):
    if problem.world.constant_rate:
        return np.exp(-problem.numbers["constant_rate.rate"] * t)
    return (1 + problem.numbers["model.preferences.time_preference"]) ** -t


def damage_share(problem, temperature, own):
    if problem.world.damage == "weitzman":
        loss = (temperature / 20.46) ** 2 + (casadi.fmax(temperature, 0) / 6.081) ** 6.754
        return loss / (1 + loss)
    return {None: own, "nordhaus": 0.00236, "howard": 0.00744}[problem.world.damage] * temperature**2


def repayments(problem, model):
    """Return the matrix from what is spent in each step to what falls due: loans of equal present value."""
    count = len(model.years)
    matrix = np.zeros((count, count))
    for taken in range(count - 1):
        due = np.arange(taken + 1, min(taken + int(problem.world.funding / model.length), count - 1) + 1)
        spread = np.exp(problem.numbers["abatement_funding.spread"] * (due - taken) * model.length)
        matrix[due, taken] = spread * model.discount[taken] / model.discount[due] / len(due)
    return matrix


def as_paid(problem, row, now, output, abatement, damage, other=0):
    """Return the total cost after funding and compensation, and the gaps of the unknowns that these need."""
    gaps = {}
    if problem.world.funding:
        gaps["spent"] = now["spent"] - abatement
        abatement = now["due"] + row["last"] * abatement
    total = abatement + damage + other
    if not problem.world.compensation:
        return total, gaps
    shape, basis = problem.world.compensation
    threshold, factor, width = (
        problem.numbers[f"default_compensation.{name}"] for name in ("threshold", "factor", "smoothing")
    )
    cost = total if basis == "total" else damage
    above = (cost / output - threshold) / width
    if shape == "step":
        return total + (factor - 1) * cost * (1 + casadi.tanh(above / 2)) / 2, gaps
    capped = casadi.fmin(above, 40)  # beyond it, softplus is the identity to rounding, and exp would overflow
    return total + (factor - 1) * width * output * (casadi.log1p(casadi.exp(capped)) + (above - capped)), gaps
