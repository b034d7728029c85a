from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import iamkit
from iamkit._engine.plan import Plan
from iamkit._engine.sampling import random as draws
from iamkit._engine.sampling import sample
from iamkit._engine.simulate import run_sample
from iamkit._solver.problem import Box, Problem
from iamkit_default_compensation import DefaultCompensation
from iamkit_dice import Dice2016
from iamkit_funding import AbatementFunding
from iamkit_ramps import Ramp, RateLinkedRamp
from support import DICE, RAMP, RANDOM, SAVINGS, SHORT, UNEVEN, close, full, refused

EXTENDED = RANDOM.attach(AbatementFunding(40), DefaultCompensation(basis="total", factor=2, smoothing=2e-3))


def test_results_are_float64_and_fully_labelled():
    result = EXTENDED.simulate(paths=2)
    assert result["cost_per_gdp"].dims == ("year", "path")
    assert result["year"].values.tolist() == UNEVEN.years.tolist()
    assert result["gross_output"].attrs["units"] == "trillion 2010 USD/yr"
    for array in result.data.values():
        assert array.dtype == np.float64
        assert array.attrs["units"]
        assert array.attrs["long_name"]
    close((result["utility"] * result["discount_factor"] * result["step_length"]).sum("year").mean(), result.welfare)


@pytest.mark.slow
def test_the_kernel_and_dice_need_no_implicit_rank_promotion():
    scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2045, 5)).attach(
        Ramp(), iamkit.Limit("temperature", upper=3)
    )
    with jax.numpy_rank_promotion("raise"):
        assert scenario.optimize().solver.converged


@pytest.mark.slow
@pytest.mark.parametrize("paths", [1, 2, full(1001)])
def test_any_number_of_paths_works_and_shares_its_draws(paths):
    result = RANDOM.optimize(paths=paths, seed=5)
    assert result.data.sizes["path"] == paths
    close(result["short_rate"][:, 0], EXTENDED.simulate(paths=3, seed=5)["short_rate"][:, 0], 1e-12, 1e-16)


def test_results_do_not_depend_on_chunks_or_threads(monkeypatch):
    usual = RANDOM.simulate(paths=600)
    monkeypatch.setattr("iamkit._engine.plan.CHUNK", 16)
    monkeypatch.setattr(sample, "cpu_count", lambda: 1)
    other = RANDOM.simulate(paths=600)
    for name in ("cost_per_gdp", "discount_factor", "welfare"):
        close(other[name], usual[name])
    assert not np.allclose(RANDOM.simulate(paths=600, seed=1)["short_rate"], usual["short_rate"])


@pytest.mark.slow
@given(st.integers(0, len(UNEVEN) - 2))
def test_no_policy_sees_the_future(cut):
    usual, draw = EXTENDED.simulate(paths=2), draws.BrownianIncrements.__call__
    with pytest.MonkeyPatch.context() as patch:
        flip = np.where(np.arange(len(UNEVEN)) < cut, 1, -1)[:, None, None]
        patch.setattr(draws.BrownianIncrements, "__call__", lambda self, paths: draw(self, paths) * flip)
        changed = EXTENDED.simulate(paths=2)
    for name in ("abatement_rate", "total_cost", "short_rate"):
        close(changed[name][: cut + 1], usual[name][: cut + 1])
    assert not np.allclose(changed["short_rate"][cut + 1], usual["short_rate"][cut + 1])


def test_draws_are_independent_standard_normals():
    bridge = draws._bridge(UNEVEN).toarray()
    close(bridge @ bridge.T, np.eye(len(UNEVEN)), 0, 1e-14)
    noise = draws.BrownianIncrements(iamkit.TimeGrid.regular(0, 70, 1), 3, 8192, 0)(np.arange(8192)).reshape(210, -1)
    close(np.cov(noise), np.eye(210), 0, 0.06)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [EXTENDED, EXTENDED.without(RateLinkedRamp)], ids=["forward", "reverse"])
def test_the_solvers_gradient_matches_differences(scenario):
    assembly = scenario._assembly
    box = Box.of(assembly)
    problem = Problem(assembly, box, sample.Sample(Plan(assembly, 5)))
    x = box.clip(0.9 * box.start)
    step = 1e-6 * np.random.default_rng(0).standard_normal(len(x)) * x * (box.lower < box.upper)
    close(problem.loss(x)[1] @ step, (problem.loss(x + step)[0] - problem.loss(x - step)[0]) / 2, 1e-5)


def test_changing_a_parameter_does_not_recompile(compilations):
    RANDOM.optimize(paths=5)
    before = len(compilations)
    changes = {
        "model.climate.sensitivity": 4,
        "hull_white.volatility": 0.001,
        "constant_rate.rate": 0.02,
        "model.damage.exponent": 2.2,
    }
    changed = RANDOM.with_parameters(changes).optimize(paths=7, seed=3)
    assert len(compilations) == before
    assert changed.welfare != RANDOM.optimize(paths=7, seed=3).welfare


@pytest.mark.slow
def test_summaries_equal_those_of_the_kept_paths():
    full = RANDOM.simulate(paths=600)
    brief = RANDOM.simulate(paths=600, keep=["emissions"], bands=["temperature"], means=["discount_factor"])
    assert brief["emissions"].equals(full["emissions"])
    assert "capital" not in brief
    close(brief["temperature"], full["temperature"].mean("path"))
    close(brief["temperature_band"], full["temperature"].quantile([0.1, 0.9], "path"))
    errors = iamkit.summarize(full, "temperature")["standard_error"].sel(statistic="mean")
    close(brief["temperature_standard_error"], errors, 1e-6, 1e-14)
    close(brief["discount_factor_standard_error"], 0, 0, 1e-14)


@pytest.mark.slow
def test_scenarios_run_from_threads_at_once():
    scenarios = [RANDOM.with_parameters({"model.climate.sensitivity": value}) for value in (2, 3, 4)] + [RAMP, DICE]

    def solve(scenario):
        return scenario.optimize().welfare

    with ThreadPoolExecutor(5) as pool:
        assert list(pool.map(solve, scenarios)) == list(map(solve, scenarios))


@pytest.mark.slow
def test_a_grid_of_one_step():
    scenario = iamkit.Scenario(Dice2016(), iamkit.TimeGrid([2015, 2020])).attach(
        *EXTENDED.plugins, iamkit.SocialCostOfCarbon()
    )
    with pytest.warns(iamkit.IamkitWarning, match="is 0 in every year"):
        result = scenario.optimize(paths=3)
    close(result["abatement_cost"], result["raw_abatement_cost"])
    close(result["scc"], 0)
    close(result.welfare, 5 * result["utility"][0, 0])


@given(st.floats(-0.03, 0))
def test_negative_rates(rate):
    result = RAMP.with_parameters({"constant_rate.rate": rate}).optimize()
    close(result["short_rate"], rate, 0, 1e-14)
    assert result.scenario.get(Ramp).full_abatement_time < RAMP.optimize().scenario.get(Ramp).full_abatement_time


@pytest.mark.slow
def test_costs_above_output_are_an_error_with_its_year():
    ruinous = DICE.attach(
        SAVINGS, iamkit.Constant("abatement_rate", 0), DefaultCompensation(factor=50), iamkit.SocialCostOfCarbon()
    )
    with refused(r"costs exceed output\) in 2\d\d\d"):
        ruinous.simulate()


@pytest.mark.slow
def test_paths_that_fail_are_counted_and_can_be_replayed():
    hot = RANDOM.attach(DefaultCompensation(factor=40)).with_parameters({"hull_white.volatility": 0.005})
    with pytest.warns(iamkit.IamkitWarning, match=r"\d+ of 64 paths failed"):
        result = hot.simulate(paths=64)
    failed = list(result.failures)
    assert 0 < len(failed) == result.data.attrs["failed_paths"] < 64
    assert np.flatnonzero(result["welfare"].isnull()).tolist() == failed
    close(result.welfare, result["welfare"].mean())
    close(result["discount_factor"].mean("path"), np.exp(-0.015 * UNEVEN.times))
    assert result.replay(failed[0])["consumption"].min() < 0
    good = min(set(range(64)) - set(failed))
    close(result.replay(good)["welfare"], result["welfare"][good])
    assert f"{len(failed)} paths" in repr(result)


@pytest.mark.slow
def test_a_policy_outside_the_domain_is_refused():
    with refused("from 0 to 1.2"):
        SHORT.attach(iamkit.Constant("abatement_rate", 1.5))
    uncertain = {"constant.abatement_rate.value": stats.uniform(1, 0.4)}
    with pytest.warns(iamkit.IamkitWarning, match="paths failed.*from 0 to 1.2"):
        drawn = SHORT.attach(iamkit.Constant("abatement_rate", 1)).with_parameters(uncertain).simulate(paths=8)
    assert list(drawn.failures) == np.flatnonzero(drawn["constant.abatement_rate.value"] > 1.2).tolist()

    class Rising(iamkit.Policy):
        control = "abatement_rate"

        def decide(self, step):
            return step.time / 100

    with refused("outside the model's domain"):
        SHORT.attach(Rising()).simulate()


def test_paths_on_a_deterministic_scenario_are_not_ignored_in_silence():
    with pytest.warns(iamkit.IamkitWarning, match="nothing in this scenario is random"):
        assert "path" not in RAMP.simulate(paths=100).data.dims


def test_a_way_of_sampling_with_nothing_to_sample_is_not_ignored_in_silence():
    with pytest.warns(iamkit.IamkitWarning, match="`sampling` has no effect"):
        assert RANDOM.simulate(paths=2, sampling="latin_hypercube").data.attrs["sampling"] == "sobol"


def test_drivers_follow_the_parameters_of_the_model():
    path, values = "model.economy.initial_population", (7000.0, 8000.0)
    for value in (*values, values[0]):
        close(RAMP.with_parameters({path: value}).simulate()["population"][0], value)


def test_chunks_that_share_memory_leave_the_sample_and_earlier_results_alone(compilations):
    plan = Plan(RANDOM._assembly, 3000, 0, "sobol", None)
    paths = sample.Sample(plan)
    RANDOM.simulate(paths=100)
    before = len(compilations)
    first = run_sample(plan.assembly, plan, paths)
    copy = first.data.copy(deep=True)
    assert run_sample(plan.assembly, plan, paths).data.identical(copy)
    assert first.data.identical(copy)
    assert len(compilations) == before
