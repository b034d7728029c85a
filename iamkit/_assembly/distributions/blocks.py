"""The uncertain parameters of an assembly, sorted into factors that are independent of each other."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.dependence import Copula, JointMember, TableRows
from iamkit._assembly.distributions.marginal import Independent, entries, is_distribution, quantiles, width
from iamkit._basics.component import is_number, is_static, lookup
from iamkit._basics.errors import IamkitError
from iamkit._contract.plugin import Metric


def is_uncertain(value: object) -> bool:
    return isinstance(value, Independent | JointMember) or is_distribution(value)


@attrs.frozen(eq=False)
class IndependentBlock:
    """One parameter, or several that a `source` ties together, with the law and the shape of each."""

    source: TableRows | Copula | None
    laws: dict[str, Any] = attrs.Factory(dict)
    shapes: dict[str, tuple[int, ...]] = attrs.Factory(dict)
    columns: list[int] = attrs.Factory(list)

    @property
    def width(self) -> int:
        """The number of shares that one draw takes."""
        if isinstance(self.source, TableRows):
            return 1
        return sum(width(law, self.shapes[path]) for path, law in self.laws.items())

    def draw(self, shares: np.ndarray, in_order: bool = False) -> dict[str, np.ndarray]:
        """Return each parameter's value for each row of shares."""
        if isinstance(self.source, TableRows):
            rows = self.source.pick(shares[:, 0], in_order)
            return {path: _spread(values[rows], self.shapes[path]) for path, values in self.laws.items()}
        if self.source:
            shares = self.source.mix(shares, self.columns)
        draws, start = {}, 0
        for path, law in self.laws.items():
            end = start + width(law, self.shapes[path])
            draws[path], start = quantiles(law, shares[:, start:end], self.shapes[path]), end
        return draws


def _spread(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.ndim > 1:
        return values
    return np.broadcast_to(values.reshape(-1, *(1,) * len(shape)), (len(values), *shape))


def independent_blocks(assembly: Assembly) -> list[IndependentBlock]:
    """Return the factors in the alphabetical order of their first paths, which is that of their shares."""
    shapes = {path: np.shape(value) for path, *_, value in assembly.fields() if path in assembly.uncertain}
    found: dict[object, IndependentBlock] = {}
    for path, given in sorted(assembly.uncertain.items()):
        law = given
        if hasattr(law, "xk") and np.ndim(law.xk) == 1:  # a discrete law by its values is a table of one column
            law = JointMember(TableRows.weighted(len(law.xk), law.pk), np.array(law.xk, dtype=float))
        source = law.source if isinstance(law, JointMember) else None
        factor = found.setdefault(source or path, IndependentBlock(source))
        factor.laws[path], factor.shapes[path] = law.law if source else law, shapes[path]
        factor.columns.extend(law.columns if source else ())
    return list(found.values())


def own_shape(law: Any) -> tuple[int, ...] | None:
    """Return the shape that a law states by listing entries, if it does."""
    if isinstance(law, JointMember):
        return law.law.shape[1:] or None if isinstance(law.source, TableRows) else own_shape(law.law)
    return entries(law).shape or None if isinstance(law, Independent) else None


def typical_value(law: Any, shape: tuple[int, ...], share: float = 0.5) -> np.ndarray:
    """Return a value that the law can give: a quantile, or a row of its table."""
    if not isinstance(law, JointMember):
        return quantiles(law, np.full((1, width(law, shape)), share), shape)[0]
    if isinstance(law.source, Copula):
        return typical_value(law.law, shape, share)
    return _spread(law.law[attrs.evolve(law.source, evenly=False).pick(np.full(1, share), False)], shape)[0]


def checked_median(path: str, law: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        if (median := typical_value(law, shape)).shape == shape and np.isfinite(median).all():
            return median
    except (TypeError, ValueError):
        pass
    raise IamkitError(
        f"The distribution for {path} has no finite median of shape {shape}. "
        "Give a SciPy distribution with valid parameters, such as scipy.stats.norm(3.1, 0.5)."
    )


def check_uncertain(assembly: Assembly) -> None:
    if not assembly.uncertain:
        return
    declared: dict[str, Any] = {path: rest for path, *rest in assembly.fields()}
    judges = assembly.places("objective") + assembly.places("constraints")
    judges += [
        at for at in assembly.places("metrics") if type(lookup(assembly.parts, at)).combine is not Metric.combine
    ]
    for path, law in assembly.uncertain.items():
        if path not in declared:
            raise IamkitError(f"{path} has a distribution but was replaced. Give it a number first.")
        location, attribute, value = declared[path]
        if any(location[: len(place)] == place for place in judges):
            raise IamkitError(
                f"{path} applies to all paths together, so it cannot differ between them. Use `iamkit.sweep`."
            )
        if is_static(attribute, value) or not is_number(value):
            raise IamkitError(
                f"{path} cannot take a distribution: it is unset, is not a number or sets the size of arrays. "
                "Give it a number first, or vary it with `iamkit.sweep`."
            )
        checked_median(path, law, np.shape(value))
