"""JAX's persistent cache as iamkit sets it up, and the compiler's options."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iamkit._basics.compilation import jit as jit_module
from iamkit._basics.compilation import settings
from iamkit._basics.compilation.caches import cached_by
from iamkit._basics.compilation.jit import jit

FOLDER, SIZE, SECONDS = (
    "jax_compilation_cache_dir",
    "jax_compilation_cache_max_size",
    "jax_persistent_cache_min_compile_time_secs",
)
JAX_DEFAULTS = {FOLDER: None, SIZE: -1, SECONDS: 1.0, "jax_enable_compilation_cache": True}


@pytest.fixture
def chosen_by_iamkit(tmp_path, monkeypatch):
    """Returns the settings that iamkit changes for a user who has made the given ones. JAX itself is left alone."""

    class Config(dict):
        def update(self, name, value):
            self[name] = self.values[name] = value

    def chosen_by_iamkit(**users):
        config = Config()
        config.values = JAX_DEFAULTS | users
        with monkeypatch.context() as patch:
            patch.setattr(jax, "config", config)
            settings._use_persistent_cache()
        return dict(config)

    monkeypatch.setattr(settings.platformdirs, "user_cache_path", lambda name: tmp_path / "cache" / name)
    for name in JAX_DEFAULTS:
        monkeypatch.delenv(name.upper(), raising=False)
    return chosen_by_iamkit


def test_a_user_who_has_set_nothing_gets_a_private_folder_of_limited_size(chosen_by_iamkit, tmp_path):
    chosen, folder = chosen_by_iamkit(), tmp_path / "cache" / "iamkit" / "jax"
    assert chosen == {FOLDER: str(folder), SIZE: 100_000_000, SECONDS: 0.02}
    assert os.name == "nt" or folder.stat().st_mode & 0o077 == 0


def test_the_users_own_settings_stay(chosen_by_iamkit, monkeypatch):
    assert chosen_by_iamkit(**{FOLDER: "own"}).keys() == {SECONDS}
    assert chosen_by_iamkit(**{SIZE: 10**6, SECONDS: 600}).keys() == {FOLDER}
    monkeypatch.setenv(SIZE.upper(), "-1")
    monkeypatch.setenv(SECONDS.upper(), "1")
    assert chosen_by_iamkit().keys() == {FOLDER}


@pytest.mark.parametrize("setting", [{"jax_enable_compilation_cache": False}, {SIZE: 0}])
def test_the_users_settings_turn_it_off(chosen_by_iamkit, tmp_path, setting):
    assert chosen_by_iamkit(**setting) == {}
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_leaves_it_off(chosen_by_iamkit, tmp_path):
    (tmp_path / "cache").touch()
    assert chosen_by_iamkit() == {}


@pytest.mark.skipif(os.name == "nt", reason="files have no numbered owner")
def test_a_folder_that_another_user_owns_is_not_used(chosen_by_iamkit, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: os.geteuid() + 1)
    assert chosen_by_iamkit() == {}


def test_a_missing_home_is_not_made(chosen_by_iamkit, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))
    assert chosen_by_iamkit() == {}
    assert not list(tmp_path.iterdir())


def test_programs_of_one_name_and_source_are_told_apart():
    for at in (0, 1):
        assert jit(lambda *pair, at=at: -pair[at], "once")(1.0, 2.0) == -(1 + at)
        table = np.where(np.arange(5000) == 2500, at, 1.0)
        assert jit(lambda x, table=table: (x * table).sum(), "once")(1.0) == 4999 + at
        assert jit(lambda x, at=at: {f"name{at}": -x}, "once")(1.0) == {f"name{at}": -1}
        shape = jax.ShapeDtypeStruct((), float)
        assert jit(lambda x, at=at, shape=shape: jax.pure_callback(lambda y: y + at, shape, x), "once")(1.0) == 1 + at


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setitem(jit_module._OPTIONS, "once", {"xla_no_such_option": True, "xla_backend_optimization_level": 0})
    monkeypatch.setattr(jit_module, "_known_options", jit_module._known_options.__wrapped__)
    assert "xla_backend_optimization_level" in jit_module._known_options()
    assert jit(lambda x: 2 * x, "once")(1.0) == 2


def test_a_function_compiled_in_the_background_is_traced_and_compiled_once(compilations):
    traces = []
    sine = jit(lambda x: traces.append(1) or jnp.sin(x), "once")
    sine.compile_in_background(jax.ShapeDtypeStruct((3,), float))
    before = len(compilations)
    np.testing.assert_allclose(sine(np.arange(3.0)), np.sin(np.arange(3.0)))
    assert (len(traces), len(compilations)) == (1, before)
    assert jax.grad(sine)(0.0) == jax.jit(lambda: sine(np.pi / 2))() == 1


def test_an_answer_is_not_remembered_once_its_key_changes():
    calls, weights = [], np.ones(1)
    first = cached_by(lambda array: array.tobytes())(lambda array: calls.append(1) or array[0])
    assert (first(weights), first(weights.copy()), len(calls)) == (1, 1, 1)
    weights[0] = 3.0
    assert first(weights) == 3


def python(code, home, **variables):
    environment = {name: value for name, value in os.environ.items() if not re.search("CACHE|XLA_|WARNINGS", name)}
    environment |= {"HOME": str(home)} | variables
    finished = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split(), finished.stderr


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_a_damaged_cache_costs_only_time(tmp_path):
    code = """if True:
        import sys, jax, iamkit, iamkit_dice
        events = []
        jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
        welfare = iamkit.Scenario(iamkit_dice.Dice2016()).simulate().welfare
        print(welfare, events.count("/jax/compilation_cache/cache_misses"))
        assert not {"dask", "pint"} & set(sys.modules)
    """
    every_program = {SECONDS.upper(): "0"}
    (first, cold), errors = python(code, tmp_path, **every_program)
    (second, warm), more_errors = python(code, tmp_path, **every_program)
    assert (first, errors, more_errors) == (second, "", "")
    assert int(warm) == 0 < int(cold)
    for entry in tmp_path.rglob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    (third, _), errors = python(code, tmp_path, **every_program)
    assert third == first
    assert "Error reading persistent compilation cache" in errors


@pytest.mark.slow
def test_xla_flags_may_name_a_file_and_the_users_cache_folder_is_used(tmp_path):
    (flags := tmp_path / "flags.txt").write_text("--xla_force_host_platform_device_count=3\n")
    code = "import jax, iamkit, iamkit_dice; iamkit.Scenario(iamkit_dice.Dice2016()); print(jax.device_count())"
    variables = {"XLA_FLAGS": str(flags), FOLDER.upper(): str(tmp_path / "own"), SECONDS.upper(): "0"}
    assert python(code, tmp_path, **variables) == (["3"], "")
    assert {path.name for path in tmp_path.iterdir()} == {"flags.txt", "own"}
    assert list((tmp_path / "own").iterdir())
