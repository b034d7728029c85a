from typing import ClassVar

import attrs
import jax.numpy as jnp
import pytest

import iamkit
from iamkit.testing import check_model, check_plugin
from iamkit.testing._fixtures import SmallModel
from support import refused


def deaf_to(**resting):
    class Deaf(SmallModel):
        def produce(self, state, controls, step):
            return super().produce(state, controls, attrs.evolve(step, **resting))

    return Deaf()


@attrs.frozen
class Haze(iamkit.Feedback):
    levers: ClassVar = ("forcing",)
    added_streams: ClassVar = ("haze_cost",)
    forcing: float = -1.0
    shared: bool = True

    def pull(self, state, step):
        return {"forcing": self.forcing}, state

    def update(self, costs, state, step):
        share = step.gross_output / step.gross_output.sum() if self.shared else 1
        return costs | {"haze_cost": costs["haze_cost"] + 0.5 * share}, state


@attrs.frozen
class Cliff(iamkit.Feedback):
    reads: ClassVar = ("temperature",)

    def hazard_rate(self, state, step):
        return 0.01 * (jnp.log(step.known["temperature"]) - 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("resting", "lever"),
    [
        ({"extra_forcing": 0.0}, "forcing"),
        ({"output_level": 1.0}, "output_level"),
        ({"extra_gases": {}}, "ch4_emissions"),
    ],
)
def test_a_model_that_ignores_a_lever_it_declares(resting, lever):
    with refused(f"Deaf declares the lever '{lever}', but it does not reach"):
        check_model(deaf_to(**resting))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plugin", "scenario", "message"),
    [
        (Haze(forcing=0.0), None, "leaves it at rest"),
        (Haze(shared=False), None, "counts once for each region"),
        (Haze(), iamkit.Scenario(deaf_to(extra_forcing=0.0)), "does not reach temperature"),
        (Cliff(), None, "hazard of an event is negative"),
    ],
)
def test_faulty_feedbacks(plugin, scenario, message):
    with refused(message):
        check_plugin(plugin, scenario)
