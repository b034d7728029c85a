"""Events, shocks and weighted paths, on a model with a closed form."""

import attrs
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iamkit
from iamkit_feedbacks import ProductivityShock, TippingPoint
from iamkit_hull_white import HullWhite
from support import RAMP, close, refused

slow = pytest.mark.slow


@attrs.frozen
class System(iamkit.Model):
    """Utility is −effort²/2 less the costs."""

    currency = "2010 USD"
    cost_streams = ("effort_cost",)

    def default_grid(self):
        return iamkit.TimeGrid.regular(0, 20, 1)

    def discount_factors(self, times):
        return jnp.asarray(0.95**times)

    def controls(self, grid):
        return {"effort": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}

    def variables(self):
        return {"effort": iamkit.Variable("1", "Effort")}

    def initial_state(self):
        return {}

    def produce(self, state, controls, step):
        return {"gross_output": 10.0, "emissions": step.emissions_pulse, "effort_cost": controls["effort"] ** 2 / 2}

    def consume(self, state, controls, flows, costs, step):
        consumption = 10 - sum(costs.values()) + step.consumption_pulse
        return {"consumption": consumption, "utility": consumption - 10}, state


@attrs.frozen
class Failure(iamkit.Feedback):
    """Falls before the next step with probability chance · (1 − effort), and then costs 1 for good."""

    reads = ("effort",)
    chance: float = 0.1
    stream: str = "failure_cost"

    @property
    def added_streams(self):
        return (self.stream,)

    def init(self, setting, costs):
        return 0.0

    def hazard_rate(self, state, step):
        return -jnp.log1p(-self.chance * (1 - step.known["effort"]))

    def update(self, costs, state, step):
        return costs | {self.stream: state}, step.event


PREVENTION = iamkit.Scenario(System()).attach(Failure())
FAILED = 1 - 0.9 ** np.arange(20)  # the chance of it, without effort
IDLE = -6.2343058


def test_the_tree_has_each_date_with_its_probability():
    result = PREVENTION.simulate(sampling="tree")
    close(result["path_weight"], [*(0.1 * 0.9 ** np.arange(20)), 0.9**20])
    close(result.welfare, IDLE, 0, 1e-7)
    assert result["welfare_standard_error"] == 0


@slow
def test_statistics_on_the_tree_respect_the_weights():
    result = PREVENTION.simulate(sampling="tree")
    summary = iamkit.summarize(result, "failure_cost", tail=0.25)["value"]
    close(summary.sel(statistic="mean"), FAILED)
    close(summary.sel(statistic="quantile_0.5"), FAILED > 0.5)
    close(summary.sel(statistic="upper_shortfall"), np.minimum(FAILED / 0.25, 1))
    compared = iamkit.compare({"tree": result}, bands=["failure_cost"]).squeeze("scenario")
    close(compared["failure_cost"], FAILED)
    short = PREVENTION.simulate(sampling="tree", bands=["failure_cost"])
    close(short["failure_cost"], FAILED)
    for data in (short, compared):
        close(data["failure_cost_band"].transpose("quantile", ...)[:, 2:], [FAILED[2:] > 0.9, FAILED[2:] > 0.1])


@slow
def test_the_best_open_loop_prevention():
    result = PREVENTION.optimize(sampling="tree")
    close(result.welfare, -5.0589432, 0, 1e-6)
    close(result["effort"][0], 0.899848, 1e-4)


@slow
def test_a_sampled_solver_sees_what_effort_does_to_the_chance():
    fitted = PREVENTION.optimize(paths=4096).scenario
    assert -5.08 < fitted.simulate(sampling="tree").welfare <= -5.0589432


@slow
@pytest.mark.parametrize(("options", "tolerance"), [({"sampling": "tree"}, 1e-6), ({"paths": 4096}, 0.02)])
def test_derivatives_see_the_chance(options, tolerance):
    scenario = PREVENTION.attach(iamkit.Prescribed("effort", np.zeros(20)))
    function = scenario.as_function(**options)

    def welfare(parameters):
        values = function(parameters)
        return values["welfare"] @ values["path_weight"]

    slopes = jax.grad(welfare)({"prescribed.effort.values": jnp.zeros(20), "failure.chance": 0.1})
    by_chance = -sum(0.95**t * t * 0.9 ** (t - 1) for t in range(20))
    close([slopes["prescribed.effort.values"][0], slopes["failure.chance"]], [0.621775, by_chance], tolerance)
    close(iamkit.derivatives(scenario, parameters=["failure.chance"], **options)["derivative"], by_chance, tolerance)


@slow
@pytest.mark.parametrize(("tail", "chance"), [(None, 0.2), (0.5, 0.1)])
def test_a_limit_holds_for_the_weighted_paths(tail, chance):
    result = PREVENTION.attach(iamkit.Limit("failure_cost", upper=0.2, tail=tail)).optimize(sampling="tree")
    close(1 - np.prod(1 - 0.1 * (1 - result["effort"].values[:-1, 0])), chance, 0, 2e-6)


@slow
def test_expected_shortfall_is_that_of_the_weighted_paths():
    result = PREVENTION.attach(iamkit.ExpectedShortfall(0.3)).optimize(sampling="tree")
    welfare, weights = result["welfare"].values, result["path_weight"].values
    shortfall = max(level - weights @ np.maximum(level - welfare, 0) / 0.3 for level in welfare)
    close(result.solver.objective, shortfall, 1e-9)
    assert result["effort"][0, 0] > 0.9


@slow
def test_two_events_are_independent():
    both = PREVENTION.attach(Failure(0.1, "other_cost"))
    tree, sampled = both.simulate(sampling="tree"), both.simulate(paths=4096)
    assert tree["path_weight"].size == 21**2
    close(tree.welfare, 2 * IDLE, 0, 1e-6)
    close((tree["failure_cost"] * tree["other_cost"]) @ tree["path_weight"], FAILED**2)
    close((sampled["failure_cost"] * sampled["other_cost"]).mean("path"), FAILED**2, 0, 0.02)


@slow
def test_each_draw_has_a_whole_tree():
    result = PREVENTION.with_parameters({"failure.chance": stats.uniform(0, 0.2)}).simulate(paths=16, sampling="tree")
    chances = result["failure.chance"].values[::21]
    close(result["failure_cost"] @ result["path_weight"], 1 - np.mean((1 - chances) ** np.arange(20)[:, None], axis=1))


@pytest.mark.parametrize("options", [{"sampling": "tree"}, {"paths": 8}])
def test_a_negative_hazard_is_refused(options):
    with refused("hazard of an event is negative"):
        PREVENTION.with_parameters({"failure.chance": -0.1}).simulate(**options)


@slow
def test_draws_depend_on_nothing_else_and_not_on_each_other():
    # So far above the threshold, the hazard is all but deaf to the rest of the scenario.
    sources = {
        "short_rate": HullWhite(),
        "productivity_shock": ProductivityShock(),
        "tipping_loss": TippingPoint(hazard=1e-14, threshold=-1e12),
    }
    together = RAMP.attach(*reversed(sources.values())).simulate(paths=2048, keep=list(sources))
    for name, source in sources.items():
        close(RAMP.attach(source).simulate(paths=21, keep=[name])[name], together[name][:, :21], 1e-9)
    correlations = np.corrcoef([together[name].sel(year=year) for name in sources for year in (2030, 2205)])
    close(correlations * (1 - np.kron(np.eye(3), np.ones((2, 2)))), 0, 0, 0.08)
