"""Saving some distributions reads SciPy's private attributes. If a release drops them, the result is saved whole."""

import numpy as np
import pytest
from scipy import stats

import iamkit
from support import DICE, close, refused


def histogram():
    return stats.rv_histogram(([1, 2], [2.0, 3.0, 4.0]), density=False)


@pytest.mark.parametrize("attribute", ["_histogram", "_density"])
def test_only_the_rebuilding_of_the_scenario_is_lost(attribute, tmp_path):
    distribution = histogram()
    result = DICE.with_parameters({"model.climate.sensitivity": distribution}).simulate(paths=8, keep=[])
    delattr(distribution, attribute)
    result.save(tmp_path / "result.nc")
    loaded = iamkit.load(tmp_path / "result.nc")
    close(loaded["welfare"], np.asarray(result["welfare"]))
    with refused("Its variables are intact"):
        _ = loaded.scenario
