"""The published runs of other integrated assessment models, as a model."""

from iamkit_pathways._pairs import find_pairs
from iamkit_pathways._pathway import Pathway
from iamkit_pathways._runs import Runs

__all__ = ["Pathway", "Runs", "find_pairs"]
