"""A case is reused only while all that its classes reach is unchanged."""

import importlib
import subprocess
import sys

import pytest

import iamkit
from iamkit._basics.introspection.dependencies import UNREADABLE
from iamkit._study.fingerprint import class_dependencies, installation
from iamkit_dice import Dice2016

FILES = {
    "own_part.py": """
import enum, functools, logging, os, attrs, iamkit, iamkit_dice, jax, jax.numpy as jnp, numpy as np, own_helper
from scipy.special import expit
SCALE, OPTIONS, log = 1.0, {"kinds": {"a", "b"}, "mode": enum.Enum("Mode", "ONE TWO").ONE}, logging.getLogger("own")
first, second = (lambda x: x + 0), (lambda x: x * 1)

@jax.jit
def same(x):
    return jnp.abs(first(second(x)))

@attrs.frozen
class Own(iamkit_dice.NordhausDamage):
    @property
    def weight(self):
        from own_package import late
        log.debug("%s", [OPTIONS, expit, functools.partial(np.add, 1)])
        return late.WEIGHT * float(np.loadtxt("factor.txt")) * float(os.environ.get("OWN_FACTOR", 1))

    def share(self, temperature):
        return SCALE * self.weight * same(own_helper.scale(super().share(temperature)))
""",
    "own_helper.py": "import threading\nUNUSED = threading.Lock()\ndef scale(x, by=1):\n    return 1 * by * x\n",
    "own_package/__init__.py": "",
    "own_package/late.py": "WEIGHT = 1",
    "own_package/table.csv": "1",
    "factor.txt": "1",
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    def forget():
        for name in [name for name in sys.modules if name.startswith("own_")]:
            del sys.modules[name]

    def fresh():
        forget()
        return importlib.import_module("own_part")

    (tmp_path / "own_package").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield fresh
    forget()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("own_part.py", "SCALE * self", "SCALE / self"),
        ("own_part.py", "= 1.0", "= 2.0"),
        ("own_part.py", "first, second =", "second, first ="),
        ("own_part.py", "jnp.abs", "jnp.exp"),
        ("own_part.py", ").ONE", ").TWO"),
        ("own_helper.py", "1 * by", "2 * by"),
        ("own_helper.py", "by=1", "by=2"),
        ("own_package/late.py", "1", "2"),
        ("own_package/table.csv", "1", "2"),
        ("factor.txt", "1", "2"),
    ],
)
def test_a_change_is_seen(fresh, tmp_path, name, old, new):
    before = class_dependencies(fresh().Own)
    assert UNREADABLE not in before
    assert class_dependencies(fresh().Own) == before
    (tmp_path / name).write_text(FILES[name].replace(old, new))
    assert class_dependencies(fresh().Own) != before


def test_the_code_that_runs_counts_and_not_its_edited_source(fresh, tmp_path, monkeypatch):
    before = class_dependencies(running := fresh().Own)
    (tmp_path / "own_helper.py").write_text("def scale(x):\n    return 5 * x\n")
    assert class_dependencies(running) == before
    monkeypatch.setenv("OWN_FACTOR", "2")
    assert class_dependencies(running) != before


@pytest.mark.slow
def test_a_changed_global_value_or_library_runs_again(fresh, monkeypatch):
    module = fresh()
    cases = {"mine": iamkit.Case(iamkit.Scenario(Dice2016(damage=module.Own())), optimize=False)}
    before = iamkit.run_cases(cases, "out")["mine"]["damage_cost"][0]
    code = """import iamkit, iamkit_dice, own_part
case = iamkit.Case(iamkit.Scenario(iamkit_dice.Dice2016(damage=own_part.Own())), optimize=False)
assert iamkit.run_cases({"mine": case}, "out").reused"""
    subprocess.run([sys.executable, "-B", "-c", code], check=True)
    module.SCALE = 2.0
    assert iamkit.run_cases(cases, "out")["mine"]["damage_cost"][0] == pytest.approx(2 * before)
    monkeypatch.setitem(installation().versions, "jax", "0.0")
    assert not iamkit.run_cases(cases, "out").reused
