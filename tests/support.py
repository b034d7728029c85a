"""Scenarios and helpers that many tests share. Sharing a scenario also shares its compiled code."""

import contextlib
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import iamkit
from iamkit_dice import Dice2016
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp, RateLinkedRamp

ROOT = Path(__file__).parents[1]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
SAVINGS = iamkit.Constant("savings_rate", 0.259029014481802)

DICE = iamkit.Scenario(Dice2016())
ANNUAL = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2515, 1)).attach(iamkit.ConstantRate(0.015), SAVINGS)
UNEVEN = iamkit.TimeGrid([2015, 2016, 2018.5, 2022, *range(2025, 2100, 5), *range(2100, 2221, 15)])
SHORT = iamkit.Scenario(Dice2016(), UNEVEN).attach(iamkit.ConstantRate(0.015), SAVINGS)
RAMP = SHORT.attach(Ramp())
RANDOM = SHORT.attach(HullWhite(), RateLinkedRamp(0.0106, -0.15))


def full(*values, **options):
    """A case of a parametrised test that only .ci/full runs."""
    return pytest.param(*values, marks=pytest.mark.full, **options)


def refused(pattern):
    return pytest.raises(iamkit.IamkitError, match=pattern)


def ours(caught):
    """Leave out other warnings, such as those that the garbage of an earlier test gives when it is collected."""
    return [warning for warning in caught if warning.category is iamkit.IamkitWarning]


@contextlib.contextmanager
def warnings_as_errors():
    """Raise every warning, except JAX's of a cache entry that another worker is still writing."""
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache entry")
        yield


def close(actual, desired, rtol=1e-12, atol=0.0):
    np.testing.assert_allclose(actual, desired, rtol=rtol, atol=atol, equal_nan=False)


def present_value(result, name):
    return (result[name] * result["discount_factor"] * result["step_length"]).sum("year")


def example_package():
    return pytest.importorskip("iamkit_example", reason="install docs/examples/iamkit-example")


def command(*arguments, **options):
    executable = Path(sys.executable).with_name("iamkit")
    return subprocess.run([executable, *map(str, arguments)], capture_output=True, text=True, **options)
