"""A user's program, written against iamkit 1.0.0. It must keep running, unchanged, and give the numbers it gave then.

It writes to the working folder. `--record` prints the numbers in place of checking them.
"""

import json
import sys
from pathlib import Path
from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
from scipy import stats

import iamkit
import iamkit.plot
import iamkit.testing
import iamkit_dice
import iamkit_rice
from iamkit import Scenario, TimeGrid, Variable, field
from iamkit_default_compensation import DefaultCompensation
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp


@attrs.frozen
class Orchard(iamkit.Model):
    currency: ClassVar[str] = "2010 USD"
    harm: float = field(2e-5, unit="1/GtCO2", ge=0, doc="Share of output lost to each Gt.")

    def default_grid(self):
        return TimeGrid.regular(2020, 2100, 10)

    def discount_factors(self, times):
        return jnp.exp(-0.02 * times)

    def controls(self, grid):
        return {"abatement_rate": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0.1)}

    def initial_state(self):
        return {"stock": jnp.asarray(500.0)}

    def produce(self, state, controls, step):
        rate = controls["abatement_rate"]
        costs = {"abatement_cost": 3 * rate**2, "damage_cost": 100 * self.harm * state["stock"]}
        return {"gross_output": jnp.asarray(100.0), "emissions": 40 * (1 - rate), **costs}

    def consume(self, state, controls, flows, costs, step):
        eaten = flows["gross_output"] - sum(costs.values()) + step.consumption_pulse
        stock = state["stock"] + step.length * (flows["emissions"] + step.emissions_pulse)
        return {"consumption": eaten, "utility": jnp.log(eaten)}, {"stock": stock}


@attrs.frozen
class Hyperbolic(iamkit.DiscountCurve):
    rate: float = field(0.02, unit="1/yr", doc="The first rate.")

    def discount_factors(self, grid):
        return 1 / (1 + self.rate * (grid.boundaries - grid.boundaries[0]))


@attrs.frozen
class Jitter(iamkit.Discounting):
    def noise_size(self):
        return 1

    def drivers(self, setting):
        return setting.discount_factors[:-1]

    def start(self, setting):
        return jnp.zeros(())

    def advance(self, state, noise, step):
        return 0.1 * noise[0] - 0.005

    def rates(self, state, step):
        return 0.02 + 0.01 * state, step.drivers * jnp.exp(state)

    def bond_prices(self, state, step):
        return jnp.ones(0)


@attrs.frozen
class Line(iamkit.Policy):
    control: ClassVar[str] = "abatement_rate"
    slope: float = field(0.005, unit="1/yr", doc="The yearly rise.")

    def decide(self, step):
        return 0.1 + self.slope * step.time

    def free_parameters(self, setting):
        return {"slope": iamkit.FreeParameter(0.005, 0, 0.009)}


@attrs.frozen
class Fee(iamkit.CostTransformation):
    added_streams: ClassVar[tuple[str, ...]] = ("fee",)

    def update(self, costs, state, step):
        return costs | {"fee": costs["fee"] + 0.1 * costs["abatement_cost"]}, state


@attrs.frozen
class Doubled(iamkit.Metric):
    def variables(self, setting):
        return {"doubled": Variable("GtCO2/yr", "Twice the emissions")}

    def measure(self, run):
        return {"doubled": 2 * run["emissions"]}


@attrs.frozen
class Cautious(iamkit.Objective):
    def aggregate(self, welfare):
        return welfare.mean() - 0.001 * welfare.var()


@attrs.frozen
class LastCap(iamkit.Constraint):
    variable: ClassVar[str] = "emissions"

    def excess(self, values, setting):
        return jnp.full(values.shape[1:], -jnp.inf).at[-1].set(values[:, -1].mean() - 15)


@attrs.frozen
class Cumulative(iamkit_dice.Climate):
    def initial_state(self, observed):
        return {"emitted": jnp.asarray(2000.0)}

    def update(self, state, emissions, other_forcing, drivers):
        emitted = state["emitted"]
        values = {"atmospheric_carbon": 600 + emitted / 8, "forcing": emitted / 1e3, "temperature": emitted / 2e3}
        return values, {"emitted": emitted + 5 * emissions}


@attrs.frozen
class Cubic(iamkit_dice.Damage):
    def share(self, temperature):
        return 0.001 * temperature**3


@attrs.frozen(kw_only=True)
class Milder(iamkit_rice.Damage):
    def share(self, temperature, sea_level, growth, first):
        return 0.5 * super().share(temperature, sea_level, growth, first)


@attrs.frozen(kw_only=True)
class Cleaner(iamkit_rice.Climate):
    def update(self, state, emissions, index):
        return super().update(state, 0.9 * emissions, index)


@attrs.frozen(kw_only=True)
class Slower(iamkit_rice.SeaLevel):
    def update(self, last, temperature, index, slips):
        return super().update(last, 0.8 * temperature, index, slips)


@attrs.frozen(kw_only=True)
class Richer(iamkit_rice.Economy):
    def drivers(self, slips):
        return super().drivers(slips)

    def gross_output(self, capital, drivers):
        return 1.01 * super().gross_output(capital, drivers)


@attrs.frozen(kw_only=True)
class Leaner(iamkit_rice.Emissions):
    def drivers(self, slips):
        return super().drivers(slips)

    def flows(self, output, rate, drivers):
        return super().flows(0.99 * output, rate, drivers)


@attrs.frozen(kw_only=True)
class Happier(iamkit_rice.Preferences):
    def utility(self, consumption_per_capita, weighted_population, last):
        return super().utility(1.1 * consumption_per_capita, weighted_population, last)


def own_model():
    scenario = Scenario(Orchard()).attach(Hyperbolic(), Line(), Fee(), Doubled())
    best = scenario.attach(Jitter(), Cautious(), LastCap()).optimize(paths=8, seed=1)
    yield "own slope", best.scenario.get(Line).slope
    yield "own welfare", best.welfare
    yield "own metric", best["doubled"].sum()
    yield "own fee", best["fee"].sum()


def own_parts():
    dice = Scenario(iamkit_dice.Dice2016(climate=Cumulative(), damage=Cubic()), TimeGrid.regular(2015, 2115, 5))
    yield "own DICE parts", dice.simulate()["consumption"].sum()
    parts = {"damage": Milder(), "climate": Cleaner(), "sea_level": Slower(), "economy": Richer()}
    rice = iamkit_rice.Rice2010(**parts, emissions=Leaner(), preferences=Happier()).baseline().simulate()
    yield "own RICE parts", rice.welfare
    yield "RICE emissions", rice["world_emissions"].sum()


def shipped_things():
    Path("curve.csv").write_text("year,rate\n2015,2%\n2100,1%\n")
    curve = iamkit.ZeroCurve(iamkit.read_table("curve.csv", "rate", extend="hold"))
    base = Scenario(iamkit_dice.Dice2016(), TimeGrid.regular(2015, 2115, 10)).attach(curve, Ramp())
    plain = base.attach(iamkit.SocialCostOfCarbon()).simulate()
    yield "scc", plain["scc"].sel(year=2025)
    random = base.attach(HullWhite(), AbatementFunding(years=20), DefaultCompensation()).with_parameters(
        {"model.climate.sensitivity": stats.lognorm(0.2, scale=3)}
    )
    random.simulate(paths=8, seed=2).save("random.nc")
    loaded = iamkit.load("random.nc")
    yield "random welfare", loaded.welfare
    yield "random cost", loaded["cost_per_gdp"].mean()
    swept = iamkit.sweep(base, {"model.damage.coefficient": [0.001, 0.004]})
    yield "sweep", swept["welfare"].diff("model.damage.coefficient").item()

    report = iamkit.Report("out", "A report")
    hotter = base.with_parameters({"model.climate.sensitivity": 4})
    results = iamkit.run_cases({"base": iamkit.Case(base, optimize=False)}, "out/cases")
    more = iamkit.run_cases({"hotter": iamkit.Case(hotter, optimize=False)}, "out/cases")
    both = iamkit.compare({**results, **more})
    report.add_table("summary", "Summary", iamkit.tabulate(both))
    report.add_figure("warming", "Warming", iamkit.plot.series(both, "temperature").figure, [both[["temperature"]]])
    assert report.write().is_file()
    yield "equivalent", both["consumption_equivalent"].sel(scenario="hotter")
    yield "saved case", iamkit.load("out/cases/base.nc").welfare
    iamkit.export_iamc(results, "iamc.csv")
    yield "export", iamkit.read_table("iamc.csv", "share", variable="Savings Rate").values.sum()


numbers = {name: float(value) for part in (own_model, own_parts, shipped_things) for name, value in part()}
if "--record" in sys.argv:
    print(json.dumps(numbers, indent=1))
else:
    expected = json.loads((Path(__file__).parents[1] / "data" / "release_1_0" / "program.json").read_text())
    assert numbers.keys() == expected.keys()
    for name, value in numbers.items():
        # What was optimised is known only to the solver's tolerance.
        fitted = name in ("own slope", "own welfare", "own metric", "own fee")
        np.testing.assert_allclose(value, expected[name], rtol=1e-5 if fitted else 1e-9, err_msg=name)
