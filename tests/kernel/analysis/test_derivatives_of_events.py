"""Derivatives see how a parameter moves the chance of an event."""

import attrs
import numpy as np
import pytest

import iamkit
from iamkit._contract.feedback import Feedback
from iamkit.testing._fixtures import SmallModel
from support import close


@attrs.frozen
class Accident(Feedback):
    hazard: float = 0.02

    def hazard_rate(self, state, step):
        return self.hazard

    def update(self, costs, state, step):
        return costs | {"damage_cost": step.event}, state


@pytest.mark.slow
@pytest.mark.parametrize(("options", "tolerance"), [({"sampling": "tree"}, 1e-10), ({"paths": 4096}, 0.02)])
def test_the_chance_of_an_event_by_its_hazard(options, tolerance):
    scenario = iamkit.Scenario(SmallModel(), iamkit.TimeGrid.regular(2020, 2060, 10)).attach(Accident())
    found = iamkit.derivatives(scenario, "damage_cost", parameters="accident.hazard", **options)
    exposed = np.arange(10, 50, 10)
    close(found["value"], -np.expm1(-0.02 * exposed), tolerance)
    close(found["derivative"][0], exposed * np.exp(-0.02 * exposed), tolerance)
