"""Closed forms: Brock and Mirman (1972); Golosov, Hassler, Krusell and Tsyvinski (2014) with learning; prevention."""

from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iamkit
from iamkit import Adaptive, Control, Variable
from iamkit_dice import Dice2016
from iamkit_feedbacks import TippingPoint
from iamkit_hull_white import HullWhite
from iamkit_ramps import RateLinkedRamp
from iamkit_rice import Rice2010
from support import ANNUAL, DICE, SHORT, close, refused

ALPHA = 0.3


def annuity(beta, steps):
    return (1 - (ALPHA * beta) ** (steps - np.arange(steps))) / (1 - ALPHA * beta)


class Toy(iamkit.Model):
    currency: ClassVar = "2020 USD"
    cost_streams: ClassVar = ()
    beta: ClassVar = 0.95

    def default_grid(self):
        return iamkit.TimeGrid.regular(0, self.steps, 1)

    def discount_factors(self, times):
        return self.beta**times


@attrs.frozen
class BrockMirman(Toy):
    """All 512 sequences of shocks are the rows of a table, so the mean over paths is exact."""

    steps: ClassVar = 10
    control: str = "savings_rate"
    signs: np.ndarray = iamkit.field(np.zeros(9), unit="1", array=True, doc="The sign of each shock.")

    def controls(self, grid):
        start = 0.2 if self.control == "savings_rate" else 0.05
        return {self.control: Control(domain=(0, 1), lower=1e-9, upper=0.9, start=start)}

    def variables(self):
        return {"investment": Variable("1", "Investment"), "income": Variable("1", "Income")}

    def drivers(self, grid):
        return jnp.append(self.signs, 0)

    def initial_state(self):
        return {"capital": 0.1, "shock": 0.0}

    def produce(self, state, controls, step):
        output = jnp.exp(state["shock"]) * state["capital"] ** ALPHA
        return {"gross_output": output, "income": output, "emissions": 0.0}

    def consume(self, state, controls, flows, costs, step):
        invested = controls[self.control] * (flows["income"] if self.control == "savings_rate" else 1)
        consumption = flows["income"] - invested + step.consumption_pulse
        following = {"capital": invested, "shock": 0.8 * state["shock"] + 0.1 * step.drivers}
        return {"consumption": consumption, "utility": jnp.log(consumption), "investment": invested}, following


def brock_mirman(control):
    signs = 1.0 - 2 * np.array(list(np.ndindex((2,) * 9)))
    scenario = iamkit.Scenario(BrockMirman(control)).with_parameters(pd.DataFrame({"model.signs": list(signs)}))
    return scenario.attach(Adaptive(control, on="income")).optimize(paths=512)


@pytest.mark.full
def test_where_feedback_can_gain_nothing_it_gains_nothing():
    result = brock_mirman("savings_rate")
    close(result.welfare, -7.0023645, 0, 1e-6)
    close(result["gain_over_open_loop"], 0, 0, 1e-9)
    close(result["savings_rate"][:9].T, np.tile(1 - 1 / annuity(0.95, 10)[:9], (512, 1)), 1e-4)


@pytest.mark.slow
def test_investment_learns_to_follow_income():
    result = brock_mirman("investment")
    close(result.welfare, -7.0023645, 0, 1e-6)
    close(result.welfare - result["gain_over_open_loop"], -7.0376619, 0, 1e-6)
    close((result["investment"] / result["income"])[:9].mean("path"), 1 - 1 / annuity(0.95, 10)[:9], 1e-4)


@attrs.frozen
class Learning(Toy):
    steps: ClassVar = 20
    beta: ClassVar = 0.985**10
    levers: ClassVar = ("output_level",)

    def controls(self, grid):
        return {
            "savings_rate": Control(domain=(0, 1), lower=1e-9, upper=0.9, start=0.2),
            "energy": Control(domain=(0, np.inf), lower=1, upper=1e5, start=500),
        }

    def variables(self):
        return {"energy": Variable("GtC", "Emissions in a decade"), "stock": Variable("GtC", "Excess carbon")}

    def initial_state(self):
        return {"capital": 1.0, "permanent": 0.0, "decaying": 0.0}

    def produce(self, state, controls, step):
        energy = controls["energy"]
        carbon = {"permanent": state["permanent"] + 0.2 * energy}
        carbon["decaying"] = (1 - 0.0228) * state["decaying"] + 0.8 * 0.393 * energy
        # The lever brings exp(−γ), the factor for each tonne.
        output = step.output_level ** sum(carbon.values()) * state["capital"] ** ALPHA * energy**0.04
        return {"gross_output": output, "emissions": energy, "stock": sum(carbon.values()), "carbon": carbon}

    def consume(self, state, controls, flows, costs, step):
        saved = controls["savings_rate"] * flows["gross_output"]
        consumption = flows["gross_output"] - saved + step.consumption_pulse
        return {"consumption": consumption, "utility": jnp.log(consumption)}, {"capital": saved, **flows["carbon"]}


@attrs.frozen
class Revelation(iamkit.Feedback):
    """Two events: the truth comes out, and in the first step it is decided whether it is bad."""

    levers: ClassVar = ("output_level",)
    reads: ClassVar = ("bad",)

    def variables(self, setting):
        return {"gamma": Variable("1/GtC", "Damage in force")}

    def init(self, setting, costs):
        return 0.068 * 2.046e-4 + 0.932 * 1.06e-5

    def observe(self, state, step):
        return {"gamma": state}

    def pull(self, state, step):
        return {"output_level": jnp.exp(-state)}, state

    def hazard_rate(self, state, step):
        return -np.log(0.8)

    def update(self, costs, state, step):
        bad = jnp.where(step.index == 0, costs["verdict"], step.known["bad"])
        return costs | {"verdict": 0.0}, jnp.where(step.event, jnp.where(bad, 2.046e-4, 1.06e-5), state)


@attrs.frozen
class Verdict(iamkit.Feedback):
    added_streams: ClassVar = ("verdict",)

    def variables(self, setting):
        return {"bad": Variable("1", "Whether damage is high")}

    def init(self, setting, costs):
        return 0.0

    def observe(self, state, step):
        return {"bad": state}

    def hazard_rate(self, state, step):
        return -np.log(1 - 0.068) * (step.index == 0)

    def update(self, costs, state, step):
        return costs | {"verdict": step.event}, step.event


@pytest.mark.slow
def test_emissions_answer_to_damage_once_it_is_revealed_and_no_sooner():
    scenario = iamkit.Scenario(Learning()).attach(Verdict(), Revelation(), Adaptive("energy", on="gamma"))
    result = scenario.optimize(sampling="tree")
    close(result.welfare, -3.0883089, 0, 1e-6)
    close(result.welfare - result["gain_over_open_loop"], -3.2048439, 0, 1e-6)
    energy = result["energy"].where(result["path_weight"] > 0, drop=True)
    close(energy.sel(year=0), 516.632, 1e-4)
    close(np.unique(energy.sel(year=5)), [63.4464, 545.609, 1224.635], 1e-4)


@attrs.frozen
class Prevention(Toy):
    steps: ClassVar = 20
    cost_streams: ClassVar = ("effort_cost",)

    def controls(self, grid):
        return {"effort": Control(domain=(0, 1), lower=0, upper=0.999, start=0)}

    def variables(self):
        return {"effort": Variable("1", "Effort")}

    def initial_state(self):
        return {}

    def produce(self, state, controls, step):
        return {"gross_output": 2.0, "emissions": 0.0, "effort_cost": controls["effort"] ** 2 / 2}

    def consume(self, state, controls, flows, costs, step):
        consumption = 2 - sum(costs.values()) + step.consumption_pulse
        return {"consumption": consumption, "utility": consumption - 2}, {}


@attrs.frozen
class Failure(iamkit.Feedback):
    reads: ClassVar = ("effort",)
    added_streams: ClassVar = ("failure_cost",)

    def variables(self, setting):
        return {"failed": Variable("1", "Whether the system has failed")}

    def init(self, setting, costs):
        return 0.0

    def observe(self, state, step):
        return {"failed": state}

    def hazard_rate(self, state, step):
        return -jnp.log1p(-0.1 * (1 - step.known["effort"]))

    def update(self, costs, state, step):
        return costs | {"failure_cost": state}, step.event


PREVENTION = iamkit.Scenario(Prevention()).attach(Failure(), Adaptive("effort", on="failed"))


@pytest.mark.slow
def test_effort_stops_after_a_failure():
    result = PREVENTION.optimize(sampling="tree")
    close(result.welfare, -4.8378466, 0, 1e-6)
    close(result.welfare - result["gain_over_open_loop"], -5.0589432, 0, 1e-6)
    close(result["effort"].isel(path=-1).sel(year=[0, 10]), [0.746018, 0.529602], 1e-4)
    close(result["effort"].where(result["failed"] == 1, 0), 0, 0, 1e-6)
    assert PREVENTION.optimize(paths=4096).scenario.simulate(sampling="tree").welfare >= -4.9


STRESS = DICE.attach(
    TippingPoint(hazard=0.01, loss=0.3, duration=20),
    Adaptive("abatement_rate", on="tipping_loss"),
    Adaptive("savings_rate", on="tipping_loss"),
)


@pytest.mark.full
def test_a_tipping_point_under_stress():
    """The true optimum, with a free choice at every node of the tree, is 4012.4343."""
    objective = Dice2016().published_objective
    assert 4011.8 <= objective(STRESS.optimize(sampling="tree").welfare) <= 4012.4344
    scored = STRESS.optimize(paths=1024).scenario.simulate(sampling="tree")
    assert 4010.0 <= objective(scored.welfare) <= 4012.4344
    close(scored["carbon_price"].sel(year=2020), 270.68, 0.1)


@pytest.mark.full
def test_it_beats_the_rate_linked_ramp_and_the_free_form_on_fresh_paths():
    random, fresh = ANNUAL.attach(HullWhite()), {"paths": 8192, "seed": 1, "means": []}
    policies = (
        Adaptive("abatement_rate", on="short_rate", upper=1),
        RateLinkedRamp(),
        iamkit.FreeForm("abatement_rate", upper=1),
    )
    adaptive, *others = (
        random.attach(policy).optimize(means=[]).scenario.simulate(**fresh).welfare for policy in policies
    )
    assert adaptive > max(others)


RATES = SHORT.attach(HullWhite(), Adaptive("abatement_rate", on="short_rate"))


@pytest.mark.slow
def test_the_result_is_on_the_paths_of_its_seed_and_comes_back_from_a_file(tmp_path):
    result = RATES.optimize(paths=256, seed=3)
    assert "On fresh paths it gains" in result.solver.message
    assert result["gain_over_open_loop"] > 0
    assert result["gain_over_open_loop_standard_error"] > 0
    bounds = Dice2016().controls(SHORT.grid)["abatement_rate"]
    assert (
        (bounds.lower - 1e-12 <= result["abatement_rate"].values.T)
        & (bounds.upper + 1e-12 >= result["abatement_rate"].values.T)
    ).all()
    result.save(tmp_path / "rule.nc")
    close(iamkit.load(tmp_path / "rule.nc").scenario.simulate(paths=256, seed=3).welfare, result.welfare)

    lines = iamkit.plot.rule(result, "abatement_rate", years=[2050]).get_lines()
    seen = result.data.sel(year=2050)
    close(np.interp(100 * seen["short_rate"], *lines[0].get_data()), 100 * seen["abatement_rate"], 0, 0.2)


@pytest.mark.slow
def test_a_fit_to_a_few_paths_is_called_overfitted():
    with pytest.warns(iamkit.IamkitWarning, match="Adaptive has overfitted"):
        RATES.with_parameters({"adaptive.abatement_rate.knots": 16}).optimize(paths=16)


@pytest.mark.slow
def test_a_parameter_counts_only_once_it_is_revealed():
    path = "model.damage.coefficient"
    uncertain = SHORT.with_parameters({path: stats.uniform(0.001, 0.004)})
    result = uncertain.attach(Adaptive("abatement_rate", on=path, revealed=2050)).optimize(paths=128)
    spread = result["abatement_rate"].std("path")
    close(spread.sel(year=slice(2049)), 0, 0, 1e-14)
    assert np.corrcoef(result["abatement_rate"].sel(year=2050), result[path])[0, 1] > 0.95


@pytest.mark.full
def test_each_region_has_a_rule_of_its_own():
    rice = iamkit.Scenario(Rice2010())
    fixed = rice.attach(iamkit.Prescribed("savings_rate", rice.simulate()["savings_rate"].values))
    uncertain = fixed.with_parameters({"model.climate.sensitivity": stats.rv_discrete(values=([2, 2.6], [0.5, 0.5]))})
    result = uncertain.attach(Adaptive("abatement_rate", on="temperature", knots=2)).optimize(paths=16)
    assert result["gain_over_open_loop"] > 0


def test_mistakes():
    with refused("unknown variable 'temprature'"):
        DICE.attach(Adaptive("abatement_rate", on="temprature"))
    with refused("the year from which it is known"):
        DICE.attach(Adaptive("abatement_rate", on="model.climate.sensitivity"))
    with refused("unknown variable 'scc'"):  # it is known only in hindsight
        DICE.attach(iamkit.SocialCostOfCarbon(), Adaptive("abatement_rate", on="scc"))
    with refused("With none, use FreeForm"):
        DICE.attach(Adaptive("abatement_rate", on=[]))
