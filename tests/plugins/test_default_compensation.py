import jax.numpy as jnp
import numpy as np
import pytest

import iamkit
from iamkit_default_compensation import DefaultCompensation
from iamkit_funding import AbatementFunding
from support import RAMP, close, refused


@pytest.mark.parametrize("shape", ["excess", "step"])
def test_a_factor_of_one_changes_nothing(shape):
    result = RAMP.attach(DefaultCompensation(factor=1, shape=shape, basis="total")).simulate()
    close(result["compensation_cost"], 0)
    close(result["consumption"], RAMP.simulate()["consumption"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"factor": 3, "ceiling": 0.004},
            lambda r: np.clip(2 * (r.damage_cost / r.gross_output - 0.03), 0, 0.004) * r.gross_output,
        ),
        ({"factor": 3}, lambda r: 2 * np.maximum(r.damage_cost - 0.03 * r.gross_output, 0)),
        (
            {"factor": 3, "basis": "total"},
            lambda r: 2 * np.maximum(r.damage_cost + r.abatement_cost - 0.03 * r.gross_output, 0),
        ),
        ({"factor": 1.1, "shape": "step"}, lambda r: 0.1 * r.damage_cost * (r.damage_cost > 0.03 * r.gross_output)),
        (
            {"factor": 2, "normalization": "numeraire", "threshold": 5},
            lambda r: np.maximum(r.damage_cost - 5 / r.discount_factor, 0),
        ),
    ],
)
def test_each_shape_follows_its_formula(options, expected):
    data = RAMP.attach(DefaultCompensation(smoothing=1e-8, **options)).simulate().data
    assert data.compensation_cost.max() > 1
    close(data.compensation_cost, expected(data), 1e-9, 1e-9)
    close(data.total_cost, data.abatement_cost + data.damage_cost + data.compensation_cost)


def test_a_function_of_the_users_own():
    data = RAMP.attach(DefaultCompensation(shape=lambda x: jnp.exp(5 * x))).simulate().data
    close(data.compensation_cost, data.damage_cost * np.expm1(5 * data.damage_cost / data.gross_output), 1e-10)


def test_transformations_apply_in_the_order_attached():
    compensation, funding = DefaultCompensation(basis="total", factor=2, smoothing=1e-8), AbatementFunding(60)
    for order, counted in [
        ((funding, compensation), "abatement_cost"),
        ((compensation, funding), "raw_abatement_cost"),
    ]:
        data = RAMP.attach(*order).simulate().data
        close(
            data.compensation_cost,
            np.maximum(data[counted] + data.damage_cost - 0.03 * data.gross_output, 0),
            1e-9,
            1e-9,
        )


def test_bad_fields():
    with refused("at least 1"):
        DefaultCompensation(factor=0.1)
    with refused("Write 3 % as 0.03"):
        DefaultCompensation(threshold=3)
    with refused("no use for `factor`"):
        DefaultCompensation(factor=2, shape=jnp.exp)


def test_any_stream_can_stand_for_damage():
    data = RAMP.attach(DefaultCompensation(shape=lambda x: 1.5, stream="abatement_cost")).simulate().data
    close(data["compensation_cost"], data["abatement_cost"] / 2)
    with refused("Name one with `stream=`"):
        RAMP.attach(DefaultCompensation(stream="impacts"))


@pytest.mark.parametrize("options", [{"basis": "total", "stream": "abatement_cost"}, {"factor": 1, "ceiling": 0.1}])
def test_settings_without_effect_are_pointed_out(options):
    with pytest.warns(iamkit.IamkitWarning, match=f"leaves {list(options)[1]} without effect"):
        DefaultCompensation(**options)
