"""Runs every plug-in on every model. Run this file to rewrite the table in docs/compatibility.md.

Compiling is nearly all the cost, so plug-ins that fit together share a run. Each is still attached alone first, and
each must leave its own mark on the result.
"""

import contextlib
import functools
import re
import warnings
from unittest import mock

import numpy as np

import iamkit
from iamkit._basics.compilation import jit
from iamkit_pathways import Pathway
from support import ROOT, example_package

PAGE = ROOT / "docs" / "compatibility.md"
RUNS = "runs"
MODELS = {
    "dice2013": "DICE-2013R",
    "dice2016": "DICE-2016R",
    "dice2023": "DICE-2023",
    "rice2010": "RICE-2010",
    "page09": "PAGE09",
    "pathway": "Pathway",
    "reported": "Pathway, reported warming",
    "golosov": "Golosov†",
}
GLOBAL = ["dice2013", "dice2016", "dice2023", "golosov"]
# Each entry is one run: a rate process, then at most one curve, one objective and one policy for each control.
GROUPS = [
    "hull_white constant_rate carbon_price constant abatement_funding default_compensation cost_shares "
    "discounted_costs cohort_burden expected_shortfall limit page_totals",
    "market_model forward_curve rate_linked_ramp prescribed permafrost growth_damage air_capture geoengineering "
    "tipping_point productivity_shock adaptation",
    "random_walk zero_curve rate_feedback adaptive climate_fund emitted_so_far mean_deviation speed_limit "
    "carbon_budget",
    "hull_white gamma_discounting s_curve custom_policy social_cost_of_carbon scc_revenue agency_scc page_scc",
    "hull_white ramp free_form cost_to_value_weight cost_sensitivity damage_density",
]
PLUGINS = sorted(set(" ".join(GROUPS).split()))
NEEDS = {"cost_sensitivity": ["ramp"], "scc_revenue": ["social_cost_of_carbon"]}
# Any other refusal fails the test.
REASONS = {
    "unknown control|needs the control|unknown variable 'abatement_rate'": "no controls",
    "unknown variable 'temperature'": "no temperature",
    "pulls the lever 'forcing'": "no forcing lever",
    "pulls the lever 'emissions'|reported": "warming is given",
    "PAGE09": "PAGE09 only",
}
KINDS = {
    "Discount curves": iamkit.DiscountCurve,
    "Rate processes": iamkit.Discounting,
    "Policies": iamkit.Policy,
    "Feedbacks": iamkit.Feedback,
    "Cost transformations": iamkit.CostTransformation,
    "Limits": iamkit.Constraint,
    "Objectives": iamkit.Objective,
    "Metrics": iamkit.Metric,
}


@functools.cache
def plugin_classes():
    example_package()
    return iamkit.installed("plugins")


def own_scenario(name):
    example_package()
    if name not in ("pathway", "reported"):
        return iamkit.Scenario(iamkit.installed("models")[name]())
    options = {"end": 2300} | ({"climate": "reported"} if name == "reported" else {})
    runs = ROOT / "docs" / "examples" / "made_up_runs.csv"
    return iamkit.Scenario(Pathway.from_iamc(runs, reference="Baseline", scenario="Net zero", **options))


def second_control(scenario):
    """Policies that take any control set this one, and so share a run with a policy for abatement."""
    controls = list(scenario.model.controls(scenario.grid))
    return controls[1] if controls else "abatement_rate"


def linear_rule(scenario):
    """Return the fields of an Adaptive as if fitted: 0.2 where its variable is -1, and 0.3 where it is 1."""
    ones = np.ones((len(scenario.grid), *[len(scenario.model.regions)] * bool(scenario.model.regions), 1))
    return {"knots": 2, "positions": ones[..., None] * [-1, 1], "rounding": 0 * ones, "rule": ones * [0.2, 0.3]}


def make(name, scenario):
    grid, control = scenario.grid, second_control(scenario)
    arguments = {
        "adaptive": (control, "short_rate"),
        "agency_scc": (0.03,),
        "carbon_budget": (1,),
        "carbon_price": (30, 0.02),
        "constant": (control, 0.25),
        "constant_rate": (0.02,),
        "cost_sensitivity": ("ramp.full_abatement_time",),
        "custom_policy": (control, lambda step, speed: 0.3 - 0.1 / (1 + speed * step.time), {"speed": 0.05}),
        "damage_density": (grid.years[5],),
        "default_compensation": (0.005, 1.5),
        "forward_curve": ({2000: 0.02, 2100: 0.01, 2700: 0.01},),
        "free_form": (control,),
        "limit": ("cost_per_gdp",),
        "page_scc": (2020,),
        "prescribed": (control, np.linspace(0.2, 0.3, len(grid))),
        "rate_feedback": ("abatement_rate", -1.0),
        "rate_linked_ramp": (0.012, -0.1),
        "speed_limit": (1e-4,),
        "zero_curve": ({2000: 0.02, 2700: 0.01},),
    }
    options = {
        "adaptive": linear_rule(scenario),
        "agency_scc": {"years": grid.years[2]},
        "free_form": {"values": 0.25},
        "limit": {"upper": 1e-3},
        "productivity_shock": {"volatility": 0.01, "persistence": 0.9},
    }
    return plugin_classes()[name](*arguments.get(name, ()), **options.get(name, {}))


def marks(result, said):
    """Return, for each plug-in, a test of whether it acted on this run. `said` holds the run's warnings."""
    data, scenario = result.data, result.scenario
    grid, control = scenario.grid, second_control(scenario)
    years = data["year"]
    time = years.copy(data=grid.years - grid.years[0])

    def world(name):
        return data[name].sum("region") if "region" in data[name].dims else data[name]

    def total(flow):
        return (flow * data["step_length"]).sum("year")

    def same(actual, expected):
        return bool((abs(actual - expected) <= 1e-9 * abs(expected) + 1e-12).all())

    def positive(name):
        return bool(data[name].mean() > 0)

    def varies(name):
        return bool(data[name].std("path").max() > 1e-9)

    def discounts(exponent):
        return same(data["discount_factor"].mean("path"), np.exp(-exponent))

    def missed(plugin):
        return any(re.match(f"{plugin}.* is missed by", message) for message in said)

    def below_the_mean(kind):
        return scenario.get(plugin_classes()[kind]).aggregate(data["welfare"].values) < result.welfare

    def ramp(slope):
        return same(data["abatement_rate"], (first() + slope * time).clip(min=first().clip(max=0), max=1))

    def priced(price):
        if "carbon_price" in data:
            return same(data["carbon_price"].isel(year=2), price[2])
        return same(first(), (30e-3 * 12 / (3 * 0.02 * 70)) ** 0.5)  # Golosov reports no price

    def first():
        return data["abatement_rate"].isel(year=0, drop=True)

    return {
        "abatement_funding": lambda: not same(data["abatement_cost"], data["raw_abatement_cost"]),
        "adaptation": lambda: same(data["protection_cost"], 0.05 * 0.1**2 * data["gross_output"]),
        "adaptive": lambda: same((data[control] - 0.05 * data["short_rate"]).isel(year=2), 0.25),
        "agency_scc": lambda: (
            positive("agency_scc") and same(data["agency_scc_by_year"].sum("year"), data["agency_scc"])
        ),
        "air_capture": lambda: same(world("air_capture_cost"), 1e-3 * 0.1 * (150 + 10 * 0.1 / 2)),
        "carbon_budget": lambda: same(data["cumulative_world_emissions"], total(world("emissions"))),
        "carbon_price": lambda: priced(30 * 1.02**time),
        "climate_fund": lambda: same(data["fund_contribution"].isel(year=0), 0.02 * data["gross_output"].isel(year=0)),
        "cohort_burden": lambda: positive("cohort_burden"),
        "constant": lambda: same(data[control], 0.25),
        "constant_rate": lambda: discounts(0.02 * time),
        "cost_sensitivity": lambda: positive("damage_cost_sensitivity"),
        "cost_shares": lambda: same(data["damage_cost_per_gdp"], data["damage_cost"] / data["gross_output"]),
        "cost_to_value_weight": lambda: positive("cost_to_value_weight"),
        "custom_policy": lambda: same(data[control], 0.3 - 0.1 / (1 + 0.05 * time)),
        "damage_density": lambda: positive("damage_density_integral"),
        "default_compensation": lambda: positive("compensation_cost"),
        "discounted_costs": lambda: same(data["discounted_total_cost"], data["total_cost"] * data["discount_factor"]),
        "emitted_so_far": lambda: same(data["emitted"].isel(year=-1), total(data["emissions"])),
        "expected_shortfall": lambda: below_the_mean("expected_shortfall"),
        "forward_curve": lambda: discounts(0.01 * time + 0.01 * time.clip(max=2100 - grid.years[0])),
        "free_form": lambda: same(data[control].isel(year=2), 0.25),
        "gamma_discounting": lambda: discounts(16 * np.log1p(time * 0.00125)),
        "geoengineering": lambda: same(data["geoengineering_cost"], 0.01 * 0.1**2 * data["gross_output"]),
        "growth_damage": lambda: 0 < data["output_level"].isel(year=-1).mean() < 1,
        "hull_white": lambda: varies("short_rate"),
        "limit": lambda: missed("Limit"),
        "market_model": lambda: varies("short_rate"),
        "mean_deviation": lambda: below_the_mean("mean_deviation"),
        "page_scc": lambda: positive("page_scc"),
        "page_totals": lambda: positive("total_effect"),
        "permafrost": lambda: positive("permafrost_carbon"),
        "prescribed": lambda: same(data[control], years.copy(data=np.linspace(0.2, 0.3, len(grid)))),
        "productivity_shock": lambda: varies("productivity_shock") and varies("gross_output"),
        "ramp": lambda: ramp((1 - first()) / 100),
        "random_walk": lambda: varies("short_rate"),
        "rate_feedback": lambda: varies("abatement_rate"),
        "rate_linked_ramp": lambda: ramp(0.012 - 0.1 * data["short_rate"]),
        "s_curve": lambda: same(data["abatement_rate"], 1 / (1 + np.exp((50 - time) / 25))),
        "scc_revenue": lambda: positive("scc_revenue_value"),
        "social_cost_of_carbon": lambda: positive("scc"),
        "speed_limit": lambda: missed("SpeedLimit"),
        "tipping_point": lambda: (
            positive("tipping_loss") and same(data["tipping_cost"], data["tipping_loss"] * data["gross_output"])
        ),
        "zero_curve": lambda: discounts(np.interp(grid.years, [2000, 2700], [0.02, 0.01]) * time),
    }


def run(scenario, names):
    """Run plug-ins together, and check each of them."""
    scenario = scenario.attach(*(make(name, scenario) for name in names))
    added = {policy.control for policy in scenario.policies} - set(scenario.model.controls(scenario.grid))
    scenario = scenario.attach(*(iamkit.Constant(control, 0.1) for control in sorted(added)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", iamkit.IamkitWarning)
        result = scenario.simulate(paths=8)
    said = [str(warning.message) for warning in caught if warning.category is iamkit.IamkitWarning]
    assert not [message for message in said if not re.search("is missed by|jump", message)]
    for name, array in result.data.items():
        assert np.isfinite(array).all(), name
        assert array.attrs["units"], name
        assert array.attrs["long_name"], name
    acted = marks(result, said)
    assert not (idle := [name for name in names if not acted[name]()]), idle


def refusal(action, *arguments):
    """Return in a few words why the action is refused, or None if it is done."""
    try:
        action(*arguments)
    except iamkit.IamkitError as error:
        for pattern, reason in REASONS.items():
            if re.search(pattern, str(error)):
                return reason
        raise
    return None


@contextlib.contextmanager
def quick_compiler():
    """These programs run once, so optimising them would cost more than it saves."""
    jit._known_options()  # it remembers its first answer, which later tests need whole
    with mock.patch.dict(jit._OPTIONS, dict.fromkeys(jit._OPTIONS, jit._OPTIONS["once"])):
        yield


@contextlib.contextmanager
def without_expected_warnings():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(binds each region|jump)", iamkit.IamkitWarning)
        yield


def with_needs(name):
    return [*NEEDS.get(name, ()), name]


@without_expected_warnings()
def refusal_to_attach(scenario, name):
    return refusal(scenario.attach, *(make(each, scenario) for each in with_needs(name)))


@quick_compiler()
@without_expected_warnings()
def outcomes(model, group):
    """Return "runs", or the reason for its refusal, for each plug-in of a group."""
    scenario = own_scenario(model)
    rates, *others = group.split()
    cells = {name: refusal_to_attach(scenario, name) for name in (rates, *others)}
    attached = [name for name in others if not cells[name]]
    if refusal(run, scenario, [rates, *attached]):
        cells |= {name: refusal(run, scenario, [rates, *with_needs(name)]) for name in attached}
    return {title(name): reason or RUNS for name, reason in cells.items()}


def column(model):
    return {name: outcome for group in GROUPS for name, outcome in outcomes(model, group).items()}


def covering_pairs():
    """Choose few pairs of a model and a group, such that each model and each plug-in runs in one of them.

    This is the greedy algorithm for set cover, on what the manual says runs.
    """
    covers = {}
    for model in MODELS:
        manual = published(model)
        for group in GROUPS:
            # What the manual lacks counts as running, so that a new model or plug-in is tried.
            covers[model, group] = {model, *(name for name in group.split() if manual.get(title(name), RUNS) == RUNS)}
    chosen, missing = [], set().union(*covers.values())
    while missing:
        used = [group for _, group in chosen]
        # Of equally good pairs, take the group that has run least.
        best = max(covers, key=lambda pair: (len(covers[pair] & missing), -used.count(pair[1])))
        chosen.append(best)
        missing -= covers[best]
    return chosen


def kind_of(name):
    return next(heading for heading, base in KINDS.items() if issubclass(plugin_classes()[name], base))


def title(name):
    kind = plugin_classes()[name]
    return f"`{kind.__name__}`" + "†" * kind.__module__.startswith("iamkit_example")


def published(model):
    """Return the column that the manual has for a model."""
    lines = [line for line in PAGE.read_text().splitlines() if line.startswith("| ")]
    head, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    if MODELS[model] not in head:
        return {}
    return {row[0]: row[head.index(MODELS[model])] for row in rows if row[0].startswith("`")}


def table():
    columns = [column(model) for model in MODELS]
    rows = []
    for heading in KINDS:
        names = [name for name in PLUGINS if kind_of(name) == heading]
        rows.append([f"**{heading}**", *[""] * len(columns)])
        rows += [[title(name), *(cells[title(name)] for cells in columns)] for name in names]
    head, *lines = (f"| {' | '.join(row)} |\n" for row in (["Plug-in", *MODELS.values()], *rows))
    return "".join([head, "|---" * (len(MODELS) + 1) + "|\n", *lines])


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"(?m)(^\|.*\n)+", table(), PAGE.read_text()))
