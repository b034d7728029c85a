"""Puts what a user gave into the model's own units and order of regions."""

from collections.abc import Mapping

from iamkit._basics.component import Component
from iamkit._contract.model import Variable


def in_model_terms(parts: dict[str, Component], variables: Mapping[str, Variable]) -> dict[str, Component]:
    return parts


def conversions(parts: Mapping[str, Component]) -> str:
    return ""
