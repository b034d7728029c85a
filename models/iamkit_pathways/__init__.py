"""The published runs of other integrated assessment models, as a model."""

from iamkit_pathways._pairs import find_pairs
from iamkit_pathways._pathway import Pathway

__all__ = ["Pathway", "find_pairs"]
