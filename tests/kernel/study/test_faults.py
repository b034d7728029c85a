"""Finished cases survive an interrupt and a killed process."""

import signal
import subprocess
import sys
import time

import pytest

import iamkit
from support import DICE, RAMP, RANDOM

STUDY = "figures = ['temperature']\n[models.dice2016]\nsweep.model.climate.sensitivity = " + str(
    [2 + k / 20 for k in range(24)]
)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "remote"), [(signal.SIGINT, False), (signal.SIGKILL, False), (signal.SIGINT, True)])
def test_a_stopped_run_continues_where_it_was(tmp_path, request, stop, remote):
    (tmp_path / "study.toml").write_text(STUDY)
    cases = tmp_path / "results" / "cases"
    # A background job inherits an ignored SIGINT, which a terminal's user never has.
    code = "import signal, iamkit._cli as cli; signal.signal(signal.SIGINT, signal.default_int_handler); cli.main()"
    arguments = [sys.executable, "-c", code, "run", "study.toml"]
    arguments += ["--scheduler", request.getfixturevalue("client").scheduler.address] if remote else []
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(cases.glob("*.nc"))) < 2:
            time.sleep(0.005)
        process.send_signal(stop)
        errors = process.communicate(timeout=120)[1]
    if stop == signal.SIGINT:
        assert process.returncode == 130, errors
        assert "run the same command to continue" in errors
        # Dask logs an error of its own if the interrupt lands just as one of its calls begins.
        assert remote or errors.count("\n") == 1, errors
    finished = {path: path.stat().st_mtime_ns for path in cases.glob("*.nc")}
    assert 2 <= len(finished) < 24
    assert all(iamkit.load(path).solver.converged for path in finished)
    (cases / f".iamkit-{process.pid}-abc.partial").write_text("half")

    assert len(iamkit.run_study(tmp_path / "study.toml", tmp_path / "results")) == len(list(cases.iterdir())) == 24
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


def test_an_interrupt_inside_a_finaliser_still_stops_the_command():
    code = """
import signal, time, iamkit._cli as cli

class Unlucky:
    def __del__(self):
        raise KeyboardInterrupt

def app():
    Unlucky()
    for _ in range(1000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
cli.app = app
cli.main()
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr.count("\n")) == (130, 1), finished.stderr


@pytest.mark.slow
def test_only_unchanged_cases_are_reused(tmp_path):
    custom = RAMP.without(type(RAMP.plugins[-1])).attach(iamkit.CustomPolicy("abatement_rate", lambda step: 0.5))
    cases = {
        "same": iamkit.Case(RAMP),
        "Same": iamkit.Case(DICE),
        "seed": iamkit.Case(RANDOM, paths=4),
        "damaged": iamkit.Case(RAMP),
    }
    cases["code"] = iamkit.Case(custom, optimize=False)
    assert iamkit.run_cases(cases, tmp_path).reused == []
    (tmp_path / "damaged.nc").write_text("not NetCDF")
    results = iamkit.run_cases(cases | {"seed": iamkit.Case(RANDOM, paths=4, seed=1)}, tmp_path)
    assert results.reused == ["same", "Same"]
    assert results["same"].welfare == results["damaged"].welfare != results["Same"].welfare
