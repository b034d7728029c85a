import pytest

import iamkit
from support import RAMP


class Enough(BaseException):
    pass


def test_a_listener_hears_each_iteration_and_can_stop_the_run():
    heard = []
    with iamkit.on_progress(heard.append):
        result = RAMP.optimize()
    assert f"Optimising iteration {result.solver.iterations}" in heard

    def stop(text):
        raise Enough(text)

    with pytest.raises(Enough, match="Optimising"), iamkit.on_progress(stop):
        RAMP.optimize()
    assert RAMP.optimize().welfare == result.welfare
