"""RICE-2010, with iamkit's two stated departures: the bounds of the optimum, and a smooth onset of Antarctic melt.

The regional tables and exogenous paths are data, and come from iamkit, whose tests hold them to the workbook.
"""

import functools

import casadi
import numpy as np

from iamkit_rice import Rice2010
from ipopt_models.common import Model, as_paid, damage_share, discount_factors


@functools.cache
def tables():
    model = Rice2010()
    baseline = model.baseline().simulate()
    names = ("population", "productivity", "carbon_intensity", "savings_rate", "abatement_rate", "gross_output")
    return model, {name: baseline[name].values for name in names}


def _sea_level(row, last, temperature):
    thermal, glaciers, greenland, antarctic = casadi.vertsplit(last)
    passed = casadi.fmin(casadi.fmax((temperature - 3) / 0.03, 0), 1)
    melting = passed**2 * (3 - 2 * passed)
    low, high = -0.60040718523653 * 1.3 * temperature, 2.22542020899689 * (temperature - 3)
    ice = 1 - row["from_2035"] * greenland / 7.3
    return casadi.vertcat(
        thermal + 0.024076141150722 * (0.5 * temperature - thermal),
        glaciers + 0.008 * (1 - glaciers / 0.26) * (temperature + 1 - row["from_2015"]),
        greenland + (0.6 + 1.11860081578514 * temperature * row["from_2025"]) * ice / 100,
        antarctic + (low + melting * (high - low) + row["antarctic"]) / 100,
    )


def rice(problem):
    (data, paths), k = tables(), np.arange(60)
    decade, discount = k[:, None], discount_factors(problem, 10.0 * k)
    decline = (0.1 + 0.9 * 0.95 ** np.minimum(decade, 24)) * 0.5 ** np.maximum(decade - 24, 0)
    # The last decade repeats the consumption of the one before, and stands for all later ones.
    weights = np.asarray(data.preferences.scale * data.welfare_weights) * paths["population"]
    weights[-2] += weights[-1] * discount[1] / (1 - discount[1])
    weights[-1] = 0
    rows = {
        "population": paths["population"],
        "labour": paths["productivity"] * (paths["population"] / 1000) ** 0.7,
        "intensity": paths["carbon_intensity"],
        "cost": np.asarray(data.emissions.backstop_price) * decline * paths["carbon_intensity"] / 2800,
        "weight": weights,
        "land": 1.6 * 0.8**k,
        "forcing": -0.06 + 0.036 * np.minimum(k, 10),
        "antarctic": np.where(k < 11, 0.77033278932803, 0.21),
        **{f"from_{2005 + 10 * start}": 1.0 * (k >= start) for start in (1, 2, 3)},
    }
    observed, saved, late = paths["abatement_rate"][0], paths["savings_rate"], decade >= 55
    controls = {
        "abatement_rate": (*(np.where(decade == 0, observed, end) for end in (0, 1)), observed + decade / 10),
        "savings_rate": (np.where(late, saved, 0), np.where(late, saved, 1), saved),
    }
    first = {"capital": data.economy.initial_capital, "carbon": (787, 1600, 10010), "heat": (0.83, 0.0068)}
    if problem.world.damage is None:
        first |= {"seas": (0.092066693664206, 0, 0, 0), "growth": np.ones(12)}
    mixing = casadi.sparsify(casadi.DM([[0.88, 0.04704, 0], [0.12, 0.94796, 0.00075], [0, 0.005, 0.99925]]))
    linear, square, sea_linear, sea_square = (
        casadi.DM(np.asarray(getattr(data.damage, name)))
        for name in ("linear", "coefficient", "sea_level_linear", "sea_level_quadratic")
    )

    def step(row, state, now):
        abatement, savings, temperature = now["abatement_rate"], now["savings_rate"], now["temperature"]
        output = row["labour"] * state["capital"] ** 0.3
        emissions = casadi.sum1(row["intensity"] * output * (1 - abatement)) + row["land"]
        carbon = mixing @ state["carbon"]
        carbon[0] = 829 + row["from_2015"] * (carbon[0] + 10 * emissions - 829)
        forcing = 3.8 * casadi.log(((state["carbon"][0] + carbon[0]) / 2 + 1e-6) / 596.4) / np.log(2) + row["forcing"]
        surface, ocean = casadi.vertsplit(state["heat"])
        loss = 3.8 / problem.numbers["model.climate.sensitivity"] * surface + 0.31 * (surface - ocean)
        given = 0.83 + 0.15 * row["from_2015"]
        gaps = {"temperature": temperature - given - row["from_2025"] * (surface + 0.208 * (forcing - loss) - given)}
        heat = casadi.vertcat(temperature, ocean + row["from_2015"] * 0.05 * (surface - ocean))
        following = {"carbon": carbon, "heat": heat}
        if "seas" in state:
            sea, warming = casadi.sum1(state["seas"]), (linear * temperature + square * temperature**2) / 100
            harm = warming + 2 * (sea_linear * sea + sea_square * sea**2) * state["growth"]
            share = row["from_2015"] * harm / (1 + harm**10) + (1 - row["from_2015"]) * warming / (1 + warming)
            following["seas"] = _sea_level(row, state["seas"], temperature)
            following["growth"] = (output / paths["gross_output"][0]) ** 0.25
        else:
            share = damage_share(problem, temperature, None)
        cost, funded = as_paid(problem, row, now, output, row["cost"] * abatement**2.8 * output, share * output)
        per_head = 1000 * (1 - savings) * (output - cost) / row["population"]
        following["capital"] = 0.9**10 * state["capital"] + 10 * savings * (output - cost)
        reported = {
            "utility": casadi.sum1(row["weight"] * (1 - 2 / casadi.sqrt(per_head))),
            "temperature": temperature,
            "world_emissions": emissions,
            "cost_per_gdp": cost / output,
            "world_cost_per_gdp": casadi.sum1(cost) / casadi.sum1(output),
        }
        return reported, following, gaps | funded

    return Model(2005.0 + 10 * k, discount, rows, first, controls, {"temperature": 1.0}, step)
