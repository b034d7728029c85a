"""Studies on Dask: equal results, and no fault that loses the other cases or leaves the study hanging."""

import importlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import attrs
import pytest
from dask.distributed import Client, LocalCluster
from scipy import stats

import iamkit
from iamkit._study.executors import dask as cluster_module
from iamkit._study.fingerprint import installation
from support import DICE, LOOPBACK, RAMP, RANDOM, command, refused

pytestmark = pytest.mark.slow

PLUGIN = """
import attrs, iamkit

@attrs.frozen
class Half(iamkit.Policy):
    control = "abatement_rate"
    value: float = iamkit.field(0.5, unit="1", doc="The abatement rate.")

    def decide(self, step):
        return self.value
"""


def killer(mark, lives):
    # A local class travels by value, so the workers need not import this file.
    @attrs.frozen
    class Killer(iamkit.Metric):
        def measure(self, run):
            if (deaths := Path(mark).read_text()).count("x") < lives:
                Path(mark).write_text(deaths + "x")
                os.kill(os.getpid(), signal.SIGKILL)
            return {}

    Path(mark).touch()
    return iamkit.Case(RAMP.attach(Killer()))


def test_a_cluster_gives_the_same_results_even_if_workers_die(client, tmp_path):
    cases = {"ramp": iamkit.Case(RAMP), "random": iamkit.Case(RANDOM, paths=600, seed=4), "dice": iamkit.Case(DICE)}
    killers = {"once": killer(str(tmp_path / "once"), 1), "always": killer(str(tmp_path / "always"), 100)}
    there = iamkit.run_cases(cases | killers, tmp_path / "there", client=client)
    here = iamkit.run_cases(cases, tmp_path / "here")
    assert (tmp_path / "once").read_text() == "x"
    assert list(there.errors) == ["always"]
    assert "killed each worker" in there.errors["always"]
    assert there["once"].welfare == here["ramp"].welfare
    for name in cases:
        assert there[name].data.identical(here[name].data)


def test_a_case_that_cannot_reach_a_worker_fails_alone(client, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    lock = threading.Lock()
    policies = {
        "missing": importlib.import_module("only_here").Half(),
        "locked": iamkit.CustomPolicy("abatement_rate", lambda step: 0.5 + lock.locked()),
        "function": iamkit.CustomPolicy("abatement_rate", lambda step: 0.5),
    }
    client.wait_for_workers(2, timeout=120)
    workers = client.nthreads()
    cases = {name: iamkit.Case(DICE.attach(policy), optimize=False) for name, policy in policies.items()}
    results = iamkit.run_cases(cases, tmp_path / "out", client=client)
    assert "No module named 'only_here'" in results.errors["missing"]
    assert "cannot be sent" in results.errors["locked"]
    assert results["function"].welfare == cases["missing"].scenario.simulate().welfare
    assert client.nthreads() == workers


def test_a_worker_with_other_code_is_refused(client, tmp_path, monkeypatch):
    (tmp_path / "edited_here.py").write_text(PLUGIN.replace("return self.value", "return self.value / 2"))
    client.upload_file(str(tmp_path / "edited_here.py"), load=False)
    (tmp_path / "edited_here.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    edited = DICE.attach(importlib.import_module("edited_here").Half())
    results = iamkit.run_cases({"edited": iamkit.Case(edited), "dice": iamkit.Case(DICE)}, tmp_path, client=client)
    assert list(results) == ["dice"]
    assert "another version of edited_here" in results.errors["edited"]
    monkeypatch.setitem(installation().versions, "jax", "0.0")
    for _ in range(2):
        with pytest.warns(iamkit.IamkitWarning, match="jax.version differs on the worker"):
            assert not iamkit.run_cases({"dice": iamkit.Case(DICE)}, tmp_path, client=client).reused


def test_the_wait_ends_when_dead_workers_do_not_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0.1)
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as client:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        with subprocess.Popen([*start, "--host", "127.0.0.1", "--no-dashboard"]) as worker:
            try:
                client.wait_for_workers(1, timeout=120)
                results = iamkit.run_cases({"fatal": killer(str(tmp_path / "mark"), 9)}, tmp_path, client=client)
            finally:
                worker.kill()
    assert "Every worker died" in results.errors["fatal"]


def test_failed_paths_on_a_worker_give_a_warning_here(client, tmp_path):
    wild = RAMP.with_parameters({"model.climate.sensitivity": stats.norm(3, 3)})
    with pytest.warns(iamkit.IamkitWarning, match=r"wild: \d+ of 64 paths failed"):
        iamkit.run_cases({"wild": iamkit.Case(wild, optimize=False, paths=64)}, tmp_path, client=client)


def test_a_class_from_a_script_travels_with_its_case(client, tmp_path):
    (tmp_path / "script.py").write_text(f"""{PLUGIN}
from dask.distributed import Client
from iamkit_dice import Dice2016

scenario = iamkit.Scenario(Dice2016()).attach(Half(0.4))
with Client({client.scheduler.address!r}) as client:
    results = iamkit.run_cases({{"half": iamkit.Case(scenario, optimize=False)}}, "out", client=client)
results.check()
assert results["half"].welfare == scenario.simulate().welfare
assert results["half"].scenario.get(Half) == Half(0.4)
""")
    finished = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_the_command_line_takes_a_scheduler(client, tmp_path):
    (tmp_path / "study.toml").write_text("[models.dice2016]")
    finished = command("run", "study.toml", "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    assert "512836.8" in finished.stdout


def test_an_empty_cluster_is_reported_and_a_lost_one_ends_the_wait(tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(cluster_module, "_PATIENCE", 0.1)
    cases = {"dice": iamkit.Case(DICE)}

    def told():
        return any("no workers" in str(warning.message) for warning in recwarn)

    def close_once_told():
        for _ in range(600):
            if not told():
                time.sleep(0.1)
        cluster.close()

    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster.scheduler_address, timeout=2) as client:
        closing = threading.Thread(target=close_once_told)
        closing.start()
        with refused("went away"):
            iamkit.run_cases(cases, tmp_path, client=client).check()
        closing.join()
    assert told()
    for other in (client, "tcp://127.0.0.1:8786"):
        with refused("running dask.distributed.Client"):
            iamkit.run_cases(cases, tmp_path, client=other)
