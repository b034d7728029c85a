"""Every plug-in on every model. If the manual is out of date, run tests/conformance.py."""

import pytest

from conformance import (
    GROUPS,
    MODELS,
    PLUGINS,
    RUNS,
    covering_pairs,
    outcomes,
    own_scenario,
    published,
    refusal_to_attach,
    title,
)

COVERING = covering_pairs()
PAIRS = [
    pytest.param(
        model,
        group,
        id=f"{model}-{number}",
        marks=pytest.mark.slow if (model, group) in COVERING else pytest.mark.full,
    )
    for model in MODELS
    for number, group in enumerate(GROUPS)
]


@pytest.mark.parametrize(("model", "group"), PAIRS)
def test_each_plugin_runs_or_is_refused_as_the_manual_says(model, group):
    found, manual = outcomes(model, group), published(model)
    assert found == {name: manual.get(name) for name in found}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_each_plugin_attaches_or_is_refused_as_the_manual_says(model):
    """This needs no run, so every cell of the table can be checked."""
    scenario = own_scenario(model)
    assert {title(name): refusal_to_attach(scenario, name) or RUNS for name in PLUGINS} == published(model)
