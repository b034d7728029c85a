"""The two parametric abatement policies of Fries and Quante (2025)."""

from iamkit_ramps._ramps import Ramp, RateLinkedRamp

__all__ = ["Ramp", "RateLinkedRamp"]
