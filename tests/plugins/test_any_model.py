"""What holds on every model, and the checks for authors on all that we ship."""

import pytest

import iamkit
from conformance import GLOBAL, MODELS, NEEDS, PLUGINS, kind_of, make, own_scenario, plugin_classes, published, title
from iamkit.testing import check_model, check_plugin
from iamkit.testing._fixtures import SmallModel
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import RateLinkedRamp
from support import close, full, present_value

# PAGE09 and pathways have these tests beside their own.
GROWTH_MODELS = [name if name in ("dice2016", "golosov") else full(name) for name in (*GLOBAL, "rice2010")]
CHECKED = [name for name in PLUGINS if not name.startswith("page_")]
ONE_OF_EACH_KIND = {kind_of(name): name for name in CHECKED}.values()


def test_the_manuals_table_has_every_plugin_and_model():
    assert sorted(plugin_classes()) == PLUGINS
    assert set(iamkit.installed("models")) <= set(MODELS)
    for model in MODELS:
        assert set(published(model)) == set(map(title, PLUGINS))


@pytest.mark.slow
@pytest.mark.parametrize("model", GROWTH_MODELS)
def test_invariants_hold_on_every_model(model):
    scenario = own_scenario(model).attach(AbatementFunding(60), RateLinkedRamp(0.012, -0.1))
    plain, random = scenario.simulate(), scenario.attach(HullWhite())
    close(present_value(plain, "abatement_cost"), present_value(plain, "raw_abatement_cost"))
    close(plain["discount_factor"], scenario.model.discount_factors(scenario.grid.times))
    close(random.with_parameters({"hull_white.volatility": 0}).simulate(paths=4).welfare, plain.welfare)
    close(random.simulate(paths=4)["discount_factor"].mean("path"), plain["discount_factor"])


@pytest.mark.slow
@pytest.mark.parametrize("model", GROWTH_MODELS)
def test_every_model_passes_its_checks(model):
    assert check_model(own_scenario(model).model) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [name if name in ONE_OF_EACH_KIND else full(name) for name in CHECKED])
def test_every_plugin_passes_its_checks(name):
    scenario = iamkit.Scenario(SmallModel())
    # A rule that is fitted to one economy cannot be split into regions.
    plugin = make(name, scenario).open_loop() if name == "adaptive" else make(name, scenario)
    assert check_plugin(plugin, scenario.attach(*(make(each, scenario) for each in NEEDS.get(name, ())))) is None
