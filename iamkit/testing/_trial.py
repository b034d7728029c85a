"""What all checks share: the subject in its scenario, one path of it, and warnings as failures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._basics.warnings import collect_warnings
from iamkit._contract.plugin import Constraint, Objective
from iamkit._engine.events import FeedbackDraws
from iamkit._engine.loop import Perturbations
from iamkit._engine.path import PathRun
from iamkit._engine.rates import random_rates


class Trial:
    """A scenario in which one model or plug-in, the subject, is being checked.

    Attributes:
        assembly: The scenario.
        key: The start of the subject's parameter paths.
        name: The name of its class.
        noise: The draws of the rate process for two paths.
    """

    def __init__(self, assembly: Assembly, key: str) -> None:
        self.assembly, self.key, self.name = assembly, key, type(assembly.parts[key]).__name__
        process = assembly.plugin_for("discounting")
        size = process.noise_size() if process else 1
        self.noise = np.random.default_rng(0).standard_normal((2, len(assembly.grid), size))


def example_feedback_draws(assembly: Assembly) -> FeedbackDraws:
    """Return fixed shocks, with every event in the middle of the grid."""
    steps, generator = len(assembly.grid), np.random.default_rng(1)
    shocks = [generator.standard_normal((steps, each.shocks)) for each in assembly.plugins_for("feedback")]
    never = jnp.full(len(assembly.event_locations()), jnp.inf)
    return FeedbackDraws(tuple(map(jnp.asarray, shocks)), never, never).with_event_dates(float(steps // 2))


def one_path(assembly: Assembly, noise: jax.Array, pulses: Values | None = None) -> Values:
    """Return every variable of one path, and what objectives and constraints make of them."""
    rates = random_rates(assembly, noise) if assembly.plugin_for("discounting") else None
    values = PathRun(
        assembly,
        rates,
        perturbations=Perturbations(pulses=pulses or {}),
        feedback_draws=example_feedback_draws(assembly),
    ).all_variables()
    judged = {name: jnp.stack([array, 1.01 * array]) for name, array in values.items()}
    for plugin in assembly.plugins():
        if isinstance(plugin, Objective):
            values["objective"] = plugin.aggregate(judged["welfare"])
        if isinstance(plugin, Constraint):
            excess = plugin.excess(judged[plugin.variable], assembly.setting())
            values[f"excess of {plugin.variable}"] = jnp.where(excess == -jnp.inf, 0, excess)
    return values


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence what a user is told about a scenario's settings. That says nothing about the author's code."""
    with collect_warnings():
        yield


@contextmanager
def warnings_as_failures() -> Iterator[None]:
    """Fail where the kernel would only warn. Its guards speak while tracing, so trace a new function in here."""
    with collect_warnings() as collected:
        yield
    if collected:
        raise IamkitError(str(collected[0].message))
