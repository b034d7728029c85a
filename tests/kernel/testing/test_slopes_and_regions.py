"""The checks compare derivatives with differences, and one economy with the same in regions."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
import pytest

import iamkit
from iamkit.testing import check_model, check_plugin
from iamkit.testing._fixtures import SmallModel, SplitModel
from iamkit_hull_white import HullWhite
from support import close, refused

pytestmark = pytest.mark.slow


def loss(share, **members):
    def update(self, costs, state, step):
        return costs | {"damage_cost": costs["damage_cost"] + share(self, step) * step.gross_output}, state

    fields = {"level": attrs.field(default=0.0123), "start": attrs.field(default=2052.0)}
    return attrs.frozen(type("Loss", (iamkit.CostTransformation,), {"update": update, **fields, **members}))()


def warming(step):
    return step.state["temperature"]


@jax.custom_jvp
def square(x):
    return x**2


square.defjvps(lambda tangent, _, x: tangent * x)


@attrs.frozen
class Collapse(iamkit.CostTransformation):
    hazard: float = 0.0025

    def init(self, setting, costs):
        return 0.0

    def update(self, costs, state, step):
        lost = jnp.where(state > 1, 0.1, 0.0) * step.gross_output
        return costs | {"damage_cost": costs["damage_cost"] + lost}, state + self.hazard * warming(
            step
        ) * step.length / 2


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (loss(lambda self, step: 0.01 * jax.lax.stop_gradient(warming(step))), "but a difference gives"),
        (loss(lambda self, step: square(self.level)), "along loss.level is .* but a difference gives"),
        (loss(lambda self, step: jnp.round(self.level, 2)), "jumps as loss.level changes"),
        (loss(lambda self, step: 0.01 * jnp.round(warming(step), 1)), "jumps as emissions changes"),
        (Collapse(), "jumps as"),
        (loss(lambda self, step: 0.5 / step.gross_output), "split into 3 identical regions"),
    ],
)
def test_faults(plugin, message):
    with refused(message):
        check_plugin(plugin)


def only_the_world(self, setting):
    if setting.model.regions:
        raise iamkit.IamkitError("it needs a global model.")


@pytest.mark.parametrize(
    "plugin",
    [
        loss(
            lambda self, step: (
                self.level * (jnp.clip(warming(step), 1.5, 2) + iamkit.power(jnp.maximum(warming(step) - 2, 0), 0.5))
                + jnp.where(step.year > self.start, 0.01 * warming(step), 0)
            )
        ),
        loss(lambda self, step: jnp.where(warming(step) > 2, 0.1, 0), has_jumps=True),
        loss(lambda self, step: 0.5 / step.gross_output, check=only_the_world),
    ],
    ids=["kinks and dates", "declared jumps", "refuses regions"],
)
def test_what_passes(plugin):
    assert check_plugin(plugin) is None


@attrs.frozen
class Tipping(SmallModel):
    def produce(self, state, controls, step):
        flows = SmallModel.produce(self, state, controls, step)
        return flows | {"damage_cost": flows["damage_cost"] + jnp.where(state["temperature"] > 6, 1.0, 0.0)}


@attrs.frozen
class Bare(SmallModel):
    cost_streams: ClassVar = ("abatement_cost",)

    def controls(self, grid):
        return {}

    def produce(self, state, controls, step):
        return SmallModel.produce(self, state, {"abatement_rate": 0.2}, step)

    def consume(self, state, controls, *rest):
        return SmallModel.consume(self, state, {"savings_rate": 0.25}, *rest)


def test_a_models_jump():
    with refused("Tipping, damage_cost jumps"):
        check_model(Tipping())


def test_a_model_without_damages_or_controls():
    assert check_model(Bare()) is None


def test_steps_with_dates_of_their_own():
    grid = iamkit.TimeGrid([2020, 2025, 2035, 2060, 2100, 2150], dates=[2021, 2030, 2040, 2075, 2150])
    assert check_model(SplitModel(), grid) is None
    assert check_plugin(HullWhite(), iamkit.Scenario(SmallModel(), grid)) is None


def test_the_regional_stand_in_is_the_same_economy():
    whole, split = (iamkit.Scenario(model).simulate() for model in (SmallModel(), SplitModel()))
    close(split.welfare, whole.welfare)
    close(split["world_emissions"], whole["emissions"])
