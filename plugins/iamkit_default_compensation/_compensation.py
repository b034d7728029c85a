"""The default-compensation plug-in."""

import warnings
from typing import Any, ClassVar

import attrs
import jax
import jax.numpy as jnp

from iamkit import CostTransformation, IamkitError, IamkitWarning, Setting, Step, field


@attrs.frozen
class DefaultCompensation(CostTransformation):
    """Adds a surcharge to damage that is too large for the economy to bear.

    Multiplies a large cost C by DC(x) ≥ 1, and books the surcharge C (DC(x) − 1) as `compensation_cost`.

    x is C per unit of GDP, or C relative to the numéraire (in trillions of the first year). The shapes are:

    - `"excess"`: only the part above the threshold is multiplied, DC = 1 + (factor − 1) max(x − threshold, 0)/x.
    - `"step"`: all of it is, DC = factor above the threshold.
    - a function from x to DC, in `jax.numpy`. It takes the place of threshold, factor and smoothing.

    The corner and the step are smoothed, so that welfare has a gradient. `basis="total"` sums all
    streams as they reach this plug-in, so attach funding first to count repayments.

    On a hot path the surcharge can exceed all output. The path then fails, and the optimum is held
    back by the single worst path of the sample; a `ceiling` prevents both.
    """

    added_streams: ClassVar[tuple[str, ...]] = ("compensation_cost",)

    threshold: float = field(0.03, unit="that of x", ge=0, doc="Where the surcharge starts; 0.03 is 3 % of GDP.")
    factor: float = field(10.0, unit="1", ge=1, doc="The multiplier; 1 changes nothing, 1.1 adds 10 %.")
    basis: str = field("damage", choices=("damage", "total"), doc="The cost C: damage, or the sum of all streams.")
    shape: Any = field("excess", doc='"excess", "step" or a function.')
    normalization: str = field("gdp", choices=("gdp", "numeraire"), doc="What C is divided by.")
    smoothing: float = field(1e-4, unit="that of x", gt=0, doc="The width of the corner or step.")
    ceiling: float | None = field(None, unit="1", gt=0, le=1, doc="The greatest surcharge, as a share of GDP.")
    stream: str = field("damage_cost", kind=str, kw_only=True, doc='The stream that `basis="damage"` takes for damage.')

    def __attrs_post_init__(self) -> None:
        if callable(self.shape):
            for name in ("threshold", "factor", "smoothing"):
                if self._changed(name):
                    raise IamkitError(f"DefaultCompensation has no use for `{name}` with your own shape. Leave it out.")
        elif self.shape not in ("excess", "step"):
            raise IamkitError.unknown("option", self.shape, ["excess", "step"], "DefaultCompensation.shape")
        if self.normalization == "gdp" and self.threshold >= 1:
            raise IamkitError(f"DefaultCompensation.threshold is {self.threshold:g} times GDP. Write 3 % as 0.03.")
        if self.basis == "total":
            self._warn_if_changed('basis="total"', "stream")
        if self.factor == 1:
            self._warn_if_changed("factor=1", "threshold", "smoothing", "ceiling", "normalization")

    def _changed(self, name: str) -> bool:
        return bool(getattr(self, name) != attrs.fields_dict(DefaultCompensation)[name].default)

    def _warn_if_changed(self, cause: str, *names: str) -> None:
        if idle := ", ".join(filter(self._changed, names)):
            warnings.warn(f"DefaultCompensation: {cause} leaves {idle} without effect.", IamkitWarning, stacklevel=4)

    def check(self, setting: Setting) -> None:
        if self.basis == "damage" and self.stream not in setting.cost_streams:
            raise IamkitError(
                f"it needs {self.stream}, but the streams are {', '.join(setting.cost_streams)}. "
                'Name one with `stream=`, or use basis="total".'
            )

    def further_starts(self, setting: Setting) -> list[dict[str, float]]:
        """Once a cost is past a step or at the ceiling, more of it is cheap, so there are optima on either side."""
        if callable(self.shape) or self.factor == 1 or (self.shape == "excess" and self.ceiling is None):
            return []
        # Without the surcharge the cost runs free. A steep one stops it at the threshold, and a wide one well below.
        steep = {"factor": max(self.factor, 10.0)} | ({"ceiling": 0.5} if self.ceiling else {})
        return [{"factor": 1.0}, steep, steep | {"smoothing": max(self.smoothing, self.threshold / 10)}]

    def update(self, costs: dict[str, Any], state: Any, step: Step) -> tuple[dict[str, Any], Any]:
        cost = costs[self.stream] if self.basis == "damage" else sum(costs.values())
        unit = step.gross_output if self.normalization == "gdp" else 1 / step.discount_factor
        above = (cost / unit - self.threshold) / self.smoothing
        if callable(self.shape):
            surcharge = cost * (self.shape(cost / unit) - 1)
        elif self.shape == "step":
            surcharge = (self.factor - 1) * cost * jax.nn.sigmoid(above)
        else:
            surcharge = (self.factor - 1) * self.smoothing * unit * jax.nn.softplus(above)
        if self.ceiling is not None:
            surcharge = jnp.minimum(surcharge, self.ceiling * step.gross_output)
        return costs | {"compensation_cost": costs["compensation_cost"] + surcharge}, state
