"""The forms of uncertainty in a study file."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from iamkit._assembly.distributions.joint import Joint
from iamkit._assembly.distributions.marginal import Independent
from iamkit._files.disk import read_text
from iamkit._files.scipy_distributions import make_distribution
from iamkit._study.config.node import Node


@contextmanager
def building(node: Node) -> Iterator[None]:
    """Give every error its place in the file, also those that absurd values cause."""
    try:
        with node.located():
            yield
    except (RecursionError, OverflowError, MemoryError):
        raise node.error("this is too large or too deeply nested. Give ordinary numbers, lists and tables.") from None


def states_a_distribution(value: Any) -> bool:
    if isinstance(value, dict):
        return "distribution" in value or any(map(states_a_distribution, value.values()))
    return isinstance(value, list) and any(map(states_a_distribution, value))


def law(node: Node) -> Any:
    """Build a distribution, or a list or a table by region of distributions and numbers."""
    if isinstance(node.value, list):
        return [law(item) for item in node.items()]
    if not isinstance(node.value, dict):
        return node.value
    with building(node):
        if "distribution" in node.value:
            options = {key: item for key, item in node.value.items() if key != "distribution"}
            return make_distribution(node.child("distribution").of(str), (), options)
        if "independent" in node.value:
            return Independent(law(node.table(["independent"])["independent"]))
        return {key: law(item) for key, item in node.table().items()}


def joint(node: Node, dotted: Callable[[Node], dict[str, Node]]) -> Joint:
    """Build from `joint = "draws.csv"`, or from `joint = {path = distribution, ...}` with a `correlation`."""
    given = node.table(["joint", "weights", "correlation"])
    source = given.pop("joint")
    with building(node):
        if isinstance(source.value, str):
            parameters = _draws(source)
        else:
            parameters = {path: law(item) for path, item in dotted(source).items()}
        return Joint(parameters, **{key: item.value for key, item in given.items()})


def _draws(node: Node) -> Any:
    import pandas as pd

    text = read_text(node.file.parent / node.value)
    try:
        # The header is read as a row, so that pandas neither renames a repeated name nor takes a column for an index.
        cells = pd.read_csv(io.StringIO(text.removeprefix("\ufeff")), header=None, dtype=str, skipinitialspace=True)
        table = pd.DataFrame(cells.to_numpy()[1:], columns=[str(name).strip() for name in cells.iloc[0]])
        # pandas writes its index as a first column without a name.
        return table.iloc[:, int(pd.isna(cells.iat[0, 0])) :].astype(float)
    except ValueError as error:
        raise node.error(
            f"{node.value} is not a table of draws ({str(error).strip()}). Give a CSV file with commas, "
            "dotted paths in its first row and numbers below."
        ) from None
