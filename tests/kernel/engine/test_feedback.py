"""The feedback hook, used as a stranger would."""

import attrs
import jax.numpy as jnp
import numpy as np
import pytest

import iamkit
from iamkit_dice import Dice2013, Dice2016, Dice2023
from iamkit_page import Page09
from iamkit_rice import Rice2010
from support import RAMP, SHORT, close, example_package, refused

slow = pytest.mark.slow


def feedback(**members):
    return attrs.frozen(type("Mine", (iamkit.Feedback,), members))()


@attrs.frozen
class Pull(iamkit.Feedback):
    lever: str
    value: float

    @property
    def levers(self):
        return (self.lever,)

    def pull(self, state, step):
        return {self.lever: self.value}, state


@attrs.frozen
class Witness(iamkit.Feedback):
    """Reports, a step later, what it read in `pull` and in `update`."""

    variable: str

    @property
    def reads(self):
        return (self.variable,)

    def variables(self, setting):
        return {f"{self.variable}_in_{stage}": iamkit.Variable("1", "As read") for stage in ("pull", "update")}

    def init(self, setting, costs):
        return 0.0, 0.0

    def observe(self, state, step):
        return dict(zip(self.variables(None), state, strict=True))

    def pull(self, state, step):
        return {}, (step.known[self.variable], state[1])

    def update(self, costs, state, step):
        return costs, (state[0], step.known[self.variable])


@pytest.mark.parametrize(
    ("model", "lag"),
    [
        (Dice2016(), 0),
        *(pytest.param(*row, marks=slow) for row in [(Dice2013(), 0), (Dice2023(), 1), (Rice2010(), 1), (Page09(), 1)]),
    ],
)
def test_a_name_means_the_latest_value_that_the_result_reports(model, lag):
    lags = {"temperature": (lag, 0), "world_emissions": (1, 0), "world_consumption": (1, 1)}
    result = iamkit.Scenario(model).attach(*map(Witness, lags)).simulate()
    for name, both in lags.items():
        reported = result[name if model.regions else name.removeprefix("world_")].values
        for stage, late in zip(("pull", "update"), both, strict=True):
            close(result[f"{name}_in_{stage}"][1 + late :], reported[: -1 - late])


def test_a_policy_reads_by_name():
    @attrs.frozen
    class Thermostat(iamkit.Policy):
        control = "abatement_rate"
        reads = ("temperature",)

        def decide(self, step):
            return jnp.minimum(step.known["temperature"] / 4, 1)

    result = SHORT.attach(Thermostat()).simulate()
    close(result["abatement_rate"], np.minimum(result["temperature"] / 4, 1))


@slow
def test_emissions_and_forcing_add_up_and_output_levels_multiply():
    apart = [("emissions", 1), ("emissions", 2), ("forcing", 0.5), ("forcing", -0.2), ("output_level", 0.9)]
    apart.append(("output_level", 0.8))
    together = [("emissions", 3), ("forcing", 0.3), ("output_level", 0.72)]
    one, other = (RAMP.attach(*(Pull(name, float(x)) for name, x in each)).simulate() for each in (apart, together))
    plain = RAMP.simulate()
    close(one["consumption"], other["consumption"])
    close(one["gross_output"][0], 0.72 * plain["gross_output"][0])
    close(one["emissions"][0] - plain["emissions"][0], 3 - 0.28 * plain["industrial_emissions"][0])


@slow
@pytest.mark.parametrize(("model", "in_its_unit"), [(Rice2010(), 3), (Page09(), 11)])
def test_the_worlds_emissions_count_once(model, in_its_unit):
    scenario = iamkit.Scenario(model).attach(Pull("emissions", 11.0))
    more, plain = scenario.simulate(), scenario.with_parameters({"pull.value": 0}).simulate()
    added, output = (more["emissions"] - plain["emissions"])[0], plain["gross_output"][0]
    close(added, in_its_unit * output / output.sum(), 1e-10)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"levers": "forcing"}, r'Make it a tuple: \("forcing",\)'),
        ({"levers": ("emission",)}, "'emission', which does not exist"),
        ({"levers": ("ch4_emissions",)}, "Dice2016 does not honour. Give it a climate part"),
        ({"reads": ("temprature",)}, "temperature"),
        ({"reads": ("welfare",)}, "welfare"),
        ({"shocks": 1.5}, "Give a count"),
        ({"added_streams": ("capital",)}, "name of its own"),
        ({"hazard": lambda self, state, step: 0.1}, "Name the method `hazard_rate`"),
        ({"controls": lambda self, grid: {"x": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}}, "no unit"),
    ],
)
def test_slips_that_show_at_attach(members, message):
    with refused(message):
        RAMP.attach(feedback(**members))


def test_a_model_that_lacks_something_is_told_what_to_add():
    golosov = iamkit.Scenario(example_package().Golosov())
    with refused(
        r"Golosov does not honour.*`step.extra_forcing`.*`levers = \('emissions', 'output_level', 'forcing'\)`"
    ):
        golosov.attach(Pull("forcing", 1.0))
    with refused("declare it in the model's `variables`"):
        golosov.attach(Witness("temperature"))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"pull": lambda _, state, step: ({"forcing": 1.0}, state)}, "list it in `levers`"),
        ({"levers": ("forcing",)}, "Mine.pull.*forcing"),
        ({"levers": ("forcing",), "pull": lambda _, state, step: ({"forcing": jnp.ones(2)}, state)}, "one number"),
        ({"levers": ("forcing",), "pull": lambda _, state, step: {"forcing": 1.0}}, "Mine.pull.*a pair"),
        ({"pull": lambda _, state, step: ({}, step.known["temperature"])}, "does not list it in `reads`"),
        ({"observe": lambda _, state, step: {"x": step.known["temperature"]}}, "`observe` comes before"),
        ({"observe": lambda _, state, step: {"x": 1.0}}, "Declare it in `variables`"),
        ({"update": lambda _, costs, state, step: (costs | {"fee": 1.0}, state)}, "`added_streams`"),
        ({"update": lambda _, costs, state, step: (costs | {"damage_cost": jnp.ones(2)}, state)}, "shape"),
        ({"update": lambda _, costs, state, step: costs}, "Mine.update.*a pair"),
        ({"update": lambda _, costs, state, step: (costs, 1.0)}, "Mine.update"),
        ({"update": lambda _, costs, state, step: (costs, step.shocks[0])}, "Mine.update.*out of bounds"),
        ({"hazard_rate": lambda _, state, step: jnp.ones(2)}, "Mine.hazard_rate.*shape"),
    ],
)
def test_slips_that_show_before_the_first_step(members, message):
    with refused(message):
        RAMP.attach(feedback(**members)).simulate()
