import numpy as np
import pytest
from scipy.optimize import linprog

import iamkit
from iamkit._basics.progress import Progress
from iamkit._solver.constrained import limits, nlp
from iamkit._solver.outcome import IterationBudget, Outcome
from iamkit._solver.problem import Box
from iamkit_feedbacks import AirCapture, Geoengineering, GrowthDamage, Permafrost
from iamkit_ramps import Ramp
from support import DICE, close

SIZE = 30
_random = np.random.default_rng(0)
ROWS, COSTS = _random.normal(size=(20, SIZE)), _random.normal(size=SIZE)


class Linear:
    """A linear program in the unit box, in the part of a `Problem`."""

    single_path = True
    box = Box(((("x",), (SIZE,)),), np.full(SIZE, 0.5), np.zeros(SIZE), np.ones(SIZE))

    def __init__(self, rows, levels):
        self.rows, self.levels = rows, levels

    def constraint_values(self, x):
        return x @ self.rows.T - self.levels

    def loss(self, x):
        return COSTS @ x, COSTS

    def lagrangian(self, x, loss_weight, multipliers):
        return COSTS @ x, self.constraint_values(x), loss_weight * COSTS + multipliers @ self.rows

    def lagrangian_gradients(self, points, loss_weight, multipliers):
        return np.tile(
            self.lagrangian(points[0], loss_weight, multipliers)[2], (len(points), 1)
        ), self.constraint_values(points)

    def solve(self):
        return limits._solve_interior(self, Outcome(self.box.start, np.inf), 1e-8, IterationBudget(500, Progress("")))


def least_excess(rows):
    widened = np.c_[rows, -np.ones(len(rows))]
    return linprog(np.eye(SIZE + 1)[-1], widened, np.zeros(len(rows)), bounds=[(0, 1)] * SIZE + [(None, None)]).fun


@pytest.mark.parametrize("margin", [1.0, 1e-4])
def test_a_linear_program_gets_the_point_and_prices_of_highs(margin):
    levels = np.full(len(ROWS), least_excess(ROWS) + margin)
    outcome, expected = Linear(ROWS, levels).solve(), linprog(COSTS, ROWS, levels, bounds=(0, 1))
    assert outcome.converged
    close(outcome.x, expected.x, 0, 1e-5)
    close(outcome.multipliers, -expected.ineqlin.marginals, 1e-5)
    assert ((outcome.x == 0) == (expected.x == 0)).all()


@pytest.mark.parametrize("miss", [1.0, 1e-4])
def test_limits_out_of_reach_get_the_least_excess_of_highs(miss):
    outcome = Linear(ROWS, least_excess(ROWS) - miss).solve()
    assert outcome.infeasible
    close(outcome.violation, miss, 0, 1e-7)


def test_limits_that_leave_no_interior_are_met():
    level = ROWS[:3].sum(axis=1) / 3
    outcome = Linear(np.r_[ROWS[:3], -ROWS[:3]], np.r_[level, -level]).solve()
    expected = linprog(COSTS, A_eq=ROWS[:3], b_eq=level, bounds=(0, 1))
    assert outcome.converged
    close(outcome.x, expected.x, 0, 1e-5)
    close(outcome.multipliers[3:] - outcome.multipliers[:3], expected.eqlin.marginals, 1e-5)


def test_a_slack_limit_takes_no_second_derivatives(monkeypatch):
    monkeypatch.delattr(nlp, "finite_differences")
    result = DICE.attach(iamkit.Limit("temperature", upper=5)).optimize()
    close(result.welfare, DICE.optimize().welfare)
    close(result["temperature_shadow_price"], 0)


def test_both_methods_reach_the_same_optimum_and_prices(monkeypatch):
    scenario = DICE.attach(iamkit.Limit("temperature", upper=2.6))
    interior = scenario.optimize()
    monkeypatch.setattr(nlp, "finite_differences", lambda *_: None)  # as for a plug-in that cannot be batched
    penalised = scenario.optimize()
    close(interior.welfare, penalised.welfare, 1e-8)
    close(interior["temperature_shadow_price"].sum(), penalised["temperature_shadow_price"].sum(), 1e-4)
    assert interior.solver.iterations < 50 < penalised.solver.iterations


@pytest.mark.slow
def test_a_limit_does_not_lead_the_search_to_empty_the_atmosphere():
    feedbacks = Permafrost(), GrowthDamage(), AirCapture(), Geoengineering()
    result = DICE.attach(*feedbacks, iamkit.Limit("temperature", upper=1.2)).optimize(max_iterations=100)
    close(result["temperature"].max(), 1.2, 0, 1e-6)


@pytest.mark.slow
def test_a_ramp_with_free_savings_meets_a_limit():
    result = DICE.attach(Ramp(), iamkit.Limit("temperature", upper=3)).optimize(max_iterations=500)
    close(result["temperature"].max(), 3, 0, 1e-6)
