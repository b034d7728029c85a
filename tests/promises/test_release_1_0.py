"""What iamkit 1.0.0 wrote still opens, and what was written for it still runs."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import iamkit
from support import ROOT, close

OLD = ROOT / "tests" / "data" / "release_1_0"
EXPECTED = json.loads((OLD / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_result_opens_whole_and_saves_again(name, tmp_path):
    result, expected = iamkit.load(OLD / f"{name}.nc"), EXPECTED[name]
    assert (result.welfare, len(result.failures)) == (expected["welfare"], expected["failures"])
    for variable, total in expected["sums"].items():
        close(result[variable].sum(), total, 1e-12)
    result.save(tmp_path / "again.nc")
    xr.testing.assert_identical(iamkit.load(tmp_path / "again.nc").data, result.data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*paths failed")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_scenario_gives_its_numbers_again(name):
    result = iamkit.load(OLD / f"{name}.nc")
    again = result.scenario.simulate(
        **{key: result.data.attrs[key] for key in {"paths", "seed"} & {*result.data.attrs}}
    )
    assert again.failures.keys() == result.failures.keys()
    close(again.welfare, result.welfare, 1e-10)
    xr.testing.assert_allclose(again["temperature"], result["temperature"], rtol=1e-9)


@pytest.mark.slow
def test_a_study_runs_again_in_its_old_folder_and_loses_nothing(tmp_path):
    out = shutil.copytree(OLD / "folder", tmp_path / "out")
    before = {file.read_bytes() for file in out.rglob("*.*")}
    close(iamkit.run_study(OLD / "study.toml", out)["Welfare"], pd.read_csv(OLD / "folder" / "summary.csv")["Welfare"])
    assert before <= {file.read_bytes() for file in out.rglob("*") if file.is_file()}


def test_another_study_clears_an_old_folder_of_all_but_the_users_files(tmp_path):
    out = shutil.copytree(OLD / "folder", tmp_path / "out")
    (out / "figures" / "mine.png").write_text("mine")
    with iamkit.Report(out, "Another") as report:
        iamkit.run_cases({}, out / "cases")
        report.write()
    current = {file.name for file in out.rglob("[!.]*.*") if "earlier" not in file.relative_to(out).parts}
    assert current == {"report.html", "mine.png"}
    assert len(list(out.glob("cases/earlier/*.nc"))) == 2


@pytest.mark.slow
def test_a_program_gives_the_numbers_that_it_gave(tmp_path):
    program = ROOT / "tests" / "promises" / "program_1_0.py"
    finished = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
