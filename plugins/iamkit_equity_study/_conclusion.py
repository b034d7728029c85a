"""The finding in words, for one model and across several. A sentence that lacks a sound number is left out."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from iamkit_equity_study import _certain_claims as certain
from iamkit_equity_study._basis import LOAN_TERM
from iamkit_equity_study._evidence import NOT_APPLICABLE, STANDARD_ERRORS, UNDECIDED, percent
from iamkit_equity_study._findings import Findings, NotApplicable, Undecided
from iamkit_equity_study._random_claims import need_response

_SAME = 1e-4  # of GDP, the last digit shown


def conclusion(findings: Findings, claims: pd.DataFrame) -> list[str]:
    """Return paragraphs on who pays, on what the extensions change, and on the paper's claims."""
    burdens = _sound([_generations], findings) or "This model gives no sound burden by generation; the claims say why."
    extensions = _sound([_funding, _random_rates, _compensation], findings)
    verdicts = claims["Verdict"].tolist()
    counts = _counted(
        (verdicts.count(True), "holds", "hold"),
        (verdicts.count(False), "fails", "fail"),
        (verdicts.count(UNDECIDED), "is within sampling error", "are within sampling error"),
        (verdicts.count(NOT_APPLICABLE), "does not apply", "do not apply"),
    )
    tests = f"Of {len(verdicts)} tests of the paper's claims, {counts}."
    if spoilt := len(findings.failures) + len(findings.lost_paths):
        tests += f" {_counted((spoilt, 'case', 'cases'))} failed in whole or in part, and no verdict rests on that."
    return [paragraph for paragraph in (burdens, extensions, tests) if paragraph]


def conclusion_across(findings: Mapping[str, Findings], claims: Mapping[str, pd.DataFrame], absent: int) -> list[str]:
    """Return paragraphs on who pays and on the claims, across the models. `absent` more gave no results."""
    rising = list(_by_model(findings, lambda own: certain.later_bear_more(own).margin > 0).values())
    heaviest, relief = _by_model(findings, lambda own: _heaviest(own, "deterministic")), _by_model(findings, _relief)
    said = []
    if rising:
        said.append(
            "A later generation bears over 1.5 times the first's burden, in % of lifetime GDP, on "
            f"{_among(sum(rising), len(rising), len(findings))}."
        )
    if len(heaviest) > 1:
        least, most = (pick(heaviest, key=heaviest.__getitem__) for pick in (min, max))
        said.append(
            f"The heaviest burden on a generation is between {percent(heaviest[least])} of GDP ({least}) and "
            f"{percent(heaviest[most])} ({most})."
        )
    if relief:
        lower, higher = (sum(sign * change >= _SAME for change in relief.values()) for sign in (1, -1))
        said.append(
            f"Funding abatement with loans of up to {LOAN_TERM} years lowers the heaviest burden on "
            f"{_among(lower, len(relief), len(findings))}{f', and raises it on {higher}' * bool(higher)}."
        )
    if extended := sum(own.basis.is_extended for own in findings.values()):
        said.append(
            f"On {_counted((extended, 'model', 'models'))} these figures rest on an extension of published runs."
        )
    rows = zip(*(own["Verdict"] for own in claims.values()), strict=True)
    outcomes = [{verdict for verdict in row if isinstance(verdict, bool)} for row in rows]
    counts = _counted(
        (outcomes.count({True}), "holds on every model that decides it", "hold on every model that decides them"),
        (outcomes.count({False}), "fails on every model that decides it", "fail on every model that decides them"),
        (outcomes.count({True, False}), "depends on the model", "depend on the model"),
        (outcomes.count(set()), "is decided by none", "are decided by none"),
    )
    tests = f"Of {len(outcomes)} tests of the paper's claims, {counts}."
    if absent:
        tests += f" {_counted((absent, 'further model is', 'further models are'))} left out, for reasons given below."
    return [" ".join(said) or "No model gives burdens that can be compared between generations.", tests]


def _sound(sentences: Iterable[Callable[[Findings], str]], findings: Findings) -> str:
    said = []
    for sentence in sentences:
        with contextlib.suppress(NotApplicable):
            said.append(sentence(findings))
    return " ".join(said)


def _by_model(findings: Mapping[str, Findings], measure: Callable[[Findings], Any]) -> dict[str, Any]:
    found = {}
    for label, own in findings.items():
        with contextlib.suppress(NotApplicable):
            found[label] = measure(own)
    return found


def _counted(*kinds: tuple[int, str, str]) -> str:
    *most, last = [f"{count} {one if count == 1 else many}" for count, one, many in kinds if count]
    return f"{', '.join(most)} and {last}" if most else last


def _among(count: int, known: int, total: int) -> str:
    return f"{count or 'none'} of the {known} model{'s' * (known > 1)}{' where this applies' * (known < total)}"


def _burdens(findings: Findings, case: str) -> xr.DataArray:
    certain.need_whole_cost(findings)
    return findings.one(case, "cohort_burden")["cohort_burden"]


def _heaviest(findings: Findings, case: str) -> float:
    return float(_burdens(findings, case).max())


def _relief(findings: Findings) -> float:
    certain.need_cost_to_fund(findings)
    return _heaviest(findings, "deterministic") - _heaviest(findings, "deterministic_funded")


def _generations(findings: Findings) -> str:
    burdens, basis = _burdens(findings, "deterministic"), findings.basis
    first, worst = burdens[0], burdens[int(burdens.values.argmax())]
    said = (
        f"{'Under the optimal ramp of abatement' if basis.chooses else 'On this pathway'}, those born in "
        f"{float(first['birth_year']):g} bear climate costs of {percent(first)} of GDP over their lifetime"
    )
    if worst - first < _SAME:
        said += f", and no one born up to {float(burdens['birth_year'][-1]):g} bears more."
    else:
        multiple = f", or {float(worst / first):.1f} times as much" if worst > 1.05 * first > _SAME else ""
        last = ", the last that are measured," * worst["birth_year"].equals(burdens["birth_year"][-1])
        said += f". Those born in {float(worst['birth_year']):g}{last} bear the most: {percent(worst)}{multiple}."
    with contextlib.suppress(NotApplicable):
        if certain.later_bear_more(findings).margin > 0:
            said = f"Later generations pay more. {said}"
    return said + f" Years after {basis.last_published:g} are an extension of the published runs." * basis.is_extended


def _moves(change: float, what: str, value: Any) -> str:
    verb = f"leaves {what} at" if abs(change) < _SAME else f"{'raises' if change > 0 else 'lowers'} {what} to"
    return f"{verb} {percent(value)}"


def _funding(findings: Findings) -> str:
    relief, funded = _relief(findings), _burdens(findings, "deterministic_funded")
    first = float(funded[0] - _burdens(findings, "deterministic")[0])
    effects = _moves(-relief, "the heaviest burden", funded.max()), _moves(first, "the first generation's", funded[0])
    return f"Funding abatement with loans of up to {LOAN_TERM} years {', and '.join(effects)}."


def _random_rates(findings: Findings) -> str:
    burdens = _burdens(findings, "stochastic")
    try:
        need_response(findings)
    except Undecided:
        return "What policy gains by answering to random interest rates is within sampling error."
    worst = int(burdens.values.argmax())
    reach = STANDARD_ERRORS * float(findings.one("stochastic")["cohort_burden_standard_error"][worst])
    change, mean = float(burdens[worst]) - _heaviest(findings, "deterministic"), burdens[worst]
    if abs(change) < reach:
        effect = f"gives a heaviest mean burden of {percent(mean)}, within sampling error of that under certain rates"
    else:
        effect = f"{_moves(change, 'the heaviest burden', mean)} on average"
    return f"Without loans, a ramp that answers to random interest rates {effect}."


def _compensation(findings: Findings) -> str:
    limits = certain.compensation_limits(findings, "deterministic_limited").margin > 0
    costs = findings.one("deterministic_limited").sel(year=findings.shown_years)
    before, paid = (percent(costs[name].max()) for name in ("base_cost_per_gdp", "cost_per_gdp"))
    return (
        f"Under certain rates, charging tenfold for cost above 3 % of GDP {'holds' if limits else 'does not hold'} "
        f"cost to that limit: it peaks at {before} before the surcharge, and at {paid} with it."
    )
