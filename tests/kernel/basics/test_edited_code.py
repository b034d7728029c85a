"""Code that is edited in a running process, as in a notebook, runs as edited."""

import jax
import pytest

import iamkit
import iamkit_climate
from iamkit._basics.introspection import edits
from iamkit_dice import Dice2016
from support import SAVINGS, close

BASE = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2045, 5)).attach(SAVINGS)
IMPORTS = "import attrs, functools, sqlite3, threading, types, jax, numpy as np, pandas as pd, iamkit, iamkit_dice\n"


class Notebook(dict):
    """The global variables of a notebook, which runs a cell when it is called."""

    def __init__(self, first_cell):
        super().__init__(__name__="__main__")
        self(IMPORTS + first_cell)

    def __call__(self, cell):
        exec(cell, self)


def with_rule(rule):
    return BASE.attach(iamkit.CustomPolicy("abatement_rate", rule))


def abatement(scenario):
    return float(scenario.simulate()["abatement_rate"][2])


SCANNED = "def body(carry, _): return level, None\nrule = lambda step: jax.lax.scan(body, 0.0, length=1)[0]"
CALLABLE = "class Rule:\n def __call__(self, step): return self.level\nrule = Rule()\nrule.level = 0.2"
DATABASE = "data = sqlite3.connect(':memory:'); data.execute('create table t as select 0.2 as x')\n"
EDITS = {
    "a helper": ("def helper(): return 0.2\nrule = lambda step: helper()", "def helper(): return 0.6"),
    "a number": ("level = 0.2; rule = lambda step: level", "level = 0.6"),
    "an attribute": ("own = types.SimpleNamespace(x=0.2); rule = lambda step: own.x", "own.x = 0.6"),
    "a Series": ("own = pd.Series({'x': 0.2}); rule = lambda step: own['x']", "own['x'] = 0.6"),
    "an array": ("own = np.full(2, 0.2); rule = lambda step: own[1]", "own[1] = 0.6"),
    "a closure": ("own = [0.2]; rule = (lambda held: lambda step: held[0])(own)", "own[0] = 0.6"),
    "a partial": ("own = {'x': 0.2}; rule = functools.partial(lambda o, step: o['x'], own)", "own['x'] = 0.6"),
    "a callable object": (CALLABLE, "rule.level = 0.6"),
    "a function's attribute": ("def rule(step): return rule.level\nrule.level = 0.2", "rule.level = 0.6"),
    "reloaded code": ("def rule(step): return 0.2", "rule.__code__ = (lambda step: 0.6).__code__"),
    "the body of a scan": ("level = 0.2\n" + SCANNED, "level = 0.6"),
    "a file": ("np.savetxt('x.txt', [0.2]); rule = lambda step: np.loadtxt('x.txt')", "np.savetxt('x.txt', [0.6])"),
    "what cannot be read": (
        DATABASE + "rule = lambda step: data.execute('select x from t').fetchone()[0]",
        "data.execute('update t set x = 0.6')",
    ),
}


@pytest.mark.parametrize(
    "kind", [kind if kind == "a helper" else pytest.param(kind, marks=pytest.mark.slow) for kind in EDITS]
)
def test_a_rule_runs_as_edited(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first_cell, edit = EDITS[kind]
    notebook = Notebook(first_cell)
    scenario = with_rule(notebook["rule"])
    assert abatement(scenario) == 0.2
    notebook(edit)
    assert abatement(scenario) == 0.6


@pytest.mark.slow
def test_a_new_rule_does_not_get_the_old_trace_of_a_jitted_helper():
    notebook = Notebook("shared = 0.2; helper = jax.jit(lambda: shared); rule = lambda step: helper()")
    assert abatement(with_rule(notebook["rule"])) == 0.2
    notebook("shared = 0.6; rule = lambda step: 1 * helper()")
    assert abatement(with_rule(notebook["rule"])) == 0.6


MODEL = """
cap, extra = 0.3, 0.0
def surcharge(): return 1.0

@attrs.frozen
class Surcharge(iamkit.CostTransformation):
    def update(self, costs, state, step):
        return costs | {"damage_cost": surcharge() * costs["damage_cost"]}, state

@attrs.frozen
class Own(iamkit_dice.Dice2016):
    def controls(self, grid):
        return super().controls(grid) | {"abatement_rate": iamkit.Control(domain=(0, 1), lower=cap, upper=1, start=cap)}

    def drivers(self, grid):
        return jax.tree.map(lambda series: series * (1 + extra), super().drivers(grid))
"""


@pytest.mark.slow
def test_the_methods_of_models_and_plugins_run_as_edited_in_every_kind_of_run():
    notebook = Notebook(MODEL)
    scenario = iamkit.Scenario(notebook["Own"](), BASE.grid).attach(SAVINGS, notebook["Surcharge"]())
    function, before = scenario.as_function(), scenario.simulate()
    close(function({})["damage_cost"], before["damage_cost"])
    close(scenario.optimize()["abatement_rate"].min(), 0.3)

    notebook("def surcharge(): return 2.0")
    close(function({})["damage_cost"][0], 2 * before["damage_cost"][0])
    notebook("cap = 0.5")
    close(scenario.optimize()["abatement_rate"].min(), 0.5)
    notebook("extra = 0.01")
    output = function({})["gross_output"][0]
    assert output > 1.005 * before["gross_output"][0]
    close(output, scenario.simulate()["gross_output"][0])


@pytest.mark.slow
def test_a_patch_to_one_of_our_classes_is_followed_and_so_is_its_removal(monkeypatch):
    before = BASE.simulate()["damage_cost"][0]
    with monkeypatch.context() as patch:
        patch.setattr(iamkit_climate.NordhausDamage, "share", lambda self, temperature: 0 * temperature)
        assert BASE.simulate()["damage_cost"][0] == 0
    assert BASE.simulate()["damage_cost"][0] == before > 0


def test_code_that_is_unchanged_keeps_its_compiled_programs(monkeypatch):
    monkeypatch.setattr(edits, "clear_caches", lambda: pytest.fail("nothing was edited"))
    notebook = Notebook(
        "kept = pd.Series({'x': 0.2}); guard = threading.Lock(); unused = 1\n"
        "import re; more = re.compile('x'), jax.random.key(0)\n"
        "def make(scale):\n def rule(step):\n  with guard: return scale * kept['x'] * len(more)\n return rule"
    )
    policies = [iamkit.CustomPolicy("abatement_rate", notebook["make"](scale)) for scale in (1, 2)]
    for policy in policies * 2:
        edits.forget_edited_code([BASE.model, policy])
        notebook("unused += 1; kept.sum()")
    assert len({jax.tree.structure(policy) for policy in policies}) == 2
