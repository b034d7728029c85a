"""Direct air capture."""

import attrs
import jax

from iamkit import Control, Feedback, Setting, Step, TimeGrid, Variable, field

_TRILLIONS = 1e-3  # in a gigatonne at one unit of money a tonne


@attrs.frozen
class AirCapture(Feedback):
    """Lets the world pay to take CO2 out of the air.

    Adds the control `air_capture`: the world takes r GtCO2 a year from the air.

    The marginal cost is unit_cost + slope · r, so `air_capture_cost` is unit_cost · r + slope · r² / 2.
    Regions share it in proportion to their gross output. The defaults are illustrative.
    """

    levers = ("emissions",)
    added_streams = ("air_capture_cost",)

    unit_cost: float = field(150, unit="USD/tCO2", ge=0, doc="The cost of the first tonne.")
    slope: float = field(10, unit="USD/tCO2/(GtCO2/yr)", ge=0, doc="The rise of the marginal cost with r.")
    capacity: float = field(40, unit="GtCO2/yr", ge=0, doc="The most that can be captured.")

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        return {"air_capture": Control(domain=(0, self.capacity), lower=0, upper=self.capacity, start=0)}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"air_capture": Variable("GtCO2/yr", "Air capture")}

    def pull(self, state: None, step: Step) -> tuple[dict[str, jax.Array], None]:
        return {"emissions": -step.known["air_capture"]}, state

    def update(self, costs: dict[str, jax.Array], state: None, step: Step) -> tuple[dict[str, jax.Array], None]:
        captured = step.known["air_capture"]
        cost = _TRILLIONS * captured * (self.unit_cost + self.slope * captured / 2)
        costs["air_capture_cost"] += cost * step.gross_output / step.gross_output.sum()
        return costs, state
