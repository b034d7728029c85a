"""Every plug-in on every model."""

import numpy as np
import pytest

import iamkit
from iamkit.testing import check_model, check_plugin
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp
from support import close, example_package, present_value, refused

MODELS = ["dice2013", "dice2016", "dice2023", "rice2010", "golosov"]
# PAGE09's own metrics serve only that model.
PLUGINS = {name: kind for name, kind in iamkit.installed("plugins").items() if "iamkit_page" not in kind.__module__}
LACKING = {
    ("golosov", "geoengineering"): "Golosov does not honour",
    ("golosov", "permafrost"): "unknown variable 'temperature'",
    ("golosov", "tipping_point"): "unknown variable 'temperature'",
}


def own_scenario(name):
    if name == "golosov":
        example_package()
    return iamkit.Scenario(iamkit.installed("models")[name]())


def make(name, grid):
    """Return a plug-in, after any that it builds on. Nothing here depends on the model but through its grid."""
    arguments = {
        "adaptive": ("abatement_rate", "short_rate"),
        "agency_scc": (0.03,),
        "carbon_budget": (1e6,),
        "carbon_price": (30, 0.02),
        "constant": ("savings_rate", 0.25),
        "constant_rate": (0.02,),
        "cost_sensitivity": ("ramp.full_abatement_time",),
        "custom_policy": ("abatement_rate", lambda step, speed: 1 - 0.9 / (1 + speed * step.time), {"speed": 0.05}),
        "damage_density": (grid.years[2],),
        "forward_curve": ({2000: 0.02, 2100: 0.01, 2700: 0.01},),
        "free_form": ("abatement_rate",),
        "limit": ("cost_per_gdp",),
        "prescribed": ("abatement_rate", np.linspace(0.5, 1, len(grid))),
        "rate_feedback": ("abatement_rate", -1.0),
        "speed_limit": (0.05,),
        "zero_curve": ({2000: 0.02, 2700: 0.01},),
    }
    bounds = {"free_form": {"upper": 1.0}, "limit": {"upper": 0.9}, "agency_scc": {"years": grid.years[2]}}
    needs = {"cost_sensitivity": [Ramp()], "scc_revenue": [iamkit.SocialCostOfCarbon()]}
    return [*needs.get(name, []), PLUGINS[name](*arguments.get(name, ()), **bounds.get(name, {}))]


@pytest.mark.slow
@pytest.mark.parametrize("plugin", PLUGINS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("ignore:.*binds each region")
def test_every_plugin_attaches_to_every_model(model, plugin):
    scenario = own_scenario(model)
    plugins = make(plugin, scenario.grid)
    if lacking := LACKING.get((model, plugin)):
        with refused(lacking):
            scenario.attach(*plugins)
        return
    random = [] if isinstance(plugins[-1], iamkit.Discounting) else [HullWhite()]
    attached = scenario.attach(*plugins, *random)
    result = attached.simulate(paths=4)
    for array in result.data.values():
        assert np.isfinite(array).all()
        assert array.attrs["units"]
        assert array.attrs["long_name"]
    assert type(plugins[-1]).__name__ in repr(attached)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_invariants_hold_on_every_model(model):
    scenario = own_scenario(model).attach(AbatementFunding(60), RateLinkedRamp(0.012, -0.1))
    plain, random = scenario.simulate(), scenario.attach(HullWhite())
    close(present_value(plain, "abatement_cost"), present_value(plain, "raw_abatement_cost"))
    close(plain["discount_factor"], scenario.model.discount_factors(scenario.grid.times))
    close(random.with_parameters({"hull_white.volatility": 0}).simulate(paths=4).welfare, plain.welfare)
    close(random.simulate(paths=4)["discount_factor"].mean("path"), plain["discount_factor"])


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_model_passes_its_checks(model):
    assert check_model(own_scenario(model).model) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", PLUGINS)
def test_every_plugin_passes_its_checks(name):
    from iamkit.testing._stand_ins import SmallModel

    scenario = iamkit.Scenario(SmallModel())
    *needed, plugin = make(name, scenario.grid)
    assert check_plugin(plugin, scenario.attach(*needed)) is None
