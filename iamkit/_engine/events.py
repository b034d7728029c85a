"""Shocks and events on one path.

A sampled event falls where the cumulative hazard passes the path's own exponential draw. Its date has no derivative,
so a change of policy acts through the likelihood ratio r of the path's history (Glynn 1990): the mean of r·X is the
mean under the new policy. With X₀ the same path without events, X + (r − 1)(X − X₀) has that mean too, and far less
noise, since all that the events do not touch cancels.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iamkit._basics.types import Scalar


class FeedbackDraws(NamedTuple):
    """One path's draws for the feedbacks. An event falls by its threshold or by its date, whichever is first.

    Attributes:
        shocks: For each feedback, its normal draws by step, or None.
        thresholds: For each event, the cumulative hazard at which it falls.
        dates: For each event, the number of the step in which it falls.
    """

    shocks: tuple[jax.Array | None, ...]
    thresholds: jax.Array
    dates: jax.Array

    def with_event_dates(self, dates: jax.Array | float) -> FeedbackDraws:
        """Return the same shocks with events at fixed dates. Infinity is never."""
        return FeedbackDraws(
            self.shocks, jnp.full_like(self.thresholds, jnp.inf), jnp.broadcast_to(dates, self.dates.shape)
        )


class Events(NamedTuple):
    """For each event, whether it has happened (1 or 0), and its cumulative hazard so far (the exposure)."""

    happened: jax.Array
    exposure: jax.Array

    def after(self, exposure: jax.Array, index: Scalar, feedback_draws: FeedbackDraws) -> Events:
        """Advance by one step's hazard × time. A negative hazard has no meaning, and fails the path."""
        total = self.exposure + jnp.where(exposure < 0, jnp.nan, exposure)
        due = (total > feedback_draws.thresholds) | (index >= feedback_draws.dates)
        return Events(jnp.maximum(self.happened, due), total)


def dates_and_probability(happened: jax.Array, exposure: jax.Array) -> tuple[jax.Array, Scalar]:
    """Return the step in which each event falls, and the probability of that whole history.

    Both arguments go by step and event, and `exposure` is each step's hazard × time. An event that never falls
    gets the number of steps as its date.
    """
    falls = jnp.diff(happened, axis=0, prepend=0.0)
    survival = jnp.exp(-(exposure * (1 - happened)).sum(axis=0))
    ending = (falls * -jnp.expm1(-exposure)).sum(axis=0) + (1 - happened[-1])
    valid = jnp.where((exposure < 0).any(), jnp.nan, 1.0)
    return (1 - happened).sum(axis=0), valid * jnp.prod(survival * ending)


def likelihood_ratio(probability: jax.Array, reference: jax.Array) -> jax.Array:
    """Return `probability / reference`, or 1 for a history that cannot happen and so carries no weight."""
    possible = reference > 1e-150
    return jnp.where(possible, probability / jnp.where(possible, reference, 1), 1)
