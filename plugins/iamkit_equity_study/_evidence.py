"""How a measurement becomes a verdict."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from iamkit_equity_study._findings import Findings, NotApplicable, Undecided

NOT_APPLICABLE = "not applicable"
UNDECIDED = "undecided"
STANDARD_ERRORS = 2
_FEWEST_PATHS = 100
_RESAMPLES = 200


class Evidence(NamedTuple):
    """The numbers in words, how far they are on the claim's side of its test, and the standard error of that."""

    measured: str
    margin: Any
    error: float = 0.0


@attrs.frozen
class Claim:
    """A statement of the paper, its test in words, and the function that measures it."""

    text: str
    test: str
    measure: Callable[[Findings], Evidence]

    def judge(self, findings: Findings) -> tuple[str, bool | str, str]:
        """Return what was measured, the verdict and its reason."""
        try:
            measured, margin, error = self.measure(findings)
        except NotApplicable as reason:
            return "–", UNDECIDED if isinstance(reason, Undecided) else NOT_APPLICABLE, str(reason)
        if not np.isfinite([margin := float(margin), error]).all():
            return "–", NOT_APPLICABLE, "A number that the test needs is not finite."
        if abs(margin) < STANDARD_ERRORS * error:
            return measured, UNDECIDED, "The outcome of the test is within sampling error. Use more paths."
        clear = f", by more than {STANDARD_ERRORS} standard errors" * bool(error)
        return measured, margin > 0, f"The test is {'met' if margin > 0 else 'missed'}{clear}."


def percent(*values: Any, joint: str = ", ") -> str:
    return joint.join(f"{100 * float(value):z.2f}" for value in values) + " %"


def sample(findings: Findings, case: str, name: str) -> np.ndarray:
    findings.need(case)
    if len(values := findings.samples[case][name].values) < _FEWEST_PATHS:
        raise Undecided(f"{len(values)} paths are too few to tell the sampling error. Use {_FEWEST_PATHS} or more.")
    return values


def sampled(measured: str, margin: Callable[..., Any], *samples: np.ndarray) -> Evidence:
    """Return a margin with its bootstrap error (Efron 1979). Cases share their draws, so all are resampled alike."""
    count, random = len(samples[0]), np.random.default_rng(0)
    picks = (random.integers(count, size=count) for _ in range(_RESAMPLES))
    again = [margin(*(values[pick] for values in samples)) for pick in picks]
    return Evidence(measured, margin(*samples), float(np.std(again)))
