"""The checks catch what authors get wrong, and say so in their terms."""

from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
import pytest

import iamkit
from iamkit.testing import check_model, check_plugin
from iamkit.testing._fixtures import NoisyRates, SmallModel
from support import refused


def model_with(produce=lambda *arguments: arguments, consume=lambda *arguments: arguments, after=lambda *both: both):
    @attrs.frozen
    class Faulty(SmallModel):
        def produce(self, *arguments):
            return SmallModel.produce(self, *produce(*arguments))

        def consume(self, *arguments):
            return after(*SmallModel.consume(self, *consume(*arguments)))

    return Faulty()


def transformation(update):
    @attrs.frozen
    class Faulty(iamkit.CostTransformation):
        size: float = 0.0

        def update(self, costs, state, step):
            return update(self, costs), state

    return Faulty()


@attrs.frozen
class Undated(SmallModel):
    currency: ClassVar[str] = "USD"


@attrs.frozen
class Drifting(NoisyRates):
    def rates(self, state, step):
        return step.drivers[0], step.drivers[1] * 1.001**step.time


@attrs.frozen
class Misshapen(iamkit.Metric):
    def variables(self, setting):
        return {"peak": iamkit.Variable("degC", "Peak warming")}

    def measure(self, run):
        return {"peak": run["temperature"].max()}


@pytest.mark.slow
def test_sound_ones_pass():
    assert check_model(SmallModel()) is None
    assert check_plugin(transformation(lambda self, costs: costs)) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Undated(), "State the price year"),
        (model_with(produce=lambda s, c, step: (s, c, attrs.evolve(step, emissions_pulse=0))), "step.emissions_pulse"),
        (
            model_with(consume=lambda s, c, f, costs, step: (s, c, f, {"d": costs["damage_cost"]}, step)),
            r"sum\(costs.values",
        ),
        (model_with(after=lambda outcome, state: (outcome, state | {"extra": 1.0})), "same keys and shapes"),
        (model_with(after=lambda outcome, state: ({"consumption": 1.0}, state)), "does not return 'utility'"),
    ],
)
def test_faulty_models(model, message):
    with refused(message):
        check_model(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (transformation(lambda self, costs: costs | {"damage_cost": np.random.default_rng().random()}), "not pure"),
        (transformation(lambda self, costs: costs | {"damage_cost": jnp.sqrt(self.size)}), "faulty.size is not finite"),
        (transformation(lambda self, costs: costs | {"damage_cost": np.exp(self.size)}), "Use `jax.numpy`"),
        (transformation(lambda self, costs: costs | {"damage_cost": jnp.zeros(3)}), "Return a single number"),
        (transformation(lambda self, costs: costs | {"tax": 1.0}), "added_streams"),
        (transformation(lambda self, costs: {}), "does not return 'abatement_cost'"),
        (Drifting(), "times the curve"),
        (Misshapen(), "Correct its `dims`"),
    ],
)
def test_faulty_plugins(plugin, message):
    with refused(message):
        check_plugin(plugin)
