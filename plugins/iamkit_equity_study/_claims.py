"""What the paper says, beside what this run measured."""

from functools import partial

import pandas as pd

from iamkit_equity_study import _certain_claims as certain
from iamkit_equity_study import _random_claims as random
from iamkit_equity_study._cases import FITS
from iamkit_equity_study._evidence import Claim
from iamkit_equity_study._findings import Findings

_RISKS = {"90th percentile": random.high, "gap between the 10th and 90th percentile": random.gap}
_READINGS = {
    "as_written": "As written, 10 % on damage above the threshold",
    "deterministic_limited": "With a factor of 10 on total cost above the threshold",
}
_CLAIMS = (
    Claim(
        "The optimum balances the weighted sensitivities of abatement and damage cost.",
        "The two areas cancel to 5 %.",
        certain.balance,
    ),
    Claim("At the optimum, γ(s; t) is a probability density.", "Each integral is within 0.02 of 1.", certain.density),
    Claim(
        "Avoided damage follows abatement by about 70 years.",
        "Each mean delay is between 60 and 80 years.",
        certain.delay,
    ),
    Claim(
        "The one-parameter ramp is close to the free-form optimum.",
        "Cost never differs by 0.5 % of GDP.",
        certain.ramp_is_close,
    ),
    Claim(
        "Later generations bear higher costs relative to GDP.",
        "A later cohort bears 1.5 times the burden of the first.",
        certain.later_bear_more,
    ),
    Claim(
        "Pricing emissions at the social cost of carbon does not cover total cost.",
        "Revenue over cost, relative to the numéraire, is below 1.",
        certain.revenue_falls_short,
    ),
    Claim("A higher interest rate delays full abatement.", "The ramp time rises with each rate.", certain.rates_delay),
    Claim(
        "After 100 years, the 1st and 99th percentile of the rate are −1 % and 5 %.",
        "Both round to those figures.",
        random.rate_range,
    ),
    Claim("Higher rates slow the optimal abatement.", "a₁ is negative.", random.rates_slow_abatement),
    Claim(
        "A policy that adapts to rates raises expected emissions.",
        "Mean cumulative emissions exceed those of the ramp.",
        random.adapting_raises_emissions,
    ),
    Claim(
        "It raises expected cost in later years, the more so the higher the volatility.",
        "Mean cost after 200 years rises from σ = 0 through 0.2, 0.3 and 0.4 %.",
        random.volatility_raises_late_cost,
    ),
    *(
        Claim(
            "Higher volatility brings full abatement forward.",
            f"{meaning}: the ramp time falls by 0.1 year or more with each volatility.",
            partial(certain.volatility_hastens, fit=fit),
        )
        for fit, meaning in FITS.items()
    ),
    Claim("Funding lowers cost in the far future.", "Cost after 200 years is lower.", certain.funding_lowers_late_cost),
    Claim(
        "It does so without a substantial rise in the near future.",
        "In the first 100 years cost never rises by 0.5 % of GDP.",
        certain.funding_spares_the_near_future,
    ),
    *(
        Claim(
            text, f"After 200 years, the {name} of cost before surcharge is a tenth smaller.", partial(test, risk=risk)
        )
        for text, test in [
            ("Funding significantly reduces the cost risk under stochastic rates.", random.funding_reduces_risk),
            ("Default compensation reduces it too.", random.compensation_reduces_risk),
        ]
        for name, risk in _RISKS.items()
    ),
    *(
        Claim(
            "Default compensation limits cost to 3 % of GDP.",
            f"{reading}: cost before surcharge stays below 3.05 %.",
            partial(certain.compensation_limits, case=case),
        )
        for case, reading in _READINGS.items()
    ),
    Claim(
        "Under stochastic rates the burden does not stay below 3 % on average.",
        "Some cohort's mean burden before surcharge exceeds 3 %.",
        random.limit_is_exceeded,
    ),
)
_UNDER_THE_BEST_RESPONSE = (
    Claim(
        "It pays to adapt to rates.",
        "Best response: on fresh paths, welfare exceeds that of the free-form optimum.",
        random.best_response_gains,
    ),
    Claim(
        "A policy that adapts to rates raises expected emissions.",
        "Best response: mean cumulative emissions exceed those of the free-form optimum.",
        random.best_response_raises_emissions,
    ),
    Claim(
        "It raises expected cost in later years.",
        "Best response: mean cost after 200 years rises from the free-form optimum's.",
        random.best_response_raises_late_cost,
    ),
    Claim(
        "Later generations bear higher costs relative to GDP.",
        "Best response: a later cohort bears 1.5 times the mean burden of the first.",
        partial(certain.later_bear_more, case="adaptive"),
    ),
)


def claims(findings: Findings, adaptive: bool) -> pd.DataFrame:
    rows = [(claim.text, claim.test, *claim.judge(findings)) for claim in _CLAIMS + _UNDER_THE_BEST_RESPONSE * adaptive]
    return pd.DataFrame(rows, columns=["Claim of the paper", "Test", "Measured", "Verdict", "Reason"])
