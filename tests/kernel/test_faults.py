"""Finished cases survive an interrupt, a killed process and a killed worker."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import attrs
import pytest

import iamkit
from support import DICE, RAMP, RANDOM, command

STUDY = "figures = ['temperature']\n[models.dice2016]\nsweep.model.climate.sensitivity = " + str(
    [2 + k / 20 for k in range(24)]
)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_continues_where_it_was(tmp_path, stop):
    (tmp_path / "study.toml").write_text(STUDY)
    cases = tmp_path / "results" / "cases"
    # A background job inherits an ignored SIGINT, which a terminal's user never has.
    code = "import signal, iamkit._cli as cli; signal.signal(signal.SIGINT, signal.default_int_handler); cli.main()"
    arguments = [sys.executable, "-c", code, "run", "study.toml"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(cases.glob("*.nc"))) < 2:
            time.sleep(0.005)
        process.send_signal(stop)
        errors = process.communicate(timeout=120)[1]
    if stop == signal.SIGINT:
        assert (process.returncode, errors.count("\n")) == (130, 1), errors
        assert "run the same command to continue" in errors
    finished = {path: path.stat().st_mtime_ns for path in cases.glob("*.nc")}
    assert 2 <= len(finished) < 24
    assert all(iamkit.load(path).solver.converged for path in finished)
    (cases / f".iamkit-{process.pid}-abc.partial").write_text("half")

    assert len(iamkit.run_study(tmp_path / "study.toml", tmp_path / "results")) == len(list(cases.iterdir())) == 24
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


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


@attrs.frozen
class Killer(iamkit.Metric):
    """Kills the first worker that compiles it."""

    mark: str

    def measure(self, run):
        if not Path(self.mark).exists():
            Path(self.mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {}


@pytest.fixture(scope="module")
def client():
    import cloudpickle
    import dask
    from dask.distributed import Client, LocalCluster

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_even_if_a_worker_dies(client, tmp_path):
    cases = {"ramp": iamkit.Case(RAMP), "random": iamkit.Case(RANDOM, paths=600, seed=4), "dice": iamkit.Case(DICE)}
    # One death only: Dask does not always restart a worker, and with none left it waits for ever.
    killers = {"once": iamkit.Case(RAMP.attach(Killer(str(tmp_path / "mark"))))}
    there = iamkit.run_cases(cases | killers, tmp_path / "there", client=client)
    here = iamkit.run_cases(cases, tmp_path / "here")
    assert (tmp_path / "mark").exists()
    assert not there.errors
    assert there["once"].welfare == here["ramp"].welfare
    for name in cases:
        assert there[name].data.identical(here[name].data)


@pytest.mark.slow
def test_the_command_line_takes_a_scheduler(client, tmp_path):
    (tmp_path / "study.toml").write_text("[models.dice2016]")
    finished = command("run", "study.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert "512836.8" in finished.stdout
