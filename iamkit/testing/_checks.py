"""The two public checks. Each runs a list of the smaller checks in this package."""

from __future__ import annotations

import re

from iamkit._assembly.hooks import check_plugin_class
from iamkit._basics.errors import IamkitError
from iamkit._basics.grid import TimeGrid
from iamkit._contract.feedback import Feedback
from iamkit._contract.model import Model
from iamkit._contract.plugin import CostTransformation, Discounting, Metric, Plugin, Policy
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit._solver.problem import Box
from iamkit.testing._finite_differences import check_finite_differences
from iamkit.testing._fixtures import IdleStream, NoisyRates, SmallModel
from iamkit.testing._gradients import check_gradients
from iamkit.testing._levers import check_feedback_levers, check_model_levers
from iamkit.testing._martingales import check_martingales
from iamkit.testing._pulse_response import check_pulses
from iamkit.testing._regions import check_regions
from iamkit.testing._single_path import check_single_path
from iamkit.testing._trial import Trial, warnings_as_failures, without_warnings


def check_model(model: Model, grid: TimeGrid | None = None) -> None:
    """Check that a model keeps the contract of `Model`.

    Its values must have the right shapes and units, and its methods must be pure, give the same in a batch, and not
    depend on the future. Its derivatives must agree with finite differences, and each of its levers must act.

    Args:
        model: The model.
        grid: The time grid to check it on; by default, the model's own.

    Raises:
        IamkitError: At the first check that fails. The message says what to change.
    """
    with without_warnings():
        scenario = Scenario(model, grid)
        name = type(model).__name__
        if not re.search(r"\d{4}", model.currency):
            raise IamkitError(f'{name}.currency is {model.currency!r}. State the price year, as in "2010 USD".')
        if model.emissions_unit not in ("GtCO2", "GtC"):
            raise IamkitError.unknown("emissions_unit", model.emissions_unit, ["GtCO2", "GtC"], name)
        trial = Trial(assembly_of(scenario), "model")
        values = check_single_path(trial)
        check_gradients(trial)
        check_pulses(assembly_of(scenario.attach(IdleStream())), name)
        check_model_levers(trial.assembly, [lever for lever in model.levers if lever != "emissions"])
        check_finite_differences(trial, values)


def check_plugin(plugin: Plugin, scenario: Scenario | None = None) -> None:
    """Check that a plug-in keeps the contract of its base classes.

    Its values must have the right shapes and units, and its methods must be pure, give the same in a batch, and not
    depend on the future. Its derivatives must agree with finite differences.

    A feedback's levers must reach the run, and a rate process must match its curve. Any other plug-in must give the
    same world totals when a small economy is split into identical regions, unless its `check` refuses regions.

    Args:
        plugin: The plug-in.
        scenario: What to attach it to. By default, a small model on an uneven grid from 2020 to 2220.
            Random rates are added unless there are some.

    Raises:
        IamkitError: At the first check that fails. The message says what to change.
    """
    with without_warnings():
        scenario = scenario or Scenario(SmallModel())
        position = len(assembly_of(scenario, "check_plugin").attached) + 1  # the model comes first
        with warnings_as_failures():
            check_plugin_class(plugin)
        scenario = scenario.attach(plugin)
        if not assembly_of(scenario).plugin_for("discounting"):
            scenario = scenario.attach(NoisyRates())
        assembly = assembly_of(scenario)
        trial = Trial(assembly, list(assembly.parts)[position])
        values = check_single_path(trial)
        check_gradients(trial)
        if isinstance(plugin, Policy | Feedback | CostTransformation) and plugin.free_parameters(assembly.setting()):
            Box.of(assembly)  # raises if the free parameters are declared wrongly
        if isinstance(plugin, Feedback) and plugin.levers:
            check_feedback_levers(trial, plugin)
        if isinstance(plugin, Discounting):
            check_martingales(assembly, trial.name)
        if isinstance(plugin, Metric):
            scenario.simulate(paths=2)  # only a simulation calls `combine`
        check_finite_differences(trial, values)
        check_regions(trial, values)
