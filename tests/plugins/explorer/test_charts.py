"""How a chart shows the numbers of a variable."""

from types import SimpleNamespace

import numpy as np
import pytest

from iamkit_explorer._page.charts import Chart
from iamkit_explorer._page.parts import Inputs
from iamkit_explorer._series import WORLD, Curve


@pytest.mark.parametrize(
    ("name", "unit", "shown"),
    [
        ("savings_rate", "1", "25 %"),
        ("savings_rate", "%", "0.25 %"),
        ("short_rate", "1/yr", "0.25"),
        ("x", "1", "0.25"),
    ],
)
def test_only_a_share_without_a_unit_is_multiplied_by_a_hundred(name, unit, shown):
    curve = Curve("time", WORLD, unit, np.array([2020.0]), np.array([0.25]), np.array([np.nan]), np.array([np.nan]))
    series = SimpleNamespace(titles={name: name}, regions=[WORLD], curve=lambda *_: curve)
    chart = Chart(0, Inputs(), redraw=lambda: None)
    chart.show(series, name, WORLD, until=2100)
    assert f"shown: {shown}" in chart._plot.title.text
