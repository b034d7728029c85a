"""Builds the distributions of uncertain parameters, marginal and joint, from their entries in a study file."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

from iamkit._assembly.distributions.joint import Joint
from iamkit._assembly.distributions.marginal import Independent
from iamkit._files.disk import read_text
from iamkit._files.scipy_distributions import make_distribution
from iamkit._study.config.node import Node

if TYPE_CHECKING:
    import pandas as pd


def states_a_distribution(value: object) -> bool:
    """Return whether a value of a study file has the key `distribution`, at any depth."""
    if isinstance(value, dict):
        return "distribution" in value or any(map(states_a_distribution, value.values()))
    return isinstance(value, list) and any(map(states_a_distribution, value))


def build_distribution(node: Node) -> object:
    """Build a distribution, or a list or a table by region of distributions and numbers."""
    if isinstance(node.value, list):
        return [build_distribution(element) for element in node.elements()]
    if not isinstance(node.value, dict):
        return node.value
    with node.building():
        if "distribution" in node.value:
            options = {key: item for key, item in node.value.items() if key != "distribution"}
            return make_distribution(node.child("distribution").expect(str), (), options)
        if "independent" in node.value:
            node.check_keys(["independent"])
            return Independent(build_distribution(node.child("independent")))
        return {key: build_distribution(entry) for key, entry in node.table().items()}


def build_joint(node: Node, by_dotted_path: Callable[[Node], dict[str, Node]]) -> Joint:
    """Build a joint distribution from `joint = "draws.csv"`, or from `joint = {path = distribution, ...}`.

    Args:
        node: The table with the key `joint`, and perhaps `weights` or `correlation`.
        by_dotted_path: The function that flattens nested tables into entries by dotted path.
    """
    entries = node.table(["joint", "weights", "correlation"])
    source = entries.pop("joint")
    options = {key: entry.value for key, entry in entries.items()}
    with node.building():
        if isinstance(source.value, str):
            return Joint(_read_draws(source), **options)
        marginals = {path: build_distribution(entry) for path, entry in by_dotted_path(source).items()}
        return Joint(marginals, **options)


def _read_draws(node: Node) -> pd.DataFrame:
    """Read the CSV file that a node names, which has a column for each parameter and a row for each draw."""
    import pandas as pd

    text = read_text(node.file.parent / node.value)
    try:
        # The header is read as a row, so that pandas neither renames a repeated name nor takes a column for an index.
        cells = pd.read_csv(io.StringIO(text.removeprefix("\ufeff")), header=None, dtype=str, skipinitialspace=True)
        table = pd.DataFrame(cells.to_numpy()[1:], columns=[str(name).strip() for name in cells.iloc[0]])
        if pd.isna(cells.iat[0, 0]):  # pandas writes its index as a first column without a name
            table = table.iloc[:, 1:]
        return table.astype(float)
    except ValueError as error:
        raise node.error(
            f"{node.value} is not a table of draws ({str(error).strip()}). Give a CSV file with commas, "
            "dotted paths in its first row and numbers below."
        ) from None
