"""Nash equilibria, against a linear-quadratic game solved by linear algebra and against figures for RICE-2010."""

from typing import Any, ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iamkit
from iamkit import ConvergenceError, IamkitError, IamkitWarning, Scenario, field
from iamkit_page import Page09
from iamkit_rice import Rice2010

BENEFIT, HARM, BETA, PHI, STEPS = np.array([7.0, 10, 13]), np.array([0.01, 0.02, 0.03]), 0.95, 0.9, 100
TIMES = np.arange(STEPS)
WEIGHTS = np.array([1.0, 2, 3]) * np.array([1.01, 1, 0.99]) ** TIMES[:, None]
ALL = [["A", "B", "C"]]


@attrs.frozen
class Commons(iamkit.Model):
    """Each region gains a e − e²/2 from its emissions, and loses d S²/2 from the stock S of them all."""

    currency: ClassVar[str] = "2020 USD"
    regions: ClassVar[tuple[str, ...]] = ("A", "B", "C")
    cost_streams: ClassVar[tuple[str, ...]] = ("damage_cost",)

    severity: float = field(1.0, unit="1", doc="A factor on d.")
    weights: Any = field(WEIGHTS, unit="1", array=True, doc="Welfare weights, which no region uses for itself.")

    def default_grid(self):
        return iamkit.TimeGrid.regular(2000, 2000 + len(self.weights), 1)

    def discount_factors(self, times):
        return BETA ** jnp.asarray(times)

    def controls(self, grid):
        free = iamkit.Control(domain=(-np.inf, np.inf), lower=-np.inf, upper=np.inf, start=0 * self.weights)
        return {"release": free}

    def variables(self):
        return {"release": iamkit.Variable("GtCO2/yr", "Release"), "stock": iamkit.Variable("GtCO2", "Stock")}

    def utility_weights(self, grid):
        return self.weights

    def drivers(self, grid):
        return self.weights

    def initial_state(self):
        return {"stock": 0.0}

    def produce(self, state, controls, step):
        release = controls["release"]
        return {
            "gross_output": 1e4 + BENEFIT * release - release**2 / 2,
            "emissions": release + step.emissions_pulse,
            "damage_cost": self.severity * HARM * state["stock"] ** 2 / 2,
            "stock": state["stock"],
        }

    def consume(self, state, controls, flows, costs, step):
        consumption = flows["gross_output"] - sum(costs.values()) + step.consumption_pulse
        outcome = {"consumption": consumption, "utility": step.drivers * (consumption - 1e4)}
        return outcome, {"stock": PHI * state["stock"] + flows["emissions"].sum()}


GAME = Scenario(Commons())
STOCK = np.tril(PHI ** (TIMES[:, None] - TIMES - 1.0), -1)  # from total emissions


def exact(groups=((0,), (1,), (2,)), weights=1.0, harm=HARM):
    """Solve the first-order conditions, which are linear."""
    weights, rows = np.broadcast_to(weights, (STEPS, 3)) * BETA ** TIMES[:, None], []
    for region in range(3):
        group = next(list(group) for group in groups if region in group)
        felt = STOCK.T @ np.diag(weights[:, group] @ harm[group]) @ STOCK / weights[:, [region]]
        rows.append([felt + np.eye(STEPS) * (other == region) for other in range(3)])
    return np.linalg.solve(np.block(rows), BENEFIT.repeat(STEPS)).reshape(3, STEPS).T


@pytest.fixture(scope="module")
def nash():
    return GAME.equilibrium()


def test_linear_quadratic_game(nash):
    assert_allclose(nash["release"][0], [4.321718, 4.643435, 4.965153], atol=1e-5, rtol=0)
    assert_allclose(nash["stock"][10], 56.321647, atol=1e-5, rtol=0)
    assert_allclose(nash["release"][:51], exact()[:51], atol=1e-5, rtol=0)
    assert_allclose(nash["own_welfare"], [73.84380, -112.63757, -400.39137], atol=1e-5, rtol=0)
    assert_allclose(nash["player_welfare"], nash["own_welfare"])
    assert nash["deviation_gain"].max() <= 1e-9
    assert nash.solver.converged
    assert "Nash equilibrium" in nash.solver.message


@pytest.mark.slow
def test_result_saves_and_holds_the_policies(nash, tmp_path):
    nash.save(tmp_path / "nash.nc")
    loaded = iamkit.load(tmp_path / "nash.nc")
    assert loaded.solver == nash.solver
    assert loaded["deviation_gain"].sel(player="B") == nash["deviation_gain"].sel(player="B")
    assert_allclose(nash.scenario.simulate()["release"], nash["release"])
    assert nash.scenario.equilibrium(max_iterations=0).solver.converged


@pytest.mark.parametrize(
    ("coalitions", "weights", "groups", "stakes"),
    [
        (ALL, "equal", [(0, 1, 2)], 1.0),
        (ALL, "model", [(0, 1, 2)], WEIGHTS),
        ([["C", "A"], "B"], {"A": 2, "C": WEIGHTS[:, 2]}, [(0, 2), (1,)], WEIGHTS * [0, 0, 1] + [2, 1, 0]),
        ({"pair": ["B", "C"], "rest": "A"}, "model", [(1, 2), (0,)], WEIGHTS * [0, 1, 1] + [1, 0, 0]),
    ],
)
def test_coalitions(coalitions, weights, groups, stakes):
    result = GAME.equilibrium(coalitions=coalitions, weights=weights)
    assert_allclose(result["release"][:51], exact(groups, stakes)[:51], atol=1e-5, rtol=0)
    flows = (result["utility"].values / WEIGHTS * stakes).T @ BETA**TIMES
    assert_allclose(result["player_welfare"], [flows[list(group)].sum() for group in groups])


def test_players_share_one_compilation(compilations):
    GAME.equilibrium()
    before = len(compilations)
    result = GAME.with_parameters({"model.severity": 3}).equilibrium(coalitions=[["A", "B"], "C"])
    assert len(compilations) == before
    assert_allclose(result["release"][:51], exact([(0, 1), (2,)], harm=3 * HARM)[:51], atol=1e-5, rtol=0)


def test_giving_up_keeps_the_last_point():
    with pytest.raises(ConvergenceError, match=r"gains .* Raise `max_iterations`") as caught:
        GAME.equilibrium(max_iterations=5)
    last = caught.value.result
    assert not last.solver.converged
    assert last["deviation_gain"].max() > 1e-9
    assert_allclose(last.scenario.equilibrium()["release"][0], exact()[0], atol=1e-5, rtol=0)


def test_a_player_without_a_choice_stays():
    upper = np.broadcast_to([np.inf, 0, np.inf], (STEPS, 3))
    result = GAME.attach(iamkit.FreeForm("release", lower=0, upper=np.minimum(upper, 1.0))).equilibrium()
    assert_allclose(result["release"], np.minimum(upper, 1.0))
    assert not result["deviation_gain"].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coalitions": [["A", "Bb"], "C"]}, "unknown region 'Bb'. Did you mean 'B'"),
        ({"coalitions": [["A", "B"], ["B", "C"]]}, "names B more than once"),
        ({"coalitions": ["A", "B"]}, "leaves out C"),
        ({"coalitions": [*ALL, []]}, "without regions"),
        ({"coalitions": "A"}, "list of lists"),
        ({"coalitions": ALL, "weights": "negishi"}, '"equal", "model"'),
        ({"coalitions": ALL, "weights": {"A": 1, "B": 1}}, "leaves out C"),
        ({"coalitions": ALL, "weights": {"D": 1}}, "unknown region 'D'"),
        ({"coalitions": ALL, "weights": {"A": 0}}, "weight of A is 0"),
        ({"coalitions": ALL, "weights": {"A": [1, 2]}}, "each of the 100 steps"),
        ({"max_iterations": -1}, "max_iterations"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(IamkitError, match=message):
        GAME.equilibrium(**arguments)


def test_idle_weights_are_pointed_out(nash):
    for weights in ("model", {"A": 2}):
        with pytest.warns(IamkitWarning, match="`weights` has no effect"):
            nash.scenario.equilibrium(weights=weights)


@attrs.frozen
class Capture(iamkit.Feedback):
    levers: ClassVar[tuple[str, ...]] = ("emissions",)

    def controls(self, grid):
        return {"capture": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}

    def variables(self, setting):
        return {"capture": iamkit.Variable("GtCO2/yr", "Capture")}

    def pull(self, state, step):
        return {"emissions": -step.known["capture"]}, state


@attrs.frozen
class Worst(iamkit.Objective):
    def aggregate(self, welfare):
        return welfare.min()


def rule(function, level):
    return iamkit.CustomPolicy("release", function, {"level": level})


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (iamkit.Adaptive("release", on=["stock"]), "commits to a path"),
        (Worst(), "each player maximises its own"),
        (iamkit.Limit("stock", upper=30), "couples the players"),
        (rule(lambda step, level: jnp.where(step.state["stock"] > 9, 0, level), np.ones(3)), "reacts to the state"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (rule(lambda step, level: level, 1.0), "several players at once"),
                (rule(lambda step, level: level.cumsum(), np.ones(3)), "several players at once"),
                (Capture(), "control of the whole world"),
            ]
        ),
    ],
)
def test_what_is_no_open_loop_game_is_refused(plugin, message):
    with pytest.raises(IamkitError, match=message):
        GAME.attach(plugin).equilibrium()


def test_a_model_needs_regions_and_weights_above_zero():
    class Global(Commons):
        regions = ()

        def controls(self, grid):
            return {"release": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}

    with pytest.raises(IamkitError, match="has no regions"):
        Scenario(Global()).equilibrium()
    with pytest.raises(IamkitError, match="utility_weights must return numbers above 0"):
        GAME.with_parameters({"model.weights": 0 * WEIGHTS}).equilibrium()


@pytest.mark.slow
def test_a_parameter_belongs_to_the_region_that_it_moves():
    result = GAME.attach(rule(lambda step, level: level[::-1], np.ones(3))).equilibrium()
    felt = BETA**TIMES @ STOCK.sum(axis=1) ** 2 / (BETA**TIMES).sum()
    assert_allclose(result["release"][0], np.linalg.solve(np.eye(3) + felt * HARM[:, None], BENEFIT), atol=1e-5)


@pytest.mark.slow
def test_an_ensemble_gives_expected_payoffs():
    result = GAME.with_parameters({"model.severity": stats.uniform(0.5, 2)}).equilibrium(paths=8)
    expected = exact(harm=HARM * float(result["model.severity"].mean()))
    assert_allclose(result["release"].isel(path=0)[0], expected[0], atol=1e-3)
    assert result["deviation_gain"].max() <= 1e-9


@attrs.frozen
class Collapse(iamkit.Feedback):
    """Emissions of the first year raise the chance of a lasting loss."""

    reads: ClassVar[tuple[str, ...]] = ("world_emissions",)

    def hazard_rate(self, state, step):
        return jnp.where(step.index == 0, 0.1 * jnp.exp(0.1 * step.known["world_emissions"].sum()), 0)

    def update(self, costs, state, step):
        return {"damage_cost": costs["damage_cost"] + step.event * 400 * HARM}, state


@pytest.mark.slow
@pytest.mark.parametrize(("draws", "error"), [({"sampling": "tree"}, 1e-6), ({"paths": 1024}, 0.01)])
def test_players_see_their_effect_on_the_chance_of_an_event(draws, error):
    """The event falls on some 750 of 1,024 paths, so each one more or less moves the restraint by 0.13 %."""

    def conditions(release):
        hazard = 0.1 * np.exp(0.1 * release.sum())
        return BENEFIT - release - 0.1 * hazard * np.exp(-hazard) * 400 * HARM * (BETA ** TIMES[:5]).sum()

    result = Scenario(Commons(severity=0, weights=WEIGHTS[:5])).attach(Collapse()).equilibrium(keep=[], **draws)
    assert_allclose(BENEFIT - result["release"][0], BENEFIT - optimize.fsolve(conditions, BENEFIT), rtol=error)
    assert result["deviation_gain"].max() <= 1e-9


@pytest.mark.slow
def test_rice():
    result = Scenario(Rice2010()).equilibrium()
    prices = [9.1148, 9.1429, 1.7756, 0.5305, 0.2931, 5.1823, 2.7080, 4.8836, 2.2893, 2.7153, 3.1854, 2.5349]
    assert_allclose(result["carbon_price"].sel(year=2015), prices, rtol=1e-3)
    assert_allclose(result["temperature"].sel(year=2105), 3.416630, atol=1e-4, rtol=0)
    assert_allclose(result["world_emissions"].sel(year=2105), 15.4502, rtol=1e-3)
    assert_allclose(result["savings_rate"].sel(year=2015, region="US"), 0.24658, rtol=1e-3)
    assert result["deviation_gain"].max() <= 1e-9


@pytest.mark.slow
def test_rice_on_the_antarctic_threshold():
    result = Scenario(Rice2010()).with_parameters({"model.climate.sensitivity": 3.4}).equilibrium()
    assert_allclose(result["temperature"].sel(year=2105), 3.51765, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_gains_from_leaving_the_rice_baseline():
    baseline = Rice2010().baseline().simulate()
    policies = [iamkit.FreeForm(name, values=baseline[name].values) for name in ("abatement_rate", "savings_rate")]
    with pytest.raises(ConvergenceError) as caught:
        Scenario(Rice2010()).attach(*policies).equilibrium(max_iterations=0)
    percent = 100 * caught.value.result["deviation_gain"].sel(player=["China", "US", "LatAm"])
    assert (abs(percent - [2.373, 0.734, 0.0101]) <= [5e-4, 5e-4, 5e-5]).all()


@pytest.mark.slow
def test_one_coalition_with_the_models_weights_is_the_optimum():
    rice = Scenario(Rice2010())
    result, optimum = rice.equilibrium(coalitions=[Rice2010.regions], weights="model"), rice.optimize()
    assert_allclose(result["player_welfare"], optimum.welfare, rtol=1e-12)
    assert_allclose(result["temperature"], optimum["temperature"], atol=1e-4, rtol=0)


@pytest.mark.full
def test_page():
    result = Scenario(Page09()).equilibrium()
    assert result["deviation_gain"].max() <= 1e-9
    assert_allclose(result["own_welfare"].sum(), result.welfare)
    assert result.welfare < Scenario(Page09()).optimize().welfare
