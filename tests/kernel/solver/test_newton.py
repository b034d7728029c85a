import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import iamkit
from iamkit._basics.progress import Progress
from iamkit._solver.constrained.augmented_lagrangian import _AugmentedLagrangian
from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.unconstrained.hessian import HessianState
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.search import Search
from iamkit_dice import Dice2023
from iamkit_feedbacks import AirCapture, Geoengineering, GrowthDamage, Permafrost
from iamkit_rice import Rice2010
from support import DICE, close, full

SIZE = 60
# Each entry acts on all later ones, as emissions do on temperature, which no diagonal scaling undoes.
SUMS = np.linalg.matrix_power(np.tri(SIZE), 2) / SIZE
TARGET = SUMS @ (0.5 + 0.7 * np.sin(np.arange(SIZE) / 5))


class Toy:
    """Least squares in the unit box, in the part of a `Problem`."""

    single_path = True
    box = Box(((("x",), (SIZE,)),), np.full(SIZE, 0.5), np.zeros(SIZE), np.ones(SIZE))

    def loss(self, x):
        return (SUMS @ x - TARGET) @ (SUMS @ x - TARGET) / 2, SUMS.T @ (SUMS @ x - TARGET)

    def lagrangian_gradients(self, points, loss_weight, multipliers):
        return np.array([self.loss(x)[1] for x in points]), np.empty((len(points), 0))

    def solve(self, newton=True):
        search = Search(self.loss, self.box, self.box.start, IterationBudget(5000, Progress("")))
        search.hessian_state = HessianState.of(self) if newton else None
        lbfgs(search, 1e-8)
        return search


@pytest.fixture
def hessians(monkeypatch):
    """Whether each Hessian that was asked for could be had."""
    found, update = [], HessianState.update
    monkeypatch.setattr(HessianState, "update", lambda *arguments: found.append(update(*arguments)) or found[-1])
    return found


def test_newton_steps_solve_bounded_least_squares_as_scipy_does():
    search = Toy().solve()
    close(search.best.x, lsq_linear(SUMS, TARGET, (0, 1), method="bvls", tol=1e-14).x, 0, 1e-5)
    assert search.budget.used < 60 < Toy().solve(newton=False).budget.used


@pytest.mark.parametrize("fault", ["nan", pytest.param("wrong", marks=pytest.mark.slow)])
def test_a_useless_hessian_leaves_the_search_to_lbfgs(fault):
    class Faulty(Toy):
        def lagrangian_gradients(self, points, loss_weight, multipliers):
            gradients, excesses = super().lagrangian_gradients(points, loss_weight, multipliers)
            return gradients * (np.nan if fault == "nan" else -1e12), excesses

    search = Faulty().solve()
    assert not search.hessian_state.in_use
    close(Toy().loss(search.best.x)[0], lsq_linear(SUMS, TARGET, (0, 1), method="bvls", tol=1e-14).cost, 0, 1e-9)


def test_the_model_of_the_penalty_is_exact_where_limits_set_in_or_let_go():
    merit = _AugmentedLagrangian(np.array([0.0, 0.0, 2.0, 2.0, 0.0]), np.array([3.0, 4.0, 5.0, 6.0, 7.0]))
    excess, move = np.array([-1.0, 0.5, 0.1, -0.2, -np.inf]), np.array([1.5, -2.0, 0.3, -1.0, 0.0])
    (start, _, before), (end, _, after) = merit(0.0, excess), merit(0.0, excess + move)
    value, pull, stiffness = merit.taylor_remainder(excess, move)
    close(value, end - start - before @ move)
    close(pull, after - before)
    assert stiffness.tolist() == [3, 0, 5, 0, 0]


def test_a_quick_search_compiles_no_hessian(hessians):
    assert DICE.optimize().solver.converged
    assert not hessians


@pytest.mark.slow
def test_four_feedbacks_reach_the_optimum_of_lbfgs_alone_in_few_steps(monkeypatch):
    scenario = DICE.attach(Permafrost(), GrowthDamage(), AirCapture(), Geoengineering())
    quick = scenario.optimize()
    monkeypatch.setattr(HessianState, "of", lambda problem: None)
    slow = scenario.optimize()
    close(quick.welfare, slow.welfare, 1e-12)
    assert 5 * quick.solver.iterations < slow.solver.iterations


@pytest.mark.slow
def test_capture_that_is_almost_free_converges():
    assert DICE.attach(AirCapture(unit_cost=10, slope=0, capacity=200)).optimize(max_iterations=500).solver.converged


@pytest.mark.slow
def test_a_plugin_that_cannot_be_batched_is_still_optimised(hessians):
    @jax.custom_jvp
    def outside(x):
        return jax.pure_callback(np.asarray, jax.ShapeDtypeStruct((), float), x)

    outside.defjvp(lambda primals, tangents: (outside(*primals), tangents[0]))
    level = iamkit.CustomPolicy("savings_rate", lambda step, level: outside(level), {"level": 0.25})
    assert DICE.attach(AirCapture(), Geoengineering(), level).optimize().solver.converged
    assert hessians
    assert not any(hessians)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "variable"), [(Dice2023, "cost_per_gdp"), full(Rice2010, "world_cost_per_gdp")])
def test_a_cost_limit_that_needs_a_far_smaller_economy_is_met(model, variable):
    result = iamkit.Scenario(model()).attach(iamkit.Limit(variable, upper=0.03)).optimize(max_iterations=300)
    close(result[variable].max(), 0.03, 0, 1e-6)
