"""The scenario that all cases start from, and what it can do."""

import attrs
import numpy as np

import iamkit
from iamkit import IamkitError, Model, Policy, Scenario
from iamkit_default_compensation import DefaultCompensation
from iamkit_equity import CohortBurden, CostShares
from iamkit_funding import AbatementFunding

CONTROL = "abatement_rate"
LOAN_TERM = 60
_ATTACHED_LATER = (iamkit.Discounting, AbatementFunding, DefaultCompensation, CohortBurden, CostShares)


@attrs.frozen
class Basis:
    """A scenario in which the study has only abatement left to set, if that.

    Attributes:
        scenario: The scenario.
        chooses: Whether abatement is a control that is open to choice. If not, the scenario is a fixed pathway.
        held: The other controls that are held at the scenario's own optimum.
    """

    scenario: Scenario
    chooses: bool
    held: tuple[str, ...] = ()

    @property
    def last_shown(self) -> float:
        """At most 300 years, and never the last: there abatement stops paying and loans fall due together."""
        first, last = self.scenario.grid.years[[0, -1]].tolist()
        return float(min(first + 300, max(last - LOAN_TERM, (first + last) / 2)))

    @property
    def last_published(self) -> float:
        """The last year of the runs behind a pathway, after which its numbers are an extension."""
        return float(getattr(getattr(self.scenario.model, "runs", None), "last_year", np.inf))

    @property
    def is_extended(self) -> bool:
        return bool(self.last_published < self.scenario.grid.years[-1])

    @property
    def has_jumps(self) -> bool:
        return any(part.has_jumps for part in (self.scenario.model, *self.scenario.plugins))

    def date_after(self, years: float) -> float | None:
        """Return the date of the grid so many years after its start, give or take a tenth, if it is shown."""
        grid = self.scenario.grid
        step = np.abs(grid.times - years).argmin()
        fits = abs(grid.times[step] - years) <= years / 10 + 1e-9 and grid.years[step] <= self.last_shown
        return float(grid.years[step]) if fits else None


def is_free(policy: Policy) -> bool:
    return type(policy).free_parameters is not Policy.free_parameters


def basis_of(given: Model | Scenario) -> Basis:
    """Keep the grid, the curve and all that is attached, and hold the open controls but abatement at their optimum."""
    scenario = given if isinstance(given, Scenario) else Scenario(given)
    attached = scenario.plugins
    for plugin in attached:
        sets_abatement = isinstance(plugin, Policy) and plugin.control == CONTROL and is_free(plugin)
        if sets_abatement or isinstance(plugin, _ATTACHED_LATER):
            name = type(plugin).__name__
            raise IamkitError(f"The study attaches its own in place of {name}. Pass `scenario.without({name})`.")
    scenario.attach(CostShares(), CohortBurden(last_birth_year=2200))  # a misfit shows before any solve
    if _is_random(scenario):
        raise IamkitError(
            "The study sets random rates against a certain world, but this scenario has uncertain parameters, "
            "shocks or events. Leave them out."
        )
    stated = {plugin.control for plugin in attached if isinstance(plugin, Policy)}
    unset = [policy.control for policy in scenario.policies if policy.control not in stated]
    if held := tuple(control for control in unset if control != CONTROL):
        optimum = scenario.optimize()
        scenario = scenario.attach(*(iamkit.Prescribed(control, optimum[control].values) for control in held))
    return Basis(scenario, CONTROL in unset, held)


def _is_random(scenario: Scenario) -> bool:
    """Only a feedback or a distribution can make it so, and other scenarios are spared the run that tells."""
    has_feedback = any(isinstance(plugin, iamkit.Feedback) for plugin in scenario.plugins)
    plain = Scenario(scenario.model, scenario.grid).attach(*scenario.plugins)
    return (has_feedback or plain != scenario) and "path" in scenario.simulate(paths=2).data.dims
