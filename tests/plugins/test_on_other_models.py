"""Every plug-in on regional models and pathways. If the manual is out of date, run tests/conformance.py."""

import pytest

from conformance import GLOBAL, MODELS, column, published


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for name in MODELS if name not in GLOBAL])
def test_each_plugin_runs_or_is_refused_as_the_manual_says(model):
    assert column(model) == published(model)
