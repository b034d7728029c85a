"""A folder holds one study's current results, and nothing that was there is lost."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import iamkit
from support import DICE, refused, warnings_as_errors

TABLE = pd.DataFrame({"a": [1.0]})


def case(sensitivity=3.0, *plugins):
    scenario = DICE.with_parameters({"model.climate.sensitivity": sensitivity}).attach(*plugins)
    return iamkit.Case(scenario, optimize=False)


def study(out, table, **cases):
    report = iamkit.Report(out, "A study")
    results = iamkit.run_cases(cases, out / "cases")
    report.add_table(table, "A table", TABLE)
    report.write()
    return results


@pytest.mark.slow
def test_a_rerun_sets_the_earlier_study_aside_and_can_bring_it_back(tmp_path):
    first = study(tmp_path, "first", kept=case(), changed=case(2), dropped=case(4))
    welfare = {name: first[name].welfare for name in first}
    (tmp_path / "notes.csv").write_text("mine")
    first["dropped"].save(tmp_path / "cases" / "mine.nc")
    second = study(tmp_path, "second", kept=case(), changed=case(2.5))
    assert second.reused == ["kept"]
    assert {file.name for file in tmp_path.glob("*.csv")} == {"notes.csv", "second.csv"}
    assert {file.stem for file in tmp_path.glob("cases/*.nc")} == {"kept", "changed", "mine"}
    assert len(list(tmp_path.glob("earlier/*/first.csv"))) == 1
    assert {name: first[name].welfare for name in first} == welfare
    assert len(study(tmp_path, "first", kept=case(), changed=case(2), dropped=case(4)).reused) == 3
    next(tmp_path.glob("cases/earlier/changed.*")).unlink()
    with refused("removed or replaced"):
        second["changed"]


def test_the_same_study_again_leaves_no_copies(tmp_path):
    for _ in range(2):
        study(tmp_path, "table", base=case())
    assert not list(tmp_path.rglob("earlier"))


def test_a_case_that_now_fails_leaves_no_file_in_its_place(tmp_path):
    before = iamkit.run_cases({"base": case()}, tmp_path)
    ruined = iamkit.Case(DICE.with_parameters({"model.damage.coefficient": 5}), optimize=False)
    assert list(iamkit.run_cases({"base": ruined}, tmp_path).errors) == ["base"]
    assert not (tmp_path / "base.nc").exists()
    assert before["base"].welfare == case().scenario.simulate().welfare


def test_a_damaged_case_runs_again(tmp_path):
    array = iamkit.run_cases({"base": case()}, tmp_path)["base"]["temperature"].values.tobytes()
    (file := tmp_path / "base.nc").write_bytes(file.read_bytes().replace(array, bytes(len(array))))
    again = iamkit.run_cases({"base": case()}, tmp_path)
    assert (again.reused, again["base"]["temperature"].values.tobytes()) == ([], array)


def test_a_reused_case_repeats_its_warnings(tmp_path):
    cases = {"warm": case(3.0, iamkit.Limit("temperature", upper=2.5))}
    for reused in ([], ["warm"]):
        with pytest.warns(iamkit.IamkitWarning, match="warm: .*is missed"):
            assert iamkit.run_cases(cases, tmp_path).reused == reused
    with warnings_as_errors():
        assert "is missed" in iamkit.run_cases(cases, tmp_path).errors["warm"]


def test_another_thread_is_refused_and_a_later_report_takes_over(tmp_path):
    first = iamkit.Report(tmp_path, "First")
    with ThreadPoolExecutor(1) as thread, refused("Another study is writing"):
        thread.submit(iamkit.Report, tmp_path, "Second").result()
    iamkit.Report(tmp_path, "Again").write()
    with refused("taken over"):
        first.add_table("late", "Late", TABLE)


@pytest.mark.slow
def test_another_process_is_refused_until_it_is_killed(tmp_path):
    code = "import iamkit; report = iamkit.Report('.', 'First'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdin=-1, stdout=-1) as first:
        first.stdout.readline()
        for write in (lambda: iamkit.Report(tmp_path, "Second"), lambda: iamkit.run_cases({}, tmp_path / "cases")):
            with refused("Another study is writing"):
                write()
        first.kill()
    assert list(study(tmp_path, "table", base=case())) == ["base"]


@pytest.mark.slow
def test_a_full_disk_is_an_error_that_keeps_the_old_files(tmp_path):
    code = """
import pathlib, resource, pandas as pd, pytest, iamkit, iamkit.plot, iamkit_dice
result = iamkit.Scenario(iamkit_dice.Dice2016()).simulate()
report, figure = iamkit.Report("out", "Title"), iamkit.plot.series(result.data, "temperature").figure
def save_as_if_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("iamkit._files.netcdf._IN_MEMORY", 0)
        result.save("large.nc")
writers = [
    lambda: result.save("r.nc"),
    save_as_if_large,
    lambda: iamkit.export_iamc({"a": result}, "r.csv"),
    lambda: iamkit.export_iamc({"a": result}, "r.xlsx"),
    lambda: report.add_figure("figure", "Figure", figure, [result.data[["temperature"]]]),
    report.write,
]
def files():
    return {file: file.read_bytes() for file in pathlib.Path().rglob("*.*") if file.suffix != ".lock"}
for write in writers:
    write()
before = files()
assert iamkit.load("large.nc").data.identical(iamkit.load("r.nc").data)
for limit in (0, 300, 10_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    for write in writers:
        with pytest.raises(iamkit.IamkitError, match="Cannot write"):
            write()
assert files() == before
"""
    finished = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
