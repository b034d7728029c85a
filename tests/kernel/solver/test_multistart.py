import attrs
import jax.numpy as jnp
import pytest
from scipy.optimize import minimize_scalar

import iamkit
from iamkit_ramps import Ramp
from support import RAMP, close, refused


@attrs.frozen
class Prize(iamkit.CostTransformation):
    """Pays if abatement in the second step is near a level, which makes a hill far from the plain optimum."""

    added_streams = ("prize_cost",)

    size: float = iamkit.field(0.0, unit="1", doc="The prize as a share of output.")
    width: float = iamkit.field(0.001, unit="1", doc="How near abatement must be.")
    hint: str = iamkit.field("width", kind=str, doc="The field that the further start widens.")
    reads = ("abatement_rate",)

    def further_starts(self, setting):
        return [{self.hint: 0.01}, {"size": 1e9}]  # the second leads nowhere new

    def update(self, costs, state, step):
        hill = jnp.exp(-(((step.known["abatement_rate"] - 0.05) / self.width) ** 2)) * (step.time == 1)
        return costs | {"prize_cost": -self.size * hill * step.gross_output}, state


def test_the_best_of_several_optima_is_returned_reported_and_saved(tmp_path):
    scenario, plain = RAMP.attach(Prize(size=2.0)), RAMP.optimize().welfare
    with pytest.warns(iamkit.IamkitWarning, match="Prize can create local optima, and further starts found 2"):
        result = scenario.optimize()

    def loss(time):
        return -scenario.with_parameters({"ramp.full_abatement_time": time}).simulate().welfare

    close(result.solver.optima, [-minimize_scalar(loss, bounds=(47, 51)).fun, plain], 1e-8)
    close(result.welfare, result.solver.optima[0])
    assert "best of 2 local optima" in result.solver.message
    result.save(tmp_path / "result.nc")
    assert iamkit.load(tmp_path / "result.nc").solver == result.solver


def test_starts_that_agree_are_not_mentioned():
    result = RAMP.attach(Prize()).optimize()
    assert result.solver.optima == ()
    close(result.scenario.get(Ramp).full_abatement_time, RAMP.optimize().scenario.get(Ramp).full_abatement_time, 1e-6)


def test_a_further_start_must_name_a_numeric_field():
    with refused("further_starts: unknown numeric field 'widht'. Did you mean 'width'"):
        RAMP.attach(Prize(hint="widht")).optimize()
