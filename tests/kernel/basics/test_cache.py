import contextlib
import gc
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iamkit._basics import cache, program
from iamkit._basics.component import Component
from iamkit._basics.program import Program
from iamkit._basics.tracing import remembered

X = np.arange(3.0)


@contextlib.contextmanager
def jax_settings(**settings):
    before = {name: jax.config.values[name] for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    yield
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache of a user who has set nothing."""
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    for name in cache._UNSET:
        monkeypatch.delenv(name.upper(), raising=False)
    with jax_settings(jax_compilation_cache_dir=None, jax_enable_compilation_cache=True, **cache._UNSET):
        yield tmp_path / "iamkit"


@pytest.fixture
def built(monkeypatch):
    """A list that grows with each program that is not loaded."""
    seen, build = [], program._compile
    monkeypatch.setattr(program, "_compile", lambda *arguments: seen.append(1) or build(*arguments))
    return seen


def scaled(factor=2.0, options=()):
    """Run a new program, as a new process would."""
    answer = Program(lambda x: factor * x, dict(options))(X)
    np.testing.assert_array_equal(answer, factor * X)


def test_a_program_is_compiled_once_and_kept_private(folder, built):
    scaled(), scaled()
    (entry,) = folder.iterdir()
    assert len(built) == 1
    assert os.name == "nt" or (folder.stat().st_mode | entry.stat().st_mode) & 0o077 == 0


def test_programs_of_one_name_and_source_are_told_apart(folder):
    for at in (0, 1):
        assert Program(lambda *pair, at=at: -pair[at], {})(1.0, 2.0) == -(1 + at)
        table = np.where(np.arange(5000) == 2500, at, 1.0)
        assert Program(lambda x, table=table: (x * table).sum(), {})(1.0) == 4999 + at
        assert Program(lambda x, at=at: {f"name{at}": -x}, {})(1.0) == {f"name{at}": -1}
        called = Program(lambda x, at=at: jax.pure_callback(lambda y: y + at, jax.ShapeDtypeStruct((3,), float), x), {})
        np.testing.assert_array_equal(called(X), X + at)


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:100], lambda old: old[:500] + b"?" + old[500:]])
def test_a_damaged_entry_is_replaced(folder, built, damage):
    scaled()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    scaled(), scaled()
    assert len(built) == 2


def test_another_processor_does_not_get_the_code(folder, built, monkeypatch):
    scaled()
    monkeypatch.setattr(cache, "_processor", lambda: ("another",))
    scaled()
    assert len(built) == 2


def test_an_entry_that_another_user_owns_is_not_loaded(folder, built, monkeypatch):
    monkeypatch.setattr(cache, "_USER", cache._USER + 1)
    scaled(), scaled()
    assert len(built) == 2


def test_the_entries_used_longest_ago_make_room(folder, built, monkeypatch):
    scaled(2.0), scaled(3.0)
    monkeypatch.setattr(cache, "_MAX_BYTES", 1.25 * sum(entry.stat().st_size for entry in folder.iterdir()))
    (folder / "notes.txt").write_text("not ours")
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    scaled(2.0), scaled(4.0), scaled(2.0)
    assert (len(built), len(list(folder.iterdir()))) == (3, 3)
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize(
    "setting",
    [
        {"jax_enable_compilation_cache": False},
        {"jax_compilation_cache_max_size": 0},
        {"jax_persistent_cache_min_compile_time_secs": 600},
    ],
)
def test_the_users_settings_turn_it_off(folder, setting):
    with jax_settings(**setting):
        scaled()
    assert not folder.exists()


def test_a_folder_that_cannot_be_made_costs_nothing_else(folder):
    folder.touch()
    scaled()


def test_a_missing_home_is_not_made(folder, monkeypatch):
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda name: folder / ".cache" / name)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    scaled()
    assert not folder.exists()


def test_writers_of_one_entry_leave_one_whole_entry(folder, built):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(scaled, [2.0] * 4))
    built.clear()
    scaled()
    assert (len(list(folder.iterdir())), built) == (1, [])


def test_an_option_that_xla_does_not_know_is_left_out(folder):
    scaled(options={"xla_no_such_option": True, "xla_backend_optimization_level": 0})


def test_a_program_is_traced_when_jax_would_trace_it(folder):
    traces = []
    sine = Program(lambda x: traces.append(gc.isenabled()) or jnp.sin(x), {"xla_backend_optimization_level": 0})
    sine.prepare(jax.ShapeDtypeStruct((3,), float))
    sine(X), sine(jnp.asarray(X) + 1)
    assert (traces, gc.isenabled()) == ([False], True)
    with jax.numpy_rank_promotion("raise"):
        sine(X)
    assert len(traces) == 2
    assert jax.grad(sine)(0.0) == jax.jit(lambda: sine(np.pi / 2))() == 1


def test_an_answer_is_not_remembered_once_a_number_changes_in_place():
    @attrs.frozen
    class Part(Component):
        function: Any
        weights: Any

    level = [1.0]
    part, asked = Part(lambda: level[0], np.ones(1)), []
    ask = remembered(lambda part: asked.append(1) or part.function() * part.weights[0])
    assert (ask(part), ask(part), len(asked)) == (1, 1, 1)
    level[0] = 2.0
    assert ask(part) == 2
    part.weights[0] = 3.0
    assert ask(part) == 6


def python(code, home, **settings):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(home)} | settings
    finished = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=False
    )
    assert (finished.returncode, finished.stderr) == (0, "")
    return finished.stdout.split()


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_jax_is_left_as_it_was(tmp_path):
    code = """if True:
        import sys, jax, iamkit, iamkit_dice
        settings, compiled = dict(jax.config.values), []
        jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
        scenario = iamkit.Scenario(iamkit_dice.Dice2016())
        compiled.clear()
        print(scenario.optimize().welfare, sum("backend_compile" in event for event in compiled))
        assert settings.items() <= jax.config.values.items() and not {"dask", "pint"} & set(sys.modules)
    """
    (first, cold), (second, warm) = python(code, tmp_path), python(code, tmp_path)
    assert first == second
    assert int(warm) == 0 < int(cold)


@pytest.mark.slow
def test_a_folder_given_to_jax_is_used_and_what_jax_loads_is_not_stored_again(tmp_path):
    code = """if True:
        import pathlib, jax, numpy
        from iamkit._basics.compilation.jit import jit
        folder, sine = pathlib.Path.home() / "own", jit(jax.numpy.sin, "path")
        jax.config.update("jax_compilation_cache_dir", str(folder))
        for _ in range(3):
            jax.clear_caches()
            print(sine(numpy.zeros(3)).sum(), len(entries := list(folder.glob("*.iamkit"))))
            [entry.unlink() for entry in entries]
    """
    output = python(code, tmp_path, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    assert output == ["0.0", "1", "0.0", "0", "0.0", "0"]
    assert [path.name for path in tmp_path.iterdir()] == ["own"]
