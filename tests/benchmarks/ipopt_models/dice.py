"""DICE-2013R, DICE-2016R and DICE-2023, with the four deterministic feedbacks."""

from types import SimpleNamespace

import casadi
import numpy as np
from scipy.linalg import fractional_matrix_power

from ipopt_models.common import Model, as_paid, damage_share, discount_factors

# fmt: off
VERSIONS = {
    "dice2013": SimpleNamespace(
        year=2010, span=300, capital=135, population=(6838, 10500, 0.134), productivity=(3.8, 0.079, 0.006),
        intensity=(33.61 / 63.69, -0.01), abated=0.039, land=(3.3, 0.8), backstop=344, exponent=2.8, damage=0.00267,
        elasticity=1.45, other_forcing=(0.25, 0.7, 90), carbon=(830.4, 1527, 10010), equilibrium=(588, 1350, 10000),
        flows=(0.088, 0.0025), heat=(0.8, 0.0068), doubling=3.8, adjustment=0.098, removal_from=2155,
    ),
    "dice2016": SimpleNamespace(
        year=2015, span=500, capital=223, population=(7403, 11500, 0.134), productivity=(5.115, 0.076, 0.005),
        intensity=(35.85 / 105.5, -0.0152), abated=0.03, land=(2.6, 0.885), backstop=550, exponent=2.6, damage=0.00236,
        elasticity=1.45, other_forcing=(0.5, 1, 85), carbon=(851, 460, 1740), equilibrium=(588, 360, 1720),
        flows=(0.12, 0.007), heat=(0.85, 0.0068), doubling=3.6813, adjustment=0.1005, removal_from=2160,
    ),
    "dice2023": SimpleNamespace(
        year=2020, span=405, capital=295, population=(7752.9, 10825, 0.145), productivity=(5.84, 0.066, 0.0015),
        intensity=(37.56 / 135.7, -0.015), abated=0.05, land=(5.9, 0.9), exponent=2.6, damage=0.003467, elasticity=0.95,
    ),
}
# fmt: on


def _compounded(first, growth):
    return first * np.exp(np.cumsum(growth) - growth)


class _Boxes:
    """What is particular to DICE-2013R and DICE-2016R: three reservoirs of carbon and two of heat."""

    def __init__(self, problem, v, t, step):
        self.v, self.step, self.unknowns = v, step, {}
        self.first = {"carbon": v.carbon, "heat": v.heat}
        self.discount = discount_factors(problem, t)
        (down, deep), (air, upper, ocean) = v.flows, v.equilibrium
        up, rising = down * air / upper, deep * upper / ocean
        carbon = [[1 - down, up, 0], [down, 1 - up - deep, rising], [0, deep, 1 - rising]]
        feedback = v.doubling / problem.numbers["model.climate.sensitivity"]
        heat = [[1 - v.adjustment * (feedback + 0.088), v.adjustment * 0.088], [0.025, 0.975]]
        self.carbon, self.heat = (
            casadi.sparsify(casadi.DM(fractional_matrix_power(np.array(matrix), step / 5).real))
            for matrix in (carbon, heat)
        )
        self.intensity_growth = v.intensity[1] * 0.999**t
        start, end, time = v.other_forcing
        self.rows = {
            "backstop": v.backstop * 0.975 ** (t / 5),
            "forcing": np.interp(t + step, [0, time], [start, end]),
        }
        self.least, self.most = np.zeros(len(t)), np.where(v.year + t < v.removal_from, 1, 1.2)
        if v.year == 2015:
            self.least[0] = self.most[0] = v.abated
        else:
            self.most[0] = (1 / v.backstop) ** (1 / (v.exponent - 1))  # a carbon price of 1 USD
        preference = problem.numbers.get("model.preferences.time_preference", 0.015)
        self.late, self.final_savings = t >= v.span - 50, 0.3 * 0.104 / (0.1 + 0.004 * v.elasticity + preference)

    def land(self, row, abatement):
        return row["land"]

    def update(self, row, state, now, emissions, forcing):
        carbon = self.carbon @ state["carbon"] + casadi.vertcat(emissions * self.step / 3.666, 0, 0)
        forcing += self.v.doubling * casadi.log(carbon[0] / 588) / np.log(2) + row["forcing"]
        heat = self.heat @ state["heat"] + casadi.vertcat(self.v.adjustment * forcing * self.step / 5, 0)
        return state["heat"][0], {"carbon": carbon, "heat": heat}, {}


class _Dfair:
    """What is particular to DICE-2023. The state holds the pools and boxes of the step before."""

    shares, lifetimes = casadi.DM([0.2173, 0.224, 0.2824, 0.2763]), casadi.DM([1e6, 394.4, 36.53, 4.304])

    def __init__(self, problem, v, t, step):
        k, ramp = t / 5, np.minimum(t / 80, 1)
        self.first = {
            "pools": (150.093, 102.698, 39.534, 6.1865),
            "boxes": (0.1477, 1.099454),
            "emitted": 633.5,
            "gases": 0.518,
        }
        self.unknowns = {"scaling": 0.5, "temperature": 1.25}
        self.discount = discount_factors(problem, t)
        if not problem.world.constant_rate:
            precaution = -(v.elasticity**2) * 5e-4 * np.minimum(k, 47) / 2
            risky = problem.numbers["model.preferences.time_preference"] + 0.025
            self.discount = np.exp(-risky * t) * (1 + precaution) ** -t
        self.intensity_growth = np.minimum(v.intensity[1] * 0.96**k, -0.005)
        self.rows = {
            "backstop": 515 * np.exp(-np.where(k <= 6, 0.05, 0.005) * (k - 6)) * (1.4 - 0.19 * ramp),
            "gases": 9.96 + 5.54 * ramp,
            "forcing": -0.054 + 0.319 * ramp,
            "later": 1.0 * (k > 0),
        }
        self.least = np.zeros(len(t))
        self.most = np.select(
            [k < 2, k < 8, k < 10, k < 20, k < 37, k < 57], [0.05 * (k + 1), 0.12 * k, 0.5 + 0.05 * k, 1, 1.1, 1.05], 1
        )
        self.late, self.final_savings = k >= 37, 0.28

    def land(self, row, abatement):
        return row["land"] * (1 - abatement)

    def update(self, row, state, now, emissions, forcing):
        def after_first(value, first):
            return row["later"] * value + (1 - row["later"]) * first

        lifetimes = now["scaling"] * self.lifetimes
        lost = -casadi.expm1(-5 / lifetimes)
        pools = (1 - lost) * state["pools"] + self.shares * lifetimes * lost * emissions / 3.667
        carbon = after_first(588 + casadi.sum1(pools), 886.5128014)
        forcing += 3.93 * casadi.log(carbon / 588) / np.log(2) + row["forcing"] + state["gases"]
        kept = np.exp(-5 / np.array([236, 4.07]))
        boxes = casadi.DM(kept) * state["boxes"] + casadi.DM([0.324, 0.44] * (1 - kept)) * forcing
        response = casadi.sum1(self.shares * lifetimes * -casadi.expm1(-100 / lifetimes))
        gaps = {
            "scaling": response - (32.4 + 0.019 * (state["emitted"] - (carbon - 588)) + 4.165 * now["temperature"]),
            "temperature": now["temperature"] - after_first(casadi.sum1(boxes), 1.24715),
        }
        following = {
            "pools": after_first(pools, state["pools"]),
            "boxes": after_first(boxes, state["boxes"]),
            "emitted": state["emitted"] + 5 * emissions / 3.666,
            "gases": 0.861 * state["gases"] + 0.00955 * (1 - now["abatement_rate"]) * row["gases"],
        }
        return now["temperature"], following, gaps


def dice(problem):
    world, numbers, v = problem.world, problem.numbers, VERSIONS[problem.world.model]
    length = world.step or 5
    t = np.arange(0, v.span, length, dtype=float)
    own = (_Dfair if world.model == "dice2023" else _Boxes)(problem, v, t, length)

    (first, final, speed), (productivity, growth, decline) = v.population, v.productivity
    population = final * (first / final) ** ((1 - speed * length / 5) ** np.arange(len(t)))
    productivity = _compounded(productivity, -length / 5 * np.log(1 - growth * np.exp(-decline * t)))
    rows = own.rows | {
        "population": population,
        "labour": productivity * (population / 1000) ** 0.7,
        "intensity": _compounded(v.intensity[0] / (1 - v.abated), own.intensity_growth * length),
        "land": v.land[0] * v.land[1] ** (t / 5),
    }
    none, first = np.zeros(len(t)), {"capital": v.capital, **own.first}
    controls = {
        "abatement_rate": (own.least, own.most, np.minimum(v.abated + t / 100, 1)),
        "savings_rate": (*(np.where(own.late, own.final_savings, end) for end in (0, 1)), none + 0.25),
    }
    if "capture" in world.feedbacks:
        controls["air_capture"] = (none, none + numbers["air_capture.capacity"], none)
    if "geoengineering" in world.feedbacks:
        controls["geoengineering"] = (none, none + numbers["geoengineering.capacity"], none)
    if "permafrost" in world.feedbacks:
        first["released"] = 0.0
    if "growth" in world.feedbacks:
        first["level"] = 1.0

    def step(row, state, now):
        abatement, savings, following = now["abatement_rate"], now["savings_rate"], {}
        captured, dimmed = now.get("air_capture", 0), now.get("geoengineering", 0)
        output = state.get("level", 1) * row["labour"] * state["capital"] ** 0.3
        emissions = row["intensity"] * output * (1 - abatement) + own.land(row, abatement) - captured
        if "released" in state:
            thawed = 1035 * 0.6 * casadi.fmin(0.172 * (state["heat"][0] - v.heat[0]), 1)
            release = -np.expm1(-length / 70) * (thawed - state["released"])
            following["released"] = state["released"] + release
            emissions += 3.666 * release / length
        temperature, climate, gaps = own.update(row, state, now, emissions, -dimmed)
        share = damage_share(problem, temperature, v.damage)
        if "level" in state:
            lasting = 1 - numbers["growth_damage.share"] * share
            following["level"], share = state["level"] * lasting**length, 1 - (1 - share) / lasting
        spent = output * row["intensity"] * row["backstop"] / 1000 * abatement**v.exponent / v.exponent
        other = captured * (numbers.get("air_capture.unit_cost", 0) + 10 * captured / 2) / 1000
        other += numbers.get("geoengineering.cost", 0) * dimmed**2 * output
        cost, funded = as_paid(problem, row, now, output, spent, share * output, other)
        per_head = 1000 * (1 - savings) * (output - cost) / row["population"]
        following["capital"] = 0.9**length * state["capital"] + length * savings * (output - cost)
        reported = {
            "utility": row["population"] * ((per_head ** (1 - v.elasticity) - 1) / (1 - v.elasticity) - 1),
            "temperature": temperature,
            "emissions": emissions,
            "cost_per_gdp": cost / output,
        }
        return reported, following | climate, gaps | funded

    return Model(v.year + t, own.discount, rows, first, controls, own.unknowns, step)
