"""A pair of published runs as a model."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

import iamkit
from iamkit import Control, IamkitError, IamkitWarning, Model, Step, TimeGrid, Variable, field
from iamkit_climate import Climate, Damage, Fair, InitialClimate, NordhausDamage
from iamkit_pathways._choices import USUAL_END, split_options
from iamkit_pathways._reading import read_pair
from iamkit_pathways._runs import Runs
from iamkit_pathways._source import open_sources
from iamkit_pathways._warming import Computed, Reported

Values = dict[str, Any]
_USUAL_SAVINGS = 0.25
_LONG_ENOUGH = 2200  # a social cost that ends earlier lacks much of the damage


@attrs.frozen(kw_only=True)
class Pathway(Model):
    """Another model's reference run and scenario, with a climate and damages. `from_iamc` makes one.

    Output Y is the reference's GDP. Consumption is the reference's, or (1 − s) Y, less all costs as paid.
    There are no controls, and costs do not slow growth.
    """

    runs: Runs = field(None, kind=Runs, doc="The published series.")
    end: int = field(USUAL_END, static=True, doc="The last year of the default grid.")
    climate: Climate | str = field(
        Fair(other_emissions="low"), doc='A climate part, or "reported" for the runs\' own warming.'
    )
    damage: Damage | None = field(NordhausDamage(), doc="The damage function, or `None` for no damage.")
    savings_rate: float | None = field(
        None, unit="1", ge=0, lt=1, doc="s. If `None`, the reference's consumption is used, or else s = 0.25."
    )
    elasticity: float = field(1.45, unit="1", ge=0, doc="Elasticity of marginal utility, as in DICE-2016R.")
    time_preference: float = field(0.015, unit="1/yr", gt=-0.5, lt=0.5, doc="Pure rate of time preference, likewise.")
    growth_decay: float = field(100, unit="yr", gt=0, doc="After the runs end, growth falls to 1/e in this time.")
    phase_out: float = field(100, unit="yr", gt=0, doc="After the runs end, CO2 goes linearly to 0 in this time.")
    initial_climate: InitialClimate | None = field(
        None, kind=InitialClimate, doc="The climate at the start, for parts other than FaIR. By default, 2020's."
    )
    other_forcing: Any = field(
        None, unit="W/m2", table=True, doc="Forcing from all but CO2, for parts other than FaIR. By default 0.5."
    )

    def __attrs_post_init__(self) -> None:
        if self.runs is None:
            raise IamkitError("A Pathway needs published runs. Make it with `Pathway.from_iamc(file, ...)`.")
        if not isinstance(self.end, int | np.integer) or self.end <= self.runs.start:
            raise IamkitError(f"Pathway.end is {self.end!r}. Give a whole calendar year after {self.runs.start}.")
        if not (isinstance(self.climate, Climate) or (isinstance(self.climate, str) and self.climate == "reported")):
            raise IamkitError(
                f'Pathway.climate is {self.climate!r}. Give a climate part such as Fair(), or "reported".'
            )
        if not isinstance(self.damage, Damage | None):
            raise IamkitError(f"Pathway.damage is {self.damage!r}. Give a Damage from iamkit_climate, or None.")
        self._warming.check_inputs()

    @classmethod
    def from_iamc(
        cls,
        source: Any,
        *,
        model: str | None = None,
        reference: str | None = None,
        scenario: str | None = None,
        cost: str | None = None,
        gdp: str | None = None,
        **options: Any,
    ) -> Self:
        """Make a model of two runs in the IAMC format. A name can be left out where there is only one.

        Args:
            source: A path (CSV, `.mif` or a workbook), a `pyam.IamDataFrame` or a pandas frame such as
                `iamkit.read_iamc` returns. Or two of these: the reference's, then the scenario's.
            model: The model, with its version.
            reference: The run without the policy.
            scenario: The run with it. Name the reference again for a pathway without abatement cost.
            cost: A variable, or `"consumption"` or `"gdp"` for the difference between the runs.
                By default, the one closest to a loss of consumption.
            gdp: The variable for output. By default `GDP|MER`, or else `GDP|PPP`.
            **options: Any field of `Pathway`, such as `end` or `climate`; or `regions`, `start`, `last_year`,
                `cost_sign`, `currency`, `population` or `units`, which the manual describes.
        """
        choices, fields = split_options(cls, {"cost": cost, "gdp": gdp, **options}, "Pathway.from_iamc")
        sources = open_sources(source, model, [cost, gdp, *(choices.units or ())])
        runs, caveats = read_pair(*sources, (model, reference, scenario), choices, fields)
        pathway = cls(runs=runs, **fields)
        for caveat in caveats:
            warnings.warn(caveat, IamkitWarning, stacklevel=2)
        return pathway

    from_file = from_iamc  # what a study file calls

    @property
    def currency(self) -> str:  # type: ignore[override]
        return self.runs.currency

    @property
    def regions(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.runs.regions

    @property
    def _warming(self) -> Computed | Reported:
        if isinstance(self.climate, str):
            return Reported(self.runs, self.initial_climate, self.other_forcing)
        return Computed(self.runs, self.initial_climate, self.other_forcing, self.climate)

    @property
    def _savings(self) -> Any:
        return _USUAL_SAVINGS if self.savings_rate is None and self.runs.consumption is None else self.savings_rate

    @property
    def levers(self) -> tuple[str, ...]:
        return ("output_level", *self._warming.levers)

    def notes(self) -> dict[str, str]:
        def shown(value: Any, name: str) -> str:
            return f"{value:g}" if isinstance(value, float) else name

        savings = self._savings
        level = "As reported for the reference" if savings is None else f"(1 − {shown(savings, 'savings_rate')}) × GDP"
        return dict(self.runs.provenance or ()) | {
            "consumption": f"{level}, less all costs as paid.",
            "climate": self._warming.note(),
            "extension": (
                f"The runs are used up to {self.runs.last_year}. In any later year, GDP grows at the last decade's "
                f"rate per head, which falls to 1/e in {shown(self.growth_decay, 'growth_decay')} years; consumption "
                "and cost keep their shares of it; CO2 goes linearly to 0 in "
                f"{shown(self.phase_out, 'phase_out')} years; and all else is held. Nothing after the grid counts."
            ),
        }

    def default_grid(self) -> TimeGrid:
        return TimeGrid.regular(self.runs.start, self.end + 1, step=1)

    def check(self, grid: TimeGrid) -> None:
        if grid.years[0] != self.runs.start:
            raise IamkitError(
                f"This Pathway starts in {self.runs.start}, but {grid} does not. Pass `start` to `from_iamc`."
            )
        if self.end != USUAL_END and not grid.years[-1] <= self.end <= grid.boundaries[-1]:
            message = (
                f"Pathway.end is {self.end}, but the scenario runs on {grid}. Make a new `Scenario` without a grid."
            )
            warnings.warn(message, IamkitWarning, stacklevel=2)
        self._warming.check(grid)

    def check_plugins(self, plugins: Sequence[iamkit.Component], grid: TimeGrid) -> None:
        for plugin in plugins:
            name, is_scc = type(plugin).__name__, isinstance(plugin, iamkit.SocialCostOfCarbon | iamkit.AgencyScc)
            if isinstance(self.climate, str) and (is_scc or {*getattr(plugin, "levers", ())} - {*self.levers}):
                raise IamkitError(
                    f"{name} needs a climate that responds, but this Pathway's temperature is the reported one, "
                    'which no emission or forcing moves. Leave out climate="reported".'
                )
            last, lends = grid.years[-1], isinstance(plugin, iamkit.CostTransformation) and plugin.bond_horizon(grid)
            if is_scc and getattr(plugin, "horizon", None) is None and grid.boundaries[-1] < _LONG_ENOUGH:
                problem = f"counts no damage after {last:g}, so it is too low, and falls to 0 by then"
            elif lends and last <= self.runs.last_year:
                problem = f"must settle everything by {last:g}, which piles payments up in the last years"
            else:
                continue
            warnings.warn(f"{name} {problem}. Pass end=2300 to `from_iamc` to extend the runs.", IamkitWarning, 2)

    def discount_factors(self, times: np.ndarray) -> jax.Array:
        return jnp.exp(-jnp.log1p(self.time_preference) * times)

    def controls(self, grid: TimeGrid) -> dict[str, Control]:
        return {}

    def variables(self) -> dict[str, Variable]:
        variables = self._warming.variables() | {
            "population": Variable("million", "Population", additive=True),
            "consumption_per_capita": Variable(f"thousand {self.currency}/yr", "Consumption per head"),
            "reference_emissions": Variable("GtCO2/yr", "Emissions of the reference", additive=True),
        }
        if self.runs.regional_emissions is not None:
            variables["regional_emissions"] = Variable("GtCO2/yr", "Emissions as published for the region")
        if self.runs.carbon_price is not None:
            variables["carbon_price"] = Variable(f"{self.currency}/tCO2", "Carbon price")
        return variables

    def drivers(self, grid: TimeGrid) -> Values:
        def at(years: np.ndarray) -> Values:
            return self.runs.at(years, self.growth_decay, self.phase_out)

        # The climate gets each step's mean emissions: in a step of one year, those at mid-year.
        count = int(np.ceil(grid.lengths.max()))
        within = at(grid.boundaries[:-1, None] + grid.lengths[:, None] * (np.arange(count) + 0.5) / count)
        means = {name: values.mean(axis=1) for name, values in within.items()}
        return at(grid.years) | {"mean_emissions": means["emissions"], "climate": self._warming.drivers(grid, means)}

    def initial_state(self) -> Values:
        return self._warming.initial_state()

    def produce(self, state: Values, controls: Values, step: Step) -> Values:
        row, level = step.drivers, step.output_level
        output = row["output"] * level
        climate, following = self._warming.update(
            state, jnp.sum(row["mean_emissions"] * level + step.emissions_pulse), step
        )
        published = ("population", "reference_emissions", "regional_emissions", "carbon_price")
        return {
            **climate,
            **{name: row[name] for name in published if name in row},
            "gross_output": output,
            "emissions": row["emissions"] * level + step.emissions_pulse,
            "abatement_cost": row["cost"] * level,
            "damage_cost": output * (self.damage.share(climate["temperature"]) if self.damage else 0.0),
            "available": row["consumption"] * level if self._savings is None else (1 - self._savings) * output,
            "next_state": following,
        }

    def consume(
        self, state: Values, controls: Values, flows: Values, costs: Values, step: Step
    ) -> tuple[Values, Values]:
        consumption = flows["available"] - sum(costs.values()) + step.consumption_pulse
        per_capita = consumption * (1000 / flows["population"])
        # (c^(1−η) − 1)/(1 − η), by its series where η is near 1.
        log, curvature = jnp.log(per_capita), 1 - self.elasticity
        near_one, x = abs(curvature) < 1e-5, curvature * log
        utility = jnp.where(near_one, log * (1 + x / 2 + x * x / 6), jnp.expm1(x) / jnp.where(near_one, 1, curvature))
        outcome = {"consumption": consumption, "consumption_per_capita": per_capita}
        return outcome | {"utility": flows["population"] * utility}, flows["next_state"]
