import io

import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl

import iamkit
from iamkit._basics.progress import Progress
from iamkit._solver import problem
from iamkit._solver.outcome import IterationBudget
from iamkit._solver.problem import Box
from iamkit._solver.unconstrained.lbfgs import lbfgs
from iamkit._solver.unconstrained.restarts import minimize_with_restarts
from iamkit._solver.unconstrained.search import Search
from iamkit_default_compensation import DefaultCompensation
from iamkit_ramps import Ramp, RateLinkedRamp
from support import DICE, RAMP, RANDOM, SHORT, close, refused


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "paths"), [(RAMP, None), (RANDOM, 40), (DICE, None)], ids=["ramp", "random", "free-form"]
)
def test_adam_reaches_the_same_optimum(scenario, paths):
    result = scenario.optimize(method="adam", paths=paths)
    assert (result.solver.method, result.solver.converged) == ("adam", True)
    close(result.welfare, scenario.optimize(paths=paths).welfare, 0, 1e-3)


def test_an_unfinished_search_is_an_error_that_keeps_its_point():
    with pytest.raises(iamkit.ConvergenceError, match="Raise `max_iterations`") as caught:
        DICE.optimize(max_iterations=2)
    last = caught.value.result
    assert (last.solver.converged, last.solver.iterations) == (False, 2)
    close(last.scenario.optimize().welfare, DICE.optimize().welfare)


def test_a_nan_in_the_line_search_is_survived(monkeypatch):
    losses, loss = [], problem.Problem.loss
    monkeypatch.setattr(problem.Problem, "loss", lambda *arguments: losses.append(loss(*arguments)) or losses[-1])
    best = RAMP.optimize().scenario.get(Ramp).full_abatement_time

    def ramp_beside_a_cliff(step, time):
        return jnp.minimum(0.03 + 0.97 * step.time / time, 1) + 0 * jnp.log(time - best + 0.5)

    result = SHORT.attach(iamkit.CustomPolicy("abatement_rate", ramp_beside_a_cliff, {"time": 260})).optimize()
    assert np.isnan([value for value, _ in losses]).any()
    close(result.scenario.get(iamkit.CustomPolicy).parameters["time"], best, 1e-4)


def test_a_start_that_fails_is_repaired():
    harsh = RAMP.attach(DefaultCompensation(factor=30))
    with refused("costs exceed output"):
        harsh.with_parameters({"ramp.full_abatement_time": 300}).simulate()
    close(harsh.with_parameters({"ramp.full_abatement_time": 300}).optimize().welfare, harsh.optimize().welfare)


@pytest.mark.slow
def test_hot_paths_rejoin_once_the_policy_saves_them():
    hot = RANDOM.attach(DefaultCompensation(factor=40)).with_parameters({"hull_white.volatility": 0.005})
    with pytest.warns(iamkit.IamkitWarning, match="paths failed"):
        hot.simulate(paths=64)
    result = hot.optimize(paths=64)
    assert not result.failures
    assert result.scenario.get(RateLinkedRamp).speed > 0.0106


def test_a_jump_is_not_passed_off_as_an_optimum():
    def jump(step, level):
        return jnp.where(level < 0.3, level, 0.0)

    with pytest.raises(iamkit.ConvergenceError, match="stalled"):
        SHORT.attach(iamkit.CustomPolicy("abatement_rate", jump, {"level": 0.1})).optimize()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("iamkit._basics.progress._PATIENCE", 0)
    DICE.optimize()
    assert ("Optimising" in screen.getvalue()) == terminal


@pytest.mark.parametrize("speed", [-0.01, 0.03, 5.0])
def test_a_plateau_is_not_passed_off_as_an_optimum(speed):
    # With little damage the best ramp is slow, and a first step can land where abatement is 0 throughout.
    mild = RANDOM.with_parameters({"model.damage.coefficient": 1e-4, "rate_linked_ramp.rate_sensitivity": 0})
    best = mild.with_parameters({"rate_linked_ramp.speed": 0.002}).optimize(paths=16)
    close(mild.with_parameters({"rate_linked_ramp.speed": speed}).optimize(paths=16).welfare, best.welfare, 0, 1e-3)


def test_looking_further_away_keeps_the_proof_that_a_kink_is_optimal():
    def loss(x):
        return abs(x[0] - 1) + ((x - 1) ** 2).sum(), np.array([1.0 if x[0] >= 1 else -1.0, 0.0]) + 2 * (x - 1)

    box = Box(((("x",), (2,)),), np.full(2, 0.5), np.zeros(2), np.full(2, 2.0))
    search = Search(loss, box, np.ones(2), IterationBudget(100, Progress("")), scale=np.ones(2))
    for offset in (-1e-15, *np.arange(1, 35) * 1e-15):  # the only point left of the kink is the oldest
        search.evaluate(np.array([1 + offset, 1]))
    assert search.residual(1e-6) < 1e-6
    minimize_with_restarts(lbfgs, search, 1e-6, probe_widely=True)
    assert search.residual(1e-6) < 1e-6


def test_blas_has_one_thread_during_a_solve_and_the_users_number_after_it(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    during, calibrate = [], problem.Problem.calibrate
    monkeypatch.setattr(problem.Problem, "calibrate", lambda *given: during.append(threads()) or calibrate(*given))
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        RAMP.optimize()
        assert during[0] == {1}
        assert threads() == before
