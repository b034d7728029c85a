"""From two published runs to `Runs`, with a record of every choice and of what is doubtful."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iamkit import IamkitError
from iamkit_pathways._choices import USUAL_END, Choices, population_table
from iamkit_pathways._cost import CONSUMPTION_LOSS, GDP_LOSS, Costs
from iamkit_pathways._plausible import SSP2_POPULATION, check_cost, check_level
from iamkit_pathways._published import WORLD, Published
from iamkit_pathways._runs import Runs
from iamkit_pathways._source import NAMES, Source, fold, pick

_GASES = ("emissions", "ch4", "n2o")
_UNITS = {"emissions": "Gt CO2/yr", "ch4": "Mt CH4/yr", "n2o": "Mt N2O/yr", "temperature": "degC"}


def read_pair(
    references: Source, scenarios: Source, names: Sequence[str | None], choices: Choices, fields: Mapping[str, Any]
) -> tuple[Runs, list[str]]:
    """Return the series of the named model, reference and scenario, and what the user must be told."""
    model = pick("model", names[0], scenarios.runs, scenarios.name)
    pair = []
    for kind, name, source in (("reference", names[1], references), ("scenario", names[2], scenarios)):
        runs = source.runs[pick("model", model, source.runs, source.name)]
        name = pick(kind, name, runs, f"{source.name}, {model}")
        pair.append(Published(model, name, source.name, runs[name], choices.units or {}))
    reading = Reading(pair[0], pair[1], choices)
    return reading.runs(with_consumption=fields.get("savings_rate") is None), reading.caveats


class Reading:
    """Reads one pair. `caveats` then holds what the user must be told."""

    def __init__(self, reference: Published, scenario: Published, choices: Choices) -> None:
        self.reference, self.scenario, self.choices = reference, scenario, choices
        self.notes: dict[str, str] = {}
        self.caveats: list[str] = []
        for name in choices.units or ():
            pick("variable", name, {**reference.rows, **scenario.rows}, f"`units` for {scenario}")
        self.regions = self._regions()
        names = [choices.gdp] if choices.gdp else ["GDP|MER", "GDP|PPP"]
        self.gdp = reference.need(names, self.regions, "Name the variable for output with `gdp=`.")
        self.currency = choices.currency or reference.currency(self.gdp, self.regions[0])
        self.money = f"trillion {self.currency}/yr"
        self.costs = Costs(reference, scenario, self.gdp, self.money, self.regions)
        # A late start is named as such, before it can look like the lack of a cost.
        reference.series(self.gdp, self.money, self.regions, positive=True).at(np.array([choices.start]))
        is_alone = reference.rows is scenario.rows
        self.cost = None if is_alone else self.costs.choose(choices.cost, choices.start)
        self.years = self._years()

    def runs(self, with_consumption: bool) -> Runs:
        output = self._level("output", self.reference, self.gdp, self.money)
        series = {"output": output, "cost": self._cost(output), "population": self._population(), **self._co2(output)}
        if with_consumption:
            series["consumption"] = self._optional("consumption", self.reference, self.money, self.regions)
        series["carbon_price"] = self._optional("carbon_price", self.scenario, f"{self.currency}/t CO2", self.regions)
        series |= {name: self._optional(name, self.scenario, _UNITS[name]) for name in ("ch4", "n2o", "temperature")}
        self._exchange_rates(series.get("consumption") is not None)
        self.caveats += check_cost(str(self.scenario), self.years, series)
        source = " and ".join(dict.fromkeys(run.source for run in (self.reference, self.scenario)))
        origin = {"source": source, "source_model": self.scenario.model}
        origin |= {"source_reference": self.reference.scenario, "source_scenario": self.scenario.scenario}
        origin |= self.notes | ({"caveats": "\n".join(self.caveats)} if self.caveats else {})
        return Runs(
            start=int(self.choices.start),
            currency=self.currency,
            regions=self.regions if self.choices.regions else (),
            provenance=tuple(origin.items()),
            **{name: x[:, 0] if x.shape[1] == 1 else x for name, x in series.items() if x is not None},
        )

    def _regions(self) -> tuple[str, ...]:
        chosen = self.choices.regions
        known = list(dict.fromkeys(region for rows in self.reference.rows.values() for region in rows))
        if not chosen:
            if "World" not in known:
                raise IamkitError(f"{self.reference} has no region World, only {', '.join(known)}. Pass regions=True.")
            return WORLD
        known = [region for region in known if region != "World"]
        if chosen is not True:
            names: Any = chosen if isinstance(chosen, list | tuple) else [chosen]
            known = list(dict.fromkeys(pick("region", name, known, str(self.reference)) for name in names))
        if len(known) < 2:
            raise IamkitError(
                f"A regional model needs regions that make up the world, but of {self.reference} there is only "
                f"{known[0] if known else 'World'}. Leave out `regions`, or select one region from the result."
            )
        return tuple(known)

    def _years(self) -> np.ndarray:
        """Return the years that are taken from the runs."""
        choices = self.choices
        needed = [self.reference.series(self.gdp, self.money, self.regions, positive=True)]
        needed += self.costs.series(self.cost) if self.cost else []
        for run in (self.reference, self.scenario):
            needed.append(run.series(run.need(NAMES["emissions"], self.regions), _UNITS["emissions"], self.regions))
        shortest = min(needed, key=lambda series: series.last)
        last = choices.last_year or min(int(shortest.last), USUAL_END)
        if last <= choices.start:
            raise IamkitError(f"The runs are read up to {last}, so nothing follows {choices.start}. Start earlier.")
        if last < USUAL_END and not choices.last_year and (choices.end or USUAL_END) > last:
            stops = f"{shortest.title} stops in {last}"
            if choices.end is None:
                raise IamkitError(f"{stops}. Pass end={last}, or a later `end` to extend the runs by a simple rule.")
            self.caveats.append(f"{stops}, so all later years are our extension. Pass last_year={last} to accept that.")
        if shortest.last > last:
            self.notes["left_out"] = f"The runs go on to {shortest.last:g}. Their years after {last} are not used."
        elif last > USUAL_END:
            self.caveats.append(f"The last decades of {self.scenario} may be end effects, from which it is extended.")
        return np.arange(choices.start, last + 1.0)

    def _level(self, kind: str, run: Published, name: str, unit: str, regions: Sequence[str] = ()) -> np.ndarray:
        """Return a series by year and region, after comparing it with what the world really has."""
        regions = regions or self.regions
        series = run.series(name, unit, regions, positive=kind not in ("emissions", "temperature", "carbon_price"))
        values = series.at(self.years)
        if kind in ("output", "population") and regions != WORLD and run.find([name]):
            ratio = values.sum(axis=1) / run.series(name, unit, positive=True).at(self.years)[:, 0]
            if abs(worst := ratio[abs(ratio - 1).argmax()] - 1) > 0.02:
                raise IamkitError(
                    f"The regions {', '.join(regions)} have {1 + worst:.0%} of the world's {series.title}. "
                    "Name regions that cover the world once with `regions=[...]`."
                )
        abated = False
        if kind in _GASES and run is self.scenario and (twin := self.reference.find(NAMES[kind], regions)):
            unabated = self.reference.series(twin, unit, regions)
            abated = not check_level(kind, unabated, twin, unit, may_rescale=False, abated=False)[1]
        factor, caveat = check_level(kind, series, name, unit, may_rescale=not run.stated_unit(name), abated=abated)
        self.caveats += [caveat] if caveat and caveat not in self.caveats else []
        return values * factor

    def _optional(self, kind: str, run: Published, unit: str, regions: Sequence[str] = WORLD) -> np.ndarray | None:
        if not (name := run.find(NAMES[kind], regions)):
            return None
        try:
            return self._level(kind, run, name, unit, regions)
        except IamkitError as error:
            if kind in ("temperature", "carbon_price"):  # nothing stands in for these
                self.notes[f"{kind}_left_out"] = str(error)
            else:
                self.caveats.append(f"{name} is left out, and the result says what stands in for it: {error}")
            return None

    def _population(self) -> np.ndarray:
        given, table = self.choices.population, SSP2_POPULATION
        if given is None:
            for run in (self.scenario, self.reference):
                if name := run.find(NAMES["population"], self.regions):
                    self.notes["population"] = f"{name} of {run.scenario}"
                    return self._level("population", run, name, "million")
        if given is not None and not (isinstance(given, str) and fold(given) == "ssp2"):
            table = population_table(given)
        if self.choices.regions and not table.regions:
            raise IamkitError(f"{self.scenario} needs a population by region. Pass an iamkit.Table as `population`.")
        if given is None:
            self.caveats.append(
                f"{self.scenario} has no total Population, so that of SSP2 stands in. It affects welfare and social "
                'costs. Pass population="SSP2" to accept that, or a Table.'
            )
        self.notes["population"] = "SSP2, not from the runs" if table is SSP2_POPULATION else "Given, not from the runs"
        return table.at(self.years, self.regions if self.choices.regions else ()).reshape(len(self.years), -1)

    def _co2(self, output: np.ndarray) -> dict[str, Any]:
        found, unit = {}, _UNITS["emissions"]
        for key, run in (("reference_emissions", self.reference), ("emissions", self.scenario)):
            name = run.need(NAMES["emissions"], self.regions)
            found[key] = own = self._level("emissions", run, name, unit)
            if self.choices.regions:
                found["regional_emissions"] = own
                if not run.find([name]):
                    self.caveats.append(f"{run} has no World row of CO2. The regions' sum may lack ships and aircraft.")
                    continue
                rest = self._level("emissions", run, name, unit, WORLD) - own.sum(axis=1, keepdims=True)
                found[key] = own + rest * output / output.sum(axis=1, keepdims=True)
                self.notes["regions"] = (
                    f"The regions' CO2 differs from the World row by up to {abs(rest).max():.2f} GtCO2/yr. `emissions` "
                    "shares that out by GDP, so that it adds up to World. `regional_emissions` is as published."
                )
        if abs(lead := (found["reference_emissions"] - found["emissions"])[0].sum()) > 0.005:
            self.notes["first_year"] = f"The runs already differ in {self.years[0]:g}, by {lead:.2f} GtCO2/yr."
        return found

    def _cost(self, output: np.ndarray) -> np.ndarray:
        cost, costs, stated = self.cost, self.costs, self.choices.cost_sign
        if cost is None:
            self.notes |= {"cost": "none", "cost_sign": "The scenario is the reference, so it has no cost."}
            return np.zeros_like(output)
        sign, is_certain = (stated, True) if stated else costs.sign(cost, self.years)
        if not is_certain:
            self.caveats.append(
                f"{cost} of {self.scenario} is negative on the whole, so a loss is taken to be reported as negative "
                "and the sign is reversed. Pass cost_sign=-1 to confirm that, or 1 if these are gains."
            )
        values = sign * costs.values(cost, self.years)
        level, loss = {"consumption": ("Consumption", CONSUMPTION_LOSS), "gdp": (self.gdp, GDP_LOSS)}.get(
            cost, ("", cost)
        )
        if costs.is_zero(cost, self.years):
            why = f"{level} is the same in both runs: it ignores policy, and the difference is not the cost"
            self.caveats.append(f"The cost of {self.scenario} is 0. {why if level else 'So is ' + cost}. Use another.")
        elif not level and (name := self.reference.find([cost], self.regions)):
            own = max(abs(row.values).max() for row in self.reference.series(name, self.money, self.regions).rows)
            if own > 0.01 * abs(values).max():
                self.caveats.append(
                    f"The reference, {self.reference}, has a {cost} of its own, so the scenario's is measured against "
                    'a third run. Make that the reference, or pass cost="consumption" or "gdp".'
                )
        self.notes["cost"] = f"{level} of the reference less that of the scenario" if level else cost
        self.notes["cost_sign"] = f"{'As reported' if sign > 0 else 'Reversed'}, so that a loss is positive."
        self.notes["iamc_raw_abatement_cost"] = loss
        return values

    def _exchange_rates(self, with_consumption: bool) -> None:
        kind = next((kind for kind in ("MER", "PPP") if kind in self.gdp.upper()), "not stated")
        own = self.reference.currency(self.gdp, self.regions[0])
        deflated = f", deflated from {own} by the GDP deflator in iam-units" * (own != self.currency)
        self.notes |= {"iamc_gross_output": self.gdp, "exchange_rates": kind, "price_year": self.currency + deflated}
        if kind != "PPP" or not (with_consumption or self.cost not in (None, "gdp")):
            return
        self.notes["exchange_rates"] = "PPP for GDP. Costs and consumption do not say; usually they are at MER."
        if self.reference.find(["GDP|MER"], self.regions):
            evidence, remedy = "go with GDP|MER in most models", 'gdp="GDP|MER"'
        elif (ratio := self.costs.gdp_fall_per_loss(self.years)) > 1.2:
            evidence, remedy = (
                f"seem to be at MER: {self.gdp} falls by {ratio:.2f} times the reported loss",
                'cost="gdp"',
            )
        else:
            return
        self.caveats.append(
            f"Output is at PPP, but the costs and consumption of {self.scenario} {evidence}. Their share of GDP is "
            f"then understated. Pass {remedy} for one basis throughout."
        )
