"""Every plug-in on the global cost-benefit models. If the manual is out of date, run tests/conformance.py."""

import pytest

from conformance import GLOBAL, column, published


@pytest.mark.slow
@pytest.mark.parametrize("model", GLOBAL)
def test_each_plugin_runs_or_is_refused_as_the_manual_says(model):
    assert column(model) == published(model)
