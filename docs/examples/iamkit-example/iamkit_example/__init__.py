"""A third-party package for iamkit: one model, and one plug-in for each hook."""

from iamkit_example.adaptation import Adaptation
from iamkit_example.constraint import SpeedLimit
from iamkit_example.curve import GammaDiscounting
from iamkit_example.fund import ClimateFund
from iamkit_example.metric import EmittedSoFar
from iamkit_example.model import Golosov
from iamkit_example.objective import MeanDeviation
from iamkit_example.policy import SCurve
from iamkit_example.rates import RandomWalk

__all__ = [
    "Adaptation",
    "ClimateFund",
    "EmittedSoFar",
    "GammaDiscounting",
    "Golosov",
    "MeanDeviation",
    "RandomWalk",
    "SCurve",
    "SpeedLimit",
]
