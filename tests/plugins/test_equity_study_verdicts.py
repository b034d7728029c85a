"""No verdict, and no sentence of the finding, rests on a senseless number."""

import re

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from iamkit_equity_study import _certain_claims as certain
from iamkit_equity_study import _random_claims as random
from iamkit_equity_study._basis import Basis
from iamkit_equity_study._cases import RATES, rate_case
from iamkit_equity_study._conclusion import conclusion, conclusion_across
from iamkit_equity_study._evidence import Claim, Evidence, sampled
from iamkit_equity_study._findings import LABELS, Findings
from iamkit_ramps import Ramp
from support import ANNUAL, SHORT, close


def findings(case="deterministic", /, **variables):
    world = xr.Dataset(variables).expand_dims(scenario=[LABELS[case]])
    return Findings(Basis(ANNUAL, chooses=True), world, {}, {}, {}, {case: Ramp()}, {}, {})


def judged(measure, found):
    return Claim("", "", measure).judge(found)[1:]


def assert_not_applicable(measure, found, reason):
    verdict, given = judged(measure, found)
    assert verdict == "not applicable"
    assert reason in given


def with_ramp_times(*times):
    return attrs.evolve(findings(), policies=dict(zip(map(rate_case, RATES), map(Ramp, times), strict=True)))


def with_burdens(*burdens, span=100):
    births = 2015 + np.linspace(0, span, len(burdens))
    return findings(cohort_burden=xr.DataArray(list(burdens), {"birth_year": births}))


def test_ramp_times_count_only_within_the_horizon_and_off_their_bound():
    assert judged(certain.rates_delay, with_ramp_times(10, 20, 30, 40, 50, 60))[0] is True
    assert judged(certain.rates_delay, with_ramp_times(10, 20, 30, 40, 60, 50))[0] is False
    assert_not_applicable(certain.rates_delay, with_ramp_times(10, 20, 30, 40, 50, 9.6e10), "horizon")
    assert_not_applicable(certain.rates_delay, with_ramp_times(1 + 1e-9, 20, 30, 40, 50, 60), "bound")
    assert_not_applicable(certain.rates_delay, with_ramp_times(10, 20, 30, 30, 50, 60), "too coarse")


def test_a_delay_counts_only_under_a_density():
    def densities(integral):
        return findings("free_form", damage_density=1.0, damage_density_integral=("s", [integral]), damage_delay=70.0)

    assert judged(certain.density, densities(1.05))[0] is False
    for measure in (certain.density, certain.delay):
        assert_not_applicable(measure, densities(15.0), "integrals are 15")


def test_burdens_are_compared_only_if_positive_and_generations_apart():
    assert judged(certain.later_bear_more, with_burdens(0.01, 0.016))[0] is True
    assert judged(certain.later_bear_more, with_burdens(0.01, 0.014))[0] is False
    assert_not_applicable(certain.later_bear_more, with_burdens(-0.01, -0.012), "-1.00 %")
    assert_not_applicable(certain.later_bear_more, with_burdens(0.01, 0.02, span=8), "within 8 years")


def test_a_case_that_failed_in_whole_or_in_part_gives_no_verdict():
    sound = with_burdens(0.01, 0.02)
    for flaw, reason in [
        ({"failures": {"deterministic": "No optimum."}}, "No optimum"),
        ({"lost_paths": {"deterministic": 3}}, "3 paths"),
    ]:
        assert_not_applicable(certain.later_bear_more, attrs.evolve(sound, **flaw), reason)


def test_a_late_date_must_exist():
    short = attrs.evolve(findings(raw_abatement_cost=1.0), basis=Basis(SHORT, chooses=True))
    assert_not_applicable(lambda found: random.funding_reduces_risk(found, random.high), short, "200 years on")


@pytest.mark.parametrize(("margin", "verdict"), [(3, True), (-3, False), (1, "undecided"), (np.nan, "not applicable")])
def test_a_verdict_needs_two_standard_errors(margin, verdict):
    assert judged(lambda _: Evidence("", margin, 1.0), findings())[0] == verdict


def test_the_sampling_error_of_a_percentile_is_the_asymptotic_one():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    close(sampled("", random.high, draws).error, np.sqrt(0.9 * 0.1 / 4000) / stats.norm.pdf(stats.norm.ppf(0.9)), 0.15)


def with_funding(plain, funded):
    cases, births = ["deterministic", "deterministic_funded"], 2015 + np.linspace(0, 100, len(plain))
    variables = {"cohort_burden": (("scenario", "birth_year"), [plain, funded]), "raw_abatement_cost": 1.0}
    world = xr.Dataset(variables, {"scenario": [LABELS[case] for case in cases], "birth_year": births})
    return attrs.evolve(findings(), world=world, policies=dict.fromkeys(cases, Ramp()))


def verdicts(*each):
    return pd.DataFrame({"Verdict": each})


@pytest.mark.parametrize(
    ("burdens", "opening", "ending"),
    [
        (
            (0.01, 0.04, 0.03),
            "Later generations pay more.",
            "born in 2065 bear the most: 4.00 %, or 4.0 times as much.",
        ),
        ((0.01, 0.012), "Under the optimal ramp", "measured, bear the most: 1.20 %, or 1.2 times as much."),
        ((0.02, 0.01), "Under the optimal ramp", "and no one born up to 2115 bears more."),
        ((-0.01, 0.02), "Under the optimal ramp", "bear the most: 2.00 %."),
        ((np.nan, np.nan), "This model gives no sound burden", "the claims say why."),
    ],
)
def test_the_finding_follows_the_burdens(burdens, opening, ending):
    said, tests = conclusion(with_burdens(*burdens), verdicts(True, True, False, "undecided", "not applicable"))
    assert said.startswith(opening)
    assert said.endswith(ending)
    assert tests.endswith("2 hold, 1 fails, 1 is within sampling error and 1 does not apply.")


def test_the_finding_says_which_way_funding_moves_each_burden():
    said = conclusion(with_funding([0.01, 0.03], [0.005, 0.04]), verdicts(True))[1]
    assert said.endswith("raises the heaviest burden to 4.00 %, and lowers the first generation's to 0.50 %.")


def test_the_finding_across_models_counts_only_those_that_decide():
    models = {
        "A": with_funding([0.01, 0.03], [0.01, 0.02]),
        "B": with_funding([0.04, 0.05], [0.04, 0.06]),
        "C": with_burdens(np.nan, np.nan),
    }
    claims = {
        "A": verdicts(True, True, False, "undecided"),
        "B": verdicts(True, False, "undecided", "not applicable"),
        "C": verdicts(*["not applicable"] * 4),
    }
    said, tests = conclusion_across(models, claims, 1)
    assert "GDP, on 1 of the 2 models where this applies." in said
    assert "between 3.00 % of GDP (A) and 5.00 % (B)" in said
    assert said.endswith("burden on 1 of the 2 models where this applies, and raises it on 1.")
    assert re.findall(r"1 (holds|fails|depends|is decided|further)", tests) == [
        "holds",
        "fails",
        "depends",
        "is decided",
        "further",
    ]
