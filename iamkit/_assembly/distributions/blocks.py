"""The uncertain parameters of an assembly, grouped into blocks that are statistically independent of each other."""

from __future__ import annotations

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.dependence import Copula, JointMember, TableRows
from iamkit._assembly.distributions.marginal import (
    Distribution,
    Independent,
    draw_from_uniforms,
    entries,
    is_distribution,
    uniforms_per_draw,
)
from iamkit._basics.component import Location, is_number, is_static, lookup
from iamkit._basics.errors import IamkitError
from iamkit._contract.plugin import Metric


def is_uncertain(value: object) -> bool:
    """Say whether a value is a distribution of any kind that a parameter can have."""
    return isinstance(value, Independent | JointMember) or is_distribution(value)


@attrs.frozen(eq=False)
class IndependentBlock:
    """One parameter, or several that depend on each other. It is independent of all other blocks.

    Attributes:
        source: What ties the parameters together, or None for a parameter that is drawn by itself.
        distributions: By dotted path, each parameter's marginal distribution or, in a table, its value in each row.
        shapes: By dotted path, each parameter's shape.
        columns: With a copula, the columns of its correlation matrix that belong to these parameters, in order.
    """

    source: TableRows | Copula | None
    distributions: dict[str, Distribution] = attrs.Factory(dict)
    shapes: dict[str, tuple[int, ...]] = attrs.Factory(dict)
    columns: list[int] = attrs.Factory(list)

    @property
    def uniforms_per_draw(self) -> int:
        """The number of uniforms that one draw of the block takes."""
        if isinstance(self.source, TableRows):
            return 1
        return sum(
            uniforms_per_draw(distribution, self.shapes[path]) for path, distribution in self.distributions.items()
        )

    def draw(self, uniforms: np.ndarray, in_order: bool = False) -> dict[str, np.ndarray]:
        """Return the draws of each parameter by dotted path, with paths on the first axis.

        Args:
            uniforms: Independent numbers between 0 and 1, with a row for each path and `uniforms_per_draw` columns.
            in_order: As in `TableRows.pick`.
        """
        if isinstance(self.source, TableRows):
            rows = self.source.pick(uniforms[:, 0], in_order)
            return {
                path: _broadcast_rows(values[rows], self.shapes[path]) for path, values in self.distributions.items()
            }
        if self.source:
            uniforms = self.source.correlate(uniforms, self.columns)
        draws = {}
        start = 0
        for path, distribution in self.distributions.items():
            end = start + uniforms_per_draw(distribution, self.shapes[path])
            draws[path] = draw_from_uniforms(distribution, uniforms[:, start:end], self.shapes[path])
            start = end
        return draws


def _broadcast_rows(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Where each row of a table holds a single number, repeat it over the parameter's shape."""
    if values.ndim > 1:
        return values
    return np.broadcast_to(values.reshape(-1, *(1,) * len(shape)), (len(values), *shape))


def independent_blocks(assembly: Assembly) -> list[IndependentBlock]:
    """Return the blocks in the alphabetical order of their first paths. They take their uniforms in that order."""
    shapes = {field.path: np.shape(field.value) for field in assembly.fields() if field.path in assembly.uncertain}
    blocks: dict[TableRows | Copula | str, IndependentBlock] = {}
    for path, given in sorted(assembly.uncertain.items()):
        distribution = _discrete_as_table(given)
        if isinstance(distribution, JointMember):
            block = blocks.setdefault(distribution.source, IndependentBlock(distribution.source))
            block.distributions[path] = distribution.law
            block.columns.extend(distribution.columns)
        else:
            block = blocks.setdefault(path, IndependentBlock(None))
            block.distributions[path] = distribution
        block.shapes[path] = shapes[path]
    return list(blocks.values())


def _discrete_as_table(distribution: Distribution) -> Distribution:
    """Turn `stats.rv_discrete(values=(xk, pk))` into a weighted table of one column. Return others as they are."""
    if hasattr(distribution, "xk") and np.ndim(distribution.xk) == 1:
        rows = TableRows.weighted(len(distribution.xk), distribution.pk)
        return JointMember(rows, np.array(distribution.xk, dtype=float))
    return distribution


def stated_shape(distribution: Distribution) -> tuple[int, ...] | None:
    """Return the shape of a draw if the distribution lists its entries, and None if it fits any shape."""
    if isinstance(distribution, Independent):
        return entries(distribution).shape or None
    if not isinstance(distribution, JointMember):
        return None
    if isinstance(distribution.source, TableRows):
        return distribution.law.shape[1:] or None
    return stated_shape(distribution.law)


def typical_value(distribution: Distribution, shape: tuple[int, ...], level: float = 0.5) -> np.ndarray:
    """Return a value that can be drawn: the quantile at `level`, or the row that lies that far through a table."""
    if not isinstance(distribution, JointMember):
        uniforms = np.full((1, uniforms_per_draw(distribution, shape)), level)
        return draw_from_uniforms(distribution, uniforms, shape)[0]
    if isinstance(distribution.source, Copula):
        return typical_value(distribution.law, shape, level)
    rows = attrs.evolve(distribution.source, evenly=False).pick(np.full(1, level), in_order=False)
    return _broadcast_rows(distribution.law[rows], shape)[0]


def checked_median(path: str, distribution: Distribution, shape: tuple[int, ...]) -> np.ndarray:
    """Return the median, or a table's middle row. Refuse a distribution that has no finite one of this shape."""
    try:
        median = typical_value(distribution, shape)
        if median.shape == shape and np.isfinite(median).all():
            return median
    except (TypeError, ValueError):
        pass
    raise IamkitError(
        f"The distribution for {path} has no finite median of shape {shape}. "
        "Give a SciPy distribution with valid parameters, such as scipy.stats.norm(3.1, 0.5)."
    )


def check_uncertain(assembly: Assembly) -> None:
    """Refuse an invalid distribution, and one for a parameter that cannot differ between paths."""
    if not assembly.uncertain:
        return
    fields = {field.path: field for field in assembly.fields()}
    across_paths = _plugins_across_paths(assembly)
    for path, distribution in assembly.uncertain.items():
        if path not in fields:
            raise IamkitError(f"{path} has a distribution but was replaced. Give it a number first.")
        field = fields[path]
        if any(field.location[: len(plugin_location)] == plugin_location for plugin_location in across_paths):
            raise IamkitError(
                f"{path} applies to all paths together, so it cannot differ between them. Use `iamkit.sweep`."
            )
        if is_static(field.attribute, field.value) or not is_number(field.value):
            raise IamkitError(
                f"{path} cannot take a distribution: it is unset, is not a number or sets the size of arrays. "
                "Give it a number first, or vary it with `iamkit.sweep`."
            )
        checked_median(path, distribution, np.shape(field.value))


def _plugins_across_paths(assembly: Assembly) -> list[Location]:
    """Locate the plug-ins that see all paths at once: the objective, constraints, and metrics that define `combine`."""
    locations = assembly.locations_for("objective") + assembly.locations_for("constraints")
    for location in assembly.locations_for("metrics"):
        if type(lookup(assembly.parts, location)).combine is not Metric.combine:
            locations.append(location)
    return locations
