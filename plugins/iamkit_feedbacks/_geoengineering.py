"""Solar geoengineering."""

import attrs
import jax

from iamkit import Control, Feedback, Setting, Step, TimeGrid, Variable, field


@attrs.frozen
class Geoengineering(Feedback):
    """Lets the world pay to cool the planet by reflecting sunlight.

    Adds the control `geoengineering`: the world lowers radiative forcing by g W/m².

    Deployment and side effects take cost · g² of each region's gross output, as `geoengineering_cost`.
    The defaults are illustrative.
    """

    levers = ("forcing",)
    added_streams = ("geoengineering_cost",)

    cost: float = field(0.01, unit="1", ge=0, doc="The share of output that 1 W/m² costs.")
    capacity: float = field(4, unit="W/m2", ge=0, doc="The most forcing that can be offset.")

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        return {"geoengineering": Control(domain=(0, self.capacity), lower=0, upper=self.capacity, start=0)}

    def variables(self, setting: Setting) -> dict[str, Variable]:
        return {"geoengineering": Variable("W/m2", "Forcing offset by solar geoengineering")}

    def pull(self, state: None, step: Step) -> tuple[dict[str, jax.Array], None]:
        return {"forcing": -step.known["geoengineering"]}, state

    def update(self, costs: dict[str, jax.Array], state: None, step: Step) -> tuple[dict[str, jax.Array], None]:
        costs["geoengineering_cost"] += self.cost * step.known["geoengineering"] ** 2 * step.gross_output
        return costs, state
