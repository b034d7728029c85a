"""The workbook's known slips, all in this one place."""

from typing import Any

import attrs
import jax

from iamkit import Component, field
from iamkit_rice._calibration import REGIONS


@attrs.frozen(kw_only=True)
class WorkbookSlips(Component):
    """Four irregularities that look unintended but are part of the published numbers. Each can be turned off."""

    africa: bool = field(True, kind=bool, doc="Africa's population growth in decade 21 is 0.01 too low.")
    japan: bool = field(True, kind=bool, doc="Japan's productivity in 2045 grows at the rate of 2065.")
    eu: bool = field(True, kind=bool, doc="The EU's intensity correction also multiplies its first growth rate.")
    glaciers: bool = field(True, kind=bool, doc="After 2005 the glaciers' equilibrium temperature is read as 0.")

    def population_growth(self, growth: jax.Array) -> jax.Array:
        """Return growth out of each decade. The slip in decade 21 carries into the midpoint before it."""
        at = REGIONS.index("Africa")
        return growth.at[20, at].add(-0.01).at[19, at].add(-0.005) if self.africa else growth

    def productivity_growth(self, growth: jax.Array) -> jax.Array:
        """Return growth out of each decade."""
        at = REGIONS.index("Japan")
        return growth.at[3, at].set(growth[5, at]) if self.japan else growth

    def intensity_growth(self, growth: jax.Array, correction: Any) -> jax.Array:
        """Return growth out of each decade."""
        at = REGIONS.index("EU")
        return growth.at[0, at].multiply(correction[at]) if self.eu else growth

    def glacier_equilibrium(self, temperature: Any, index: Any) -> Any:
        """Return the temperature at which glaciers are stable."""
        return temperature * (index == 0) if self.glaciers else temperature
