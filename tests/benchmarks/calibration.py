"""DICE-2016R's exogenous paths and matrices in plain NumPy, shared by the baselines. It does not use iamkit."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import fractional_matrix_power

SAVINGS = 0.259029014481802
FIRST = (223.0, 851.0, 460.0, 1740.0, 0.85, 0.0068)  # capital, three carbon stocks, two temperatures


def calibrate(step, years=500):
    t = np.arange(0, years, step, dtype=float)
    population, productivity, intensity = [7403.0], [5.115], [35.85 / (105.5 * 0.97)]
    for time in t[:-1]:
        population.append(population[-1] * (11500 / population[-1]) ** (0.134 * step / 5))
        productivity.append(productivity[-1] / (1 - 0.076 * np.exp(-0.005 * time)) ** (step / 5))
        intensity.append(intensity[-1] * np.exp(-0.0152 * 0.999**time * step))
    population, intensity = np.array(population), np.array(intensity)
    up, rising = 0.12 * 588 / 360, 0.007 * 360 / 1720
    carbon = [[0.88, up, 0], [0.12, 1 - up - 0.007, rising], [0, 0.007, 1 - rising]]
    heat = [[1 - 0.1005 * (3.6813 / 3.1 + 0.088), 0.1005 * 0.088], [0.025, 0.975]]
    rows = {
        "population": population,
        "labour": np.array(productivity) * (population / 1000) ** 0.7,
        "intensity": intensity,
        "cost": intensity * 0.55 * 0.975 ** (t / 5) / 2.6,
        "land": 2.6 * 0.885 ** (t / 5),
        "forcing": np.minimum(0.5 + 0.5 * (t + step) / 85, 1),
    }
    matrices = [fractional_matrix_power(np.array(matrix), step / 5).real.tolist() for matrix in (carbon, heat)]
    return SimpleNamespace(step=step, t=t, rows=rows, carbon=matrices[0], heat=matrices[1])


def advance(dice, row, state, abatement, savings, power, log):
    """One step, for any array library. Returns utility, cost per GDP and the next state."""
    capital, *carbon, surface, ocean = state
    output = row["labour"] * power(capital, 0.3)
    share = row["cost"] * power(abatement, 2.6) + 0.00236 * surface * surface
    net = output * (1 - share)
    utility = row["population"] * ((power(net * (1 - savings) * (1000 / row["population"]), -0.45) - 1) / -0.45 - 1)
    emissions = row["intensity"] * output * (1 - abatement) + row["land"]
    carbon = [sum(weight * stock for weight, stock in zip(weights, carbon, strict=True)) for weights in dice.carbon]
    carbon[0] = carbon[0] + emissions * (dice.step / 3.666)
    forcing = 3.6813 / np.log(2) * log(carbon[0] / 588) + row["forcing"]
    heat = [a * surface + b * ocean for a, b in dice.heat]
    heat[0] = heat[0] + 0.1005 * dice.step / 5 * forcing
    return utility, share, (0.9**dice.step * capital + dice.step * savings * net, *carbon, *heat)
