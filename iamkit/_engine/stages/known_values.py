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
    """`step.known`, with an error that says why a name is missing."""

    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`step.known` has no {name!r}, since the class does not list it in `reads`")


class NotYetKnown(dict[str, jax.Array]):
    """The empty `step.known` of a feedback's `observe`."""

    def __missing__(self, name: str) -> jax.Array:
        raise LookupError(f"`observe` comes before `step.known` is filled, so keep {name!r} in the state")


def world_value(values: Mapping[str, jax.Array], name: str, variable: Variable, world_ndim: int) -> jax.Array:
    """Return a variable's sum over regions if it is additive, and otherwise its mean weighted by gross output.

    `world_ndim` is the number of its axes other than `region`. A value that has no more than these is returned as is.
    """
    if jnp.ndim(values[name]) == world_ndim:
        return values[name]
    if variable.additive:
        return values[name].sum(-1)
    return (values[name] * values["gross_output"]).sum(-1) / values["gross_output"].sum(-1)


class KnownValues:
    """The parameters and variables that the plug-ins of one assembly list in `reads`.

    Attributes:
        parameters: The values of the parameters that they read, by dotted path.
        names: The variables that they read.
        predetermined: The model's variables among these that do not depend on the controls and levers of their own
            step. They can be read at the start of that step. `split_predetermined` fills this set.
    """

    def __init__(self, assembly: Assembly, setting: Setting) -> None:
        read = {name for plugin in assembly.plugins() for name in plugin.reads}
        self.parameters: Values = {}
        if read:
            self.parameters = {path: value for path, _, _, value in assembly.fields() if path in read}
        self.names = read - self.parameters.keys()
        self._variables = scenario_variables(assembly, setting) if self.names else {}
        if assembly.model.regions and (self.names or assembly.plugins_for("feedback")):
            self.names.add("gross_output")  # it weighs the regions
        self.predetermined: set[str] = set()

    def split_predetermined(self, first_values: Values, independent_of_choices: set[str]) -> Values:
        """Note which of `names` are predetermined. Return first values for the others, which the loop must carry."""
        read = {name if name in first_values else name.removeprefix("world_") for name in self.names}
        self.predetermined = read & independent_of_choices
        return {name: jnp.asarray(first_values[name], float) for name in sorted(read - independent_of_choices)}

    def pick(self, latest: Values, names: Iterable[str]) -> Known:
        """Return the named values. A name that starts with `world_` may be computed from the regional value."""
        picked = Known()
        for name in names:
            if name in latest:
                picked[name] = latest[name]
            else:
                regional_name = name.removeprefix("world_")
                picked[name] = world_value(latest, regional_name, self._variables[regional_name], world_ndim=0)
        return picked
