"""What plug-ins read by name in `step.known`: the latest value that the result reports for each variable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import jax
import jax.numpy as jnp

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.types import Values
from iamkit._contract.model import Variable
from iamkit._contract.setting import Setting


class Known(dict[str, jax.Array]):
    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`step.known` has no {name!r}, since the class does not list it in `reads`")


class NotYetKnown(dict[str, jax.Array]):
    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`observe` comes before `step.known` is filled, so keep {name!r} in the state")


def world(values: Mapping[str, jax.Array], name: str, variable: Variable, dims: int) -> jax.Array:
    """Return the sum over regions, or else the mean weighted by output. `dims` counts the axes but `region`."""
    if jnp.ndim(values[name]) == dims:
        return values[name]
    if variable.additive:
        return values[name].sum(-1)
    return (values[name] * values["gross_output"]).sum(-1) / values["gross_output"].sum(-1)


class KnownValues:
    """What the plug-ins of one assembly read.

    Attributes:
        parameters: The values of the parameters that they read, by dotted path.
        names: The variables that they read.
        settled: Those of the model's variables among them that no choice of their own step can move.
    """

    def __init__(self, assembly: Assembly, setting: Setting) -> None:
        read = {name for plugin in assembly.plugins() for name in plugin.reads}
        self.parameters = {path: x for path, *_, x in assembly.fields() if path in read} if read else {}
        self.names = read - self.parameters.keys()
        self._variables = scenario_variables(assembly, setting) if self.names else {}
        if assembly.model.regions and (self.names or assembly.all("feedback")):
            self.names.add("gross_output")  # it weighs the regions
        self.settled: set[str] = set()

    def settle(self, first: Values, unmoved: set[str]) -> Values:
        """Note which variables are settled, and return first values for the others, which each step must carry."""
        read = {name if name in first else name.removeprefix("world_") for name in self.names}
        self.settled = read & unmoved
        return {name: jnp.asarray(first[name], float) for name in sorted(read - unmoved)}

    def pick(self, latest: Values, names: Iterable[str]) -> Known:
        """Return the named values, of which some may be world totals."""
        picked = Known()
        for name in names:
            own = name.removeprefix("world_")
            picked[name] = latest[name] if name in latest else world(latest, own, self._variables[own], 0)
        return picked
