from typing import ClassVar

import attrs
import numpy as np
import pytest

import iamkit
from iamkit_dice import Dice2016
from iamkit_ramps import Ramp, RateLinkedRamp
from support import UNEVEN, close, refused

PLAIN = iamkit.Scenario(Dice2016(), UNEVEN)


@attrs.frozen(kw_only=True)
class WithWalls(Dice2016):
    """Has a further control, from 2 to 8 metres or without a top."""

    top: float = iamkit.field(8.0, unit="m", static=True, doc="The greatest height; 0 is none.")

    def controls(self, grid):
        return super().controls(grid) | {
            "wall": iamkit.Control(domain=(2, self.top or np.inf), lower=2, upper=5, start=3)
        }

    def variables(self):
        return super().variables() | {"wall": iamkit.Variable("m", "Height of the sea wall")}


def test_each_control_has_its_own_ramp_and_its_own_paths():
    ramps = Ramp(control="savings_rate", target=0.2), Ramp(), Ramp(40, control="wall")
    changes = {"ramp.full_abatement_time": 80, "ramp.savings_rate.full_abatement_time": 50}
    result = iamkit.Scenario(WithWalls(), UNEVEN).attach(*ramps).with_parameters(changes).simulate()
    close(result["abatement_rate"], np.interp(UNEVEN.times, [0, 80], [0.03, 1]))
    close(result["savings_rate"], np.interp(UNEVEN.times, [0, 50], [0.25, 0.2]))
    close(result["wall"], np.interp(UNEVEN.times, [0, 40], [3, 8]))


@pytest.mark.slow
def test_the_rate_linked_ramp_stays_in_the_domain_of_its_control():
    walls = iamkit.Scenario(WithWalls(), UNEVEN)
    for speed in (0.1, -0.1):
        result = walls.attach(RateLinkedRamp(speed, control="wall")).simulate()
        close(result["wall"], np.clip(3 + speed * UNEVEN.times, 2, 8))


def test_a_subclass_may_name_its_control_in_a_class_variable():
    @attrs.frozen
    class Thrift(Ramp):
        control: ClassVar[str] = "savings_rate"

    assert (Thrift(500).control, Thrift().name) == ("savings_rate", "thrift")


def test_misfits_are_refused_at_attach():
    with refused("Did you mean 'savings_rate'"):
        PLAIN.attach(Ramp(control="savings"))
    with refused("Give a `target`"):
        iamkit.Scenario(WithWalls(top=0), UNEVEN).attach(Ramp(control="wall"))
    with refused("within the model's domain"):
        PLAIN.attach(Ramp(target=1.5))
