"""Widgets come from the fields of whatever is installed."""

import numpy as np
import pytest

import iamkit
from iamkit_explorer import _choosing
from iamkit_explorer._fields import is_number, plain, replaced, walk
from iamkit_explorer._literals import parsed, toml
from iamkit_explorer._recipe import Options, Recipe
from support import DICE, SHORT, refused


def test_every_slider_stays_within_the_limits_of_its_field():
    classes = [cls for kind in ("models", "parts", "plugins") for cls in iamkit.installed(kind).values()]
    numbers = [each for part in filter(None, map(plain, classes)) for each in walk(part, ()) if is_number(each.value)]
    assert len(numbers) > 300
    for each in numbers:
        start, end, step = _choosing.slider_range(each)
        limits = {"gt": -np.inf, "ge": -np.inf, "lt": np.inf, "le": np.inf} | each.declared.get("limits", {})
        assert limits["ge"] <= start <= each.value <= end <= limits["le"], each.path
        assert limits["gt"] < start < end < limits["lt"], each.path
        assert (end - start) / step >= 5, each.path


def test_the_discount_rate_that_leads_is_the_one_in_force():
    for scenario, path in [(DICE, "model.preferences.time_preference"), (SHORT, "constant_rate.rate")]:
        recipe = Recipe.of(scenario, Options())
        assert _choosing.leading(recipe, list(recipe.parameters()))["Discount rate"].path == path


def test_a_search_reads_paths_and_descriptions():
    parameters = list(walk(DICE.model, ("model",)))
    assert [each.path for each in _choosing.matching(parameters, "Marginal UTILITY")] == [
        "model.preferences.elasticity"
    ]
    (damage, *_) = _choosing.matching(parameters, "damage")
    assert {"NordhausDamage", "WeitzmanDamage"} <= _choosing.alternatives(damage).keys()
    assert "Fair" not in _choosing.alternatives(damage)
    assert "custom_policy" not in _choosing.plugins()


@pytest.mark.parametrize(
    "value",
    [
        0.1 + 0.2,
        1e-300,
        (1.0, 2.5),
        iamkit.Table([0, 30.5], [0.035, 0.03], by="maturity", extend="hold"),
        iamkit.Table([2020, 2030], [[1, 2], [3, 4]], ["US", 'O"ther'], unit="%"),
    ],
)
def test_a_box_reads_back_what_it_shows(value):
    assert parsed(toml(value)) == value


def test_a_box_takes_what_the_librarys_messages_suggest():
    assert parsed("(2050, 2100)") == parsed("[2050, 2100]") == (2050, 2100)


@pytest.mark.parametrize("text", ['{ file = "curve.csv" }', "__import__('os').getcwd()", "nan", "[1,", "{ 2020 = [] }"])
def test_a_box_takes_data_only(text):
    with refused("."):
        replaced(iamkit.ZeroCurve(0.01), ("rates",), parsed(text))
