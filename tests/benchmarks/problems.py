"""A seeded set of optimisation problems over all shipped models. `robustness.py` solves and checks them.

A family fixes a structure, and its problems draw numbers. The last limit of each is placed relative to its edge, the
lowest level that any policy meets, which `problems_edges.py` found without iamkit's solver.
"""

import functools
import json
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

import iamkit
import iamkit_climate as climate
import iamkit_feedbacks as feedbacks
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2013, Dice2016, Dice2023
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_page import Page09
from iamkit_pathways import Pathway
from iamkit_ramps import RateLinkedRamp
from iamkit_rice import Rice2010

SEED = 0
EDGES = Path(__file__).with_name("problems_edges.json")
RUNS = Path(__file__).parents[2] / "docs/examples/made_up_runs.csv"

MODELS = {
    "dice2013": Dice2013,
    "dice2016": Dice2016,
    "dice2023": Dice2023,
    "rice": Rice2010,
    "page": Page09,
    "fair": lambda: Dice2016(climate=climate.Fair()),
    "pathway": lambda: Pathway.from_iamc(RUNS, reference="Baseline", scenario="Net zero", cost="consumption"),
}
DAMAGES = {
    "nordhaus": climate.NordhausDamage,
    "howard": lambda: climate.HowardSternerDamage(coefficient=0.00744),
    "weitzman": climate.WeitzmanDamage,
}
FEEDBACKS = {
    "permafrost": feedbacks.Permafrost,
    "growth": feedbacks.GrowthDamage,
    "capture": feedbacks.AirCapture,
    "geoengineering": feedbacks.Geoengineering,
    "tipping": feedbacks.TippingPoint,
    "shock": feedbacks.ProductivityShock,
}
# How far a limit lies above its edge, as a share of the limit's `span`.
GRADES = {
    "binding": (0.1, 0.5),
    "barely-feasible": (5e-4, 2e-3),
    "infeasible": (-0.2, -0.05),
    "tight": (0.01, 0.05),
    "slack": (3, 5),
    "barely-infeasible": (-5e-3, -2e-3),
}


@dataclass(frozen=True)
class World:
    """A structure, without its limits."""

    model: str
    step: int | None = None
    damage: str | None = None
    savings: float | None = None  # free unless given
    most_abatement: float | None = None
    constant_rate: bool = False  # or else the model's own time preference is drawn
    funding: int = 0  # the term of the loans
    compensation: tuple[str, str] | None = None  # shape and basis
    feedbacks: tuple[str, ...] = ()
    random: str | None = None  # "rates", "sensitivity", "shock" or "tree"

    @property
    def in_ipopt(self):
        return self.model.startswith(("dice", "rice")) and not self.random

    @property
    def rate(self):
        return "constant_rate.rate" if self.constant_rate else "model.preferences.time_preference"

    @property
    def draws(self):
        return {} if not self.random else {"sampling": "tree"} if self.random == "tree" else {"paths": 32}

    @functools.cached_property
    def scenario(self):
        model = MODELS[self.model](**({"damage": DAMAGES[self.damage]()} if self.damage else {}))
        years = model.default_grid().boundaries
        grid = iamkit.TimeGrid.regular(years[0], years[-1], self.step) if self.step else None
        plugins = [FEEDBACKS[name]() for name in self.feedbacks]
        if self.constant_rate:
            plugins.append(iamkit.ConstantRate(0.015))
        if self.savings is not None:
            plugins.append(iamkit.Constant("savings_rate", self.savings))
        if self.most_abatement is not None:
            plugins.append(iamkit.FreeForm("abatement_rate", upper=self.most_abatement))
        if self.funding:
            plugins.append(AbatementFunding(years=self.funding))
        if self.compensation:
            plugins.append(DefaultCompensation(shape=self.compensation[0], basis=self.compensation[1]))
        if self.random == "rates":
            plugins += [HullWhite(), RateLinkedRamp()]
        scenario = iamkit.Scenario(model, grid).attach(*plugins)
        if self.random == "sensitivity":
            return scenario.with_parameters({"model.climate.sensitivity": stats.lognorm(0.2, scale=3.0)})
        return scenario

    def draw(self, rng):
        def spread(low, high):
            return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

        # A third of the rates are at the ends of the range, where scaling is hardest.
        rate = float(rng.choice([0.001, 0.05, spread(0.001, 0.05)], p=[1 / 6, 1 / 6, 2 / 3]))
        numbers = {self.rate: rate}
        if self.model in ("dice2013", "dice2016", "rice") and self.random != "sensitivity":
            numbers["model.climate.sensitivity"] = spread(2.3, 4.2)
        if self.funding:
            numbers["abatement_funding.spread"] = spread(1e-4, 0.01)
        if self.compensation:
            numbers["default_compensation.threshold"] = spread(0.02, 0.04)
            numbers["default_compensation.factor"] = spread(1.1, 10)
            numbers["default_compensation.smoothing"] = spread(1e-4, 2e-3)
        if "growth" in self.feedbacks:
            numbers["growth_damage.share"] = spread(0.01, 0.1)
        if "capture" in self.feedbacks:
            numbers |= {"air_capture.unit_cost": spread(50, 400), "air_capture.capacity": spread(5, 20)}
        if "geoengineering" in self.feedbacks:
            numbers |= {"geoengineering.cost": spread(0.002, 0.05), "geoengineering.capacity": spread(0.5, 2)}
        return numbers


@dataclass(frozen=True)
class Ceiling:
    """An upper limit on a variable from the year `since`, or on its sum over the years before `until`."""

    variable: str
    span: float  # about the distance from the edge to where the limit stops binding
    level: float = 0.0
    since: int | None = None
    until: int | None = None

    def plugin(self):
        if self.until:
            return iamkit.CarbonBudget(self.level, years=(None, self.until))
        return iamkit.Limit(self.variable, upper=self.level, years=(self.since, None) if self.since else None)

    def picks(self, years, boundaries=None):
        """Return the matrix from the variable's steps to what is limited."""
        if not self.until:
            return np.eye(len(years))[years >= (self.since or 0)]
        boundaries = np.append(years, np.inf) if boundaries is None else boundaries
        return np.diff(np.minimum(boundaries, self.until))[None]


@dataclass(frozen=True)
class Problem:
    name: str
    world: World
    numbers: dict
    limits: tuple[Ceiling, ...] = ()
    grade: str = "free"
    margin: float | None = None  # the last limit's level less its edge, unless that level is given

    def unlimited(self):
        return self.world.scenario.with_parameters(self.numbers)

    def scenario(self):
        return self.unlimited().attach(*(limit.plugin() for limit in self.limits))

    def optimize(self, **options):
        return self.scenario().optimize(**self.world.draws, **options)

    def at_level(self, level):
        return replace(self, limits=(*self.limits[:-1], replace(self.limits[-1], level=level)))


WARMING, MILD_WARMING = Ceiling("temperature", 2.0), Ceiling("temperature", 0.5)
COST, WORLD_COST = Ceiling("cost_per_gdp", 0.03), Ceiling("world_cost_per_gdp", 0.03)
EMISSIONS, BUDGET = Ceiling("emissions", 40, since=2050), Ceiling("emissions", 3000, until=2100)
ANNUAL = World("dice2016", step=1, savings=0.259029014481802, most_abatement=1.0, constant_rate=True)
ALL_FOUR = ("permafrost", "growth", "capture", "geoengineering")

# The number of problems, the world and the limits of each family.
FAMILIES = {
    "dice2013-temperature": (12, World("dice2013"), WARMING),
    "dice2013-cost": (6, World("dice2013", savings=0.25), COST),
    "dice2013-weitzman-budget": (6, World("dice2013", damage="weitzman"), BUDGET),
    "dice2016-temperature": (12, World("dice2016"), WARMING),
    "dice2016-cost": (6, World("dice2016"), COST),
    "dice2016-emissions": (6, World("dice2016"), EMISSIONS),
    "dice2016-weitzman": (6, World("dice2016", damage="weitzman")),
    "dice2016-howard-budget": (6, World("dice2016", damage="howard"), BUDGET),
    "dice2016-two-limits": (6, World("dice2016", savings=0.25), replace(COST, level=0.06), WARMING),
    "dice2016-funding-cost": (6, World("dice2016", savings=0.25, funding=60), COST),
    "dice2016-compensation": (6, World("dice2016", compensation=("excess", "damage"))),
    "dice2016-step-compensation": (6, World("dice2016", savings=0.25, compensation=("step", "total"))),
    "dice2016-funding-compensation-temperature": (
        6,
        World("dice2016", funding=30, compensation=("excess", "total")),
        WARMING,
    ),
    "dice2016-feedbacks-temperature": (6, World("dice2016", feedbacks=ALL_FOUR), WARMING),
    "dice2016-capture-budget": (6, World("dice2016", feedbacks=("capture",)), BUDGET),
    "annual-cost": (6, ANNUAL, COST),
    "annual-temperature": (6, ANNUAL, WARMING),
    "annual-funding-compensation": (3, replace(ANNUAL, funding=60, compensation=("excess", "damage"))),
    "dice2023-temperature": (12, World("dice2023", constant_rate=True), WARMING),
    "dice2023-cost": (6, World("dice2023"), COST),
    "dice2023-weitzman-emissions": (6, World("dice2023", damage="weitzman", savings=0.25), EMISSIONS),
    "dice2023-geoengineering-cost": (
        6,
        World("dice2023", savings=0.25, constant_rate=True, feedbacks=("geoengineering",)),
        COST,
    ),
    "rice-temperature": (6, World("rice"), WARMING),
    "rice-cost": (0, World("rice"), WORLD_COST),
    "rice-fixed-savings-cost": (6, World("rice", savings=0.22), WORLD_COST),
    "rice-regional-cost": (3, World("rice", savings=0.22), COST),
    "rice-nordhaus-budget": (6, World("rice", damage="nordhaus"), Ceiling("world_emissions", 800, until=2105)),
    "rice-funding-compensation": (3, World("rice", funding=30, compensation=("excess", "damage"))),
    "fair-temperature": (6, World("fair", savings=0.25, most_abatement=1.0), WARMING),
    "page-temperature": (6, World("page"), MILD_WARMING),
    "page-cost": (0, World("page"), WORLD_COST),
    "page-emissions": (6, World("page"), Ceiling("world_emissions", 10, since=2030)),
    "pathway-capture-budget": (
        6,
        World("pathway", constant_rate=True, feedbacks=("capture",)),
        replace(BUDGET, span=500),
    ),
    "pathway-geoengineering-temperature": (
        6,
        World("pathway", constant_rate=True, feedbacks=("capture", "geoengineering")),
        replace(MILD_WARMING, since=2050),
    ),
    "random-rates-funding": (3, World("dice2016", savings=0.25, constant_rate=True, funding=60, random="rates")),
    "random-sensitivity-temperature": (6, World("dice2013", savings=0.25, random="sensitivity"), WARMING),
    "random-shock-budget": (3, World("dice2013", feedbacks=("shock",), savings=0.25, random="shock"), BUDGET),
    "random-tipping-temperature": (3, World("dice2013", feedbacks=("tipping",), savings=0.25, random="tree"), WARMING),
}


# Round limits, with the rate and the climate sensitivity. With no edge as evidence, only an optimum passes.
GIVEN = {
    "dice2016-temperature/published": (2.6, 0.015, 3.1),
    "annual-cost/published": (0.03, 0.015, 3.1),
    "dice2023-cost/published": (0.03, 0.001, None),
    "rice-cost/published": (0.03, 0.015, 3.2),
    "rice-cost/patient": (0.025, 0.001, 3.2),
    "rice-cost/impatient": (0.04, 0.05, 3.2),
    "page-cost/published": (0.01, 0.031 / 3, None),
    "page-cost/patient": (0.008, 0.001, None),
    "page-cost/impatient": (0.012, 0.05, None),
}


def _given(name, world, limit):
    level, rate, sensitivity = GIVEN[name]
    numbers = {world.rate: rate} | ({"model.climate.sensitivity": sensitivity} if sensitivity else {})
    return Problem(name, world, numbers, (replace(limit, level=level),), "round")


def unplaced():
    """Yield every problem, before its last limit is placed."""
    for family, (count, world, *limits) in FAMILIES.items():
        yield from (_given(name, world, *limits) for name in GIVEN if name.startswith(f"{family}/"))
        for number in range(count):
            rng = np.random.default_rng([SEED, zlib.crc32(family.encode()), number])
            problem, grade = Problem(f"{family}/{number}", world, world.draw(rng)), list(GRADES)[number % len(GRADES)]
            if limits:
                margin = rng.uniform(*GRADES[grade]) * limits[-1].span
                problem = replace(problem, limits=tuple(limits), grade=grade, margin=margin)
            yield problem


@functools.cache
def edges():
    return json.loads(EDGES.read_text())


@functools.cache
def problems():
    """Return every problem by name."""
    return {
        problem.name: problem if problem.margin is None else problem.at_level(edges()[problem.name] + problem.margin)
        for problem in unplaced()
    }
