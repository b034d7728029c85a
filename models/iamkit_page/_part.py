"""What all parts share: defaults and distributions that come from the published triangles."""

from operator import attrgetter
from typing import Any, ClassVar

import attrs
import numpy as np

from iamkit import Component, IamkitError, Independent, field
from iamkit_page._inputs import INPUTS, REGIONS, YEARS, Values

_LAYOUTS = {
    (len(REGIONS),): f"one value for each of {', '.join(REGIONS)}",
    (len(YEARS), len(REGIONS)): "a row for each date and a column for each region",
}


def triangles(section: str) -> dict[str, np.ndarray]:
    """Return the least, likeliest and greatest value of each parameter under a dotted path."""
    return {
        path.removeprefix(f"{section}."): np.array(corners)
        for path, corners in INPUTS["triangles"].items()
        if path.startswith(f"{section}.")
    }


def means(section: str) -> Values:
    """Return the values of the deterministic run, which are the means and not the modes."""
    return {name: corners.sum(axis=0) / 3 for name, corners in triangles(section).items()}


def check_shapes(part: Component, published: Any, path: str) -> None:
    """Refuse an array whose shape is not that of the published one."""
    for attribute in attrs.fields(type(published)):
        own, usual, where = (
            getattr(part, attribute.name),
            getattr(published, attribute.name),
            f"{path}.{attribute.name}",
        )
        if isinstance(usual, Component):
            check_shapes(own, usual, where)
        elif np.shape(own) != np.shape(usual):
            raise IamkitError(f"{where} has the shape {np.shape(own)}. Give {_LAYOUTS[usual.shape]}: {usual.shape}.")


def regional(default: Any = attrs.NOTHING, *, doc: str, **options: Any) -> Any:
    return field(default, array=True, doc=f"{doc} By region.", **options)


def relative(default: np.ndarray, *, doc: str, **limits: float) -> Any:
    return regional(default, unit="1", doc=f"A factor on {doc}.", **limits)


def _law(low: Any, mode: Any, high: Any) -> Any:
    from scipy import stats

    if np.ndim(low):
        return Independent([_law(*corners) for corners in zip(low, mode, high, strict=True)])
    return stats.triang((mode - low) / (high - low), low, high - low) if high > low else mode


class Part(Component):
    """A part whose uncertain parameters are published under the path `section`."""

    section: ClassVar[str]

    def distributions(self, path: str = "model") -> dict[Any, Any]:
        """Return the published triangular distributions. A parameter that you have changed keeps its value."""
        published = means(self.section)
        return super().distributions(path) | {
            f"{path}.{name}": _law(*corners)
            for name, corners in triangles(self.section).items()
            if np.array_equal(attrgetter(name)(self), published[name])
        }
