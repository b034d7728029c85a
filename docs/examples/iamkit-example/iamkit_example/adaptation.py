from typing import Any, ClassVar

import attrs

import iamkit


@attrs.frozen
class Adaptation(iamkit.Feedback):
    """Lets the world pay for protection that avoids part of the damage.

    Adds the control `protection`, the share of damage that is avoided. It costs `cost` · protection² of output.
    """

    added_streams: ClassVar[tuple[str, ...]] = ("protection_cost",)

    cost: float = iamkit.field(0.05, unit="1", gt=0, lt=1, doc="The share of output that full protection costs.")

    def check(self, setting: iamkit.Setting) -> None:
        if "damage_cost" not in setting.incurred_streams:
            raise iamkit.IamkitError("it lowers `damage_cost`. Add that to the model's `cost_streams`.")

    def controls(self, grid: iamkit.TimeGrid) -> dict[str, iamkit.Control]:
        return {"protection": iamkit.Control(domain=(0, 1), lower=0, upper=1, start=0)}

    def variables(self, setting: iamkit.Setting) -> dict[str, iamkit.Variable]:
        return {"protection": iamkit.Variable("1", "Share of damage that is avoided")}

    def update(self, costs: dict[str, Any], state: Any, step: iamkit.Step) -> tuple[dict[str, Any], Any]:
        protection = step.known["protection"]
        costs["damage_cost"] *= 1 - protection
        costs["protection_cost"] += self.cost * protection**2 * step.gross_output
        return costs, state
