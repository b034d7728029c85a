"""An author's slip is refused or pointed out by the kernel, and fails the checks every time."""

from typing import ClassVar

import attrs
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iamkit
from iamkit.testing import check_model, check_plugin
from iamkit.testing._fixtures import SmallModel, SplitModel
from iamkit_climate import NordhausDamage
from iamkit_dice import Dice2016
from support import close, refused

SMALL, SPLIT = iamkit.Scenario(SmallModel()), iamkit.Scenario(SplitModel())


@attrs.frozen
class Harmless(iamkit.CostTransformation):
    def update(self, costs, state, step):
        return costs, state


def plugin(*bases, **members):
    return attrs.frozen(type("Slip", (Harmless, *bases), members))()


def writing(self, costs, state, step):
    step.state["capital"] = 0.9 * step.state["capital"]
    return costs, state


@attrs.frozen
class ScalarPulse(iamkit.Metric):
    def variables(self, setting):
        return {"marginal": iamkit.Variable("1", "Marginal welfare")}

    def measure(self, run):
        pulse = jnp.zeros(len(run.setting.grid))
        return {"marginal": jax.grad(lambda pulse: run.rerun(pulses={"emissions": pulse})["welfare"])(pulse)}


@attrs.frozen
class Thawing(SplitModel):
    def produce(self, state, controls, step):
        return SplitModel.produce(self, state, controls, attrs.evolve(step, emissions_pulse=step.emissions_pulse + 1))


@attrs.frozen
class Counting(SmallModel):
    def initial_state(self):
        return SmallModel.initial_state(self) | {"capital": np.array(250)}


@attrs.frozen
class Unfitted(iamkit.Metric):
    def measure(self, run):
        return {}

    def free_parameters(self, setting):
        return {"level": iamkit.FreeParameter(0.0)}


REFUSED = [
    *((plugin(added_streams=(name,)), "another variable") for name in ("emissions", "temperature", "total_cost")),
    (plugin(update=writing), "Slip.update failed.*cannot be written to"),
    (plugin(update=lambda self, costs, state, step: step.state.pop("capital")), "cannot be written to"),
    (plugin(init=lambda *_: jax.random.key(0)), "random key"),
    (plugin(init=lambda *_: {"key": jax.random.PRNGKey(0)}), "random key"),
    (plugin(observes=lambda *_: {}), "Did you mean 'observe'"),
]
POINTED_OUT = [
    (plugin(init=lambda *_: jnp.zeros(2, int)), "returns integers"),
    (plugin(measure=lambda *_: {}), "Slip.measure is never called"),
    (Unfitted(), "free_parameters is never called"),
]


@pytest.mark.parametrize(("slip", "message"), REFUSED)
def test_slips_that_are_refused(slip, message):
    with refused(message):
        SMALL.attach(slip).simulate()
    with refused(message):
        check_plugin(slip)


@pytest.mark.slow
@pytest.mark.parametrize(("slip", "message"), POINTED_OUT)
def test_a_warning_fails_the_check_although_tracing_is_cached(slip, message):
    with pytest.warns(iamkit.IamkitWarning, match=message):
        SMALL.attach(slip).simulate()
    for _ in range(2):
        with refused(message):
            check_plugin(slip)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "message"), [(Thawing(), "once for each region"), (Counting(), "returns integers")])
def test_a_models_slips(model, message):
    with pytest.warns(iamkit.IamkitWarning, match=message):
        iamkit.Scenario(model).simulate()
    for _ in range(2):
        with refused(message):
            check_model(model)


def test_one_pulse_for_all_regions():
    with refused("once for each"):
        SPLIT.attach(ScalarPulse()).simulate()


@pytest.mark.slow
def test_the_check_tries_a_pulse_on_regions():
    with refused("fails on a model with regions.*once for each"):
        check_plugin(ScalarPulse())


@pytest.mark.slow
def test_free_parameters_of_a_cost_transformation_are_fitted():
    @attrs.frozen
    class Overhead(iamkit.CostTransformation):
        added_streams: ClassVar = ("overhead",)
        level: float = 0.05

        def update(self, costs, state, step):
            return costs | {"overhead": 0.1 * (self.level - 0.3) ** 2 * step.gross_output}, state

        def free_parameters(self, setting):
            return {"level": iamkit.FreeParameter(self.level, 0, 1)}

    close(SMALL.attach(Overhead()).optimize().scenario.get(Overhead).level, 0.3, 1e-4)


def test_a_cost_transformation_that_is_also_a_metric():
    both = plugin(
        iamkit.Metric,
        variables=lambda *_: {name: iamkit.Variable("1", name) for name in ("seen", "measured")},
        observe=lambda self, state, step: {"seen": step.time},
        measure=lambda self, run: {"measured": 2 * run["seen"]},
    )
    result = SMALL.attach(both).simulate()
    close(result["seen"], SMALL.grid.times)
    close(result["measured"], 2 * SMALL.grid.times)


def test_an_error_names_the_strangers_part():
    def broken(self, *arguments):
        return float(self.coefficient)

    methods = [name for name, member in vars(NordhausDamage).items() if callable(member) and name[0] != "_"]
    part = attrs.frozen(type("Stranger", (NordhausDamage,), dict.fromkeys(methods, broken)))()
    with refused(r"^Stranger\.broken failed"):
        iamkit.Scenario(Dice2016(damage=part)).simulate()
