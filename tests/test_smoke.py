"""One use of each dependency. `.ci/full` runs this file with their lowest and their newest versions.

It adds the tests of tables and units, which use pint, iam-units and the readers of workbooks.
"""

import sys
import urllib.request

import pandas as pd
import pytest
from scipy import stats

import iamkit
from support import DICE, RAMP, RANDOM, ROOT, close, command

sys.path.append(str(ROOT / "tests" / "benchmarks"))

import ipopt_models
from problems import problems

pytestmark = pytest.mark.full


def test_the_published_optimum_is_found_saved_and_exported(tmp_path):
    result = DICE.attach(iamkit.SocialCostOfCarbon()).optimize()
    close(result.welfare, 512836.8, 0, 0.05)
    result.save(tmp_path / "result.nc")
    loaded = iamkit.load(tmp_path / "result.nc")
    assert loaded.scenario == result.scenario
    assert loaded.data.equals(result.data)
    iamkit.export_iamc({"optimum": loaded}, tmp_path / "result.xlsx")
    assert set(pd.read_excel(tmp_path / "result.xlsx")["Scenario"]) == {"optimum"}


def test_both_methods_improve_a_policy_under_random_rates():
    start = RANDOM.simulate(paths=16).welfare
    for method in ("lbfgs", "adam"):
        assert RANDOM.optimize(paths=16, method=method).welfare > start


def test_sobol_indices_find_the_parameter_that_matters():
    laws = {"model.damage.coefficient": stats.uniform(0.001, 0.002), "model.climate.sensitivity": stats.uniform(2, 2)}
    indices = iamkit.sobol_indices(RAMP.with_parameters(laws), "damage_cost", at={"year": 2015}, samples=256)
    close(indices["total"].sel(parameter=list(laws)), [1, 0], 0, 0.05)


def test_a_study_runs_on_a_cluster_from_the_command_line(client, tmp_path):
    (tmp_path / "study.toml").write_text("figures = ['temperature']\n[models.dice2016]")
    finished = command("run", "study.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert "512836.8" in finished.stdout
    assert "data:image/png" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")


def test_the_explorer_serves_its_page():
    from iamkit_explorer import explore

    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with explore(DICE) as explorer, without_proxy.open(explorer.url) as page:
        assert b"Bokeh" in page.read()
        close(explorer.result.welfare, 512836.8, 0, 0.05)


def test_ipopt_finds_the_same_optimum_under_a_limit():
    problem = problems()["dice2016-temperature/published"]
    (best,) = ipopt_models.optima(problem)
    close(problem.optimize().welfare, best.value, 1e-7)
