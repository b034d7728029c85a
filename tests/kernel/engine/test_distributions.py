"""Draws from histograms, tables, correlated and independent laws. Most tests draw without running a model."""

import json
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import iamkit
from iamkit import IamkitError, IamkitWarning, Independent, Joint
from iamkit._engine.sampling.parameter_draws import count_uniforms, default_paths, draw_parameters
from iamkit._engine.sampling.random import parameter_uniforms
from iamkit._files.description import describe_scenario, distributions_key, restore_scenario
from iamkit._scenario.scenario import assembly_of, scenario_from
from iamkit_dice import Dfair, Dice2016
from iamkit_rice import Rice2010

DICE = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2065, 5))
RICE = iamkit.Scenario(Rice2010())
S, D, T = "model.climate.sensitivity", "model.damage.coefficient", "model.preferences.time_preference"
REGIONS = RICE.model.regions
A = next(path for path, value in RICE.parameters().items() if "damage" in path and np.shape(value) == (12,))
TABLE = pd.DataFrame({S: np.linspace(2, 4, 21), D: np.linspace(0.001, 0.003, 21)})
NORMAL, SMALL = stats.norm(3, 0.3), stats.uniform(0.001, 0.002)


def drawn(scenario, paths, seed=0):
    assembly = assembly_of(scenario)
    values, invalid = draw_parameters(assembly, parameter_uniforms(count_uniforms(assembly), paths, seed, "sobol"))
    return {".".join(location): draws for location, draws in values.items()} | {"invalid": invalid}


def restored(scenario):
    return scenario_from(*restore_scenario(json.loads(json.dumps(describe_scenario(assembly_of(scenario))))))


@pytest.mark.parametrize(
    "law",
    [NORMAL, stats.lognorm(0.3, scale=3), stats.triang(c=0.3, loc=2, scale=2), stats.uniform(2, 2), stats.gamma(9)],
)
def test_a_plain_law_is_scipys_quantile_of_the_column_of_its_place_in_the_alphabet(law):
    shares, values = parameter_uniforms(2, 100, 0, "sobol"), drawn(DICE.with_parameters({D: SMALL, S: law}), 100)
    assert np.array_equal(values[S], law.ppf(shares[:, 0]))
    assert np.array_equal(values[D], SMALL.ppf(shares[:, 1]))


@pytest.mark.parametrize(
    "law",
    [
        stats.rv_histogram(([1, 2, 1], [2, 2.5, 3, 5]), density=False),
        stats.rv_histogram(([1, 2, 1], [2, 2.5, 3, 5]), density=True)(loc=1),
        stats.rv_discrete(values=([2, 3, 4.5], [0.25, 0.5, 0.25])),
        stats.rv_discrete(values=([2, 3, 4.5], [0.25, 0.5, 0.25]))(),
        stats.truncate(0.3 * stats.Normal() + 3, 2, 3.5),
        stats.exp(stats.Normal(mu=1, sigma=0.2)),
        stats.Mixture([stats.Uniform(a=2, b=3), stats.Normal(mu=4, sigma=0.5)], weights=[0.3, 0.7]),
        stats.make_distribution(stats.gamma)(a=9),
    ],
)
def test_empirical_laws_and_random_variables_keep_their_mean_and_are_saved(law):
    scenario = DICE.with_parameters({S: law})
    values = drawn(scenario, 256)[S]
    assert values.mean() == pytest.approx(law.mean(), rel=0.01)
    np.testing.assert_allclose(drawn(restored(scenario), 256)[S], values, rtol=1e-12)


def test_laws_that_are_code_have_different_descriptions():
    first, second = (DICE.with_parameters({S: stats.Uniform(a=1.5, b=top) ** 2}) for top in (2, 2.1))
    assert describe_scenario(assembly_of(first)) != describe_scenario(assembly_of(second))
    with pytest.raises(IamkitError, match="is code"):
        restored(first)


@pytest.mark.parametrize("paths", [10, 21, 42, 100])
def test_rows_stay_together_and_are_used_evenly(paths):
    values = drawn(DICE.with_parameters(TABLE), paths)
    rows = np.searchsorted(TABLE[S], values[S])
    assert np.array_equal(TABLE[D][rows], values[D])
    assert np.ptp(np.bincount(rows, minlength=21)) == bool(paths % 21)
    assert paths != 21 or rows.tolist() == list(range(21))


def test_a_discrete_law_uses_each_value_once_and_two_tables_are_not_tied():
    values = np.linspace(2, 4, 841)
    members = {S: stats.rv_discrete(values=(values, np.full(841, 1 / 841)))}
    found = drawn(DICE.with_parameters(members | Joint({D: values / 1000})), 841)
    assert np.array_equal(found[S], values)
    assert np.array_equal(np.sort(found[D]), values / 1000)
    assert abs(np.corrcoef(found[S], found[D])[0, 1]) < 0.1
    assert default_paths(assembly_of(DICE.with_parameters(members)), 1024) == 841
    assert default_paths(assembly_of(DICE.with_parameters(members | {D: SMALL})), 1024) == 1682


def test_weights_go_by_label_and_are_met_exactly():
    table = pd.DataFrame({S: [2.0, 3, 4]}, index=list("abc"))
    for joint in (
        Joint(table, weights=pd.Series({"c": 3, "b": 0, "a": 1})),
        Joint(table.assign(w=[1, 0, 3]), weights="w"),
    ):
        assert sorted(drawn(DICE.with_parameters(joint), 8)[S]) == [2] * 2 + [4] * 6


def test_a_dataset_goes_by_region_and_unit():
    values = np.arange(36).reshape(3, 12) / 1e4
    data = xr.Dataset({A: (("region", "draw"), values.T[::-1])}, {"region": list(REGIONS[::-1])})
    assert np.array_equal(drawn(RICE.with_parameters(data), 3)[A], values)
    rates = xr.Dataset({T: ("draw", [1, 2], {"units": "%/yr"})})
    np.testing.assert_allclose(drawn(DICE.with_parameters(rates), 2)[T], [0.01, 0.02])


def test_one_member_can_be_overridden():
    scenario = DICE.with_parameters(TABLE)
    assert np.array_equal(drawn(scenario.with_parameters({S: 3}), 21)[D], TABLE[D])
    values = drawn(scenario.with_parameters({S: NORMAL}), 512)
    assert abs(np.corrcoef(values[S], values[D])[0, 1]) < 0.05


def test_correlation_is_that_of_normal_scores_and_goes_by_label():
    laws = {S: stats.lognorm(0.2, scale=3), D: SMALL, T: stats.uniform(0.01, 0.01)}
    matrix = pd.DataFrame([[1, 0.2, -0.5], [0.2, 1, 0.6], [-0.5, 0.6, 1]], index=[T, S, D], columns=[T, S, D])
    scenario = DICE.with_parameters(Joint(laws, correlation=matrix))
    values = drawn(scenario, 4096)
    scores = [stats.norm.ppf(laws[path].cdf(values[path])) for path in (T, S, D)]
    np.testing.assert_allclose(np.cov(scores), matrix, atol=0.01)
    rest = drawn(scenario.with_parameters({S: 3}), 4096)
    assert stats.spearmanr(rest[T], rest[D])[0] == pytest.approx(6 / np.pi * np.arcsin(-0.25), abs=0.01)


def test_a_multivariate_normal_for_paths_or_for_an_array():
    covariance = [[1e-8, 1e-5], [1e-5, 0.04]]
    values = drawn(DICE.with_parameters({(D, S): stats.multivariate_normal([0.002, 3], covariance)}), 4096)
    np.testing.assert_allclose(np.cov(values[D], values[S]), covariance, rtol=0.02)
    covariance = (np.eye(12) + 1) * 1e-8
    values = drawn(RICE.with_parameters({A: stats.multivariate_normal(np.full(12, 0.002), covariance)}), 4096)
    np.testing.assert_allclose(np.cov(values[A].T), covariance, rtol=0.03)


def test_entries_move_together_with_a_warning_or_as_stated():
    with pytest.warns(IamkitWarning, match="moves them together"):
        together = drawn(RICE.with_parameters({A: SMALL}), 64)[A]
    assert not np.ptp(together, axis=1).any()
    assert np.array_equal(drawn(RICE.with_parameters(Joint({A: SMALL}, correlation=1)), 64)[A], together)
    apart = drawn(RICE.with_parameters({A: Independent(stats.uniform(np.arange(12) / 1e3, 1e-3))}), 1024)[A]
    np.testing.assert_allclose(np.corrcoef(apart.T), np.eye(12), atol=0.05)
    np.testing.assert_allclose(apart.mean(axis=0), (np.arange(12) + 0.5) / 1e3, rtol=0.01)


def test_entries_by_region_may_be_fixed():
    by_region = dict.fromkeys(REGIONS[::-1], SMALL) | {REGIONS[1]: 0.005}
    for law in by_region, Independent(pd.Series(by_region)), [SMALL, 0.005, *[SMALL] * 10]:
        scenario = RICE.with_parameters({A: law})
        assert count_uniforms(assembly_of(scenario)) == 11
        assert (drawn(scenario, 16)[A] == 0.005).all(axis=0).nonzero()[0].tolist() == [1]


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: DICE.with_parameters(Joint(TABLE, weights=range(21)) | Joint({T: [0.01, 0.02]})),
        lambda: DICE.with_parameters(Joint({S: NORMAL, D: SMALL}, correlation=0.7)),
        lambda: RICE.with_parameters({A: [SMALL] * 11 + [0.002]}),
    ],
)
def test_joint_structure_survives(scenario):
    scenario = scenario()
    for copy in restored(scenario), pickle.loads(pickle.dumps(scenario)):
        copy = copy.attach(Picky()).without(Picky)
        np.testing.assert_equal(drawn(copy, 32), drawn(scenario, 32))
        assert distributions_key(assembly_of(copy).uncertain) == distributions_key(assembly_of(scenario).uncertain)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Joint({S: [2, 3], D: [1]}), "same number"),
        (lambda: Joint({S: [2, np.nan]}), "row 1"),
        (lambda: Joint({S: ["a"]}), "must hold a number"),
        (lambda: Joint(TABLE, weights=[1]), "one finite weight"),
        (lambda: Joint(TABLE, correlation=0.5), "their own correlation"),
        (lambda: Joint({S: NORMAL, D: SMALL}), "takes a `correlation`"),
        (lambda: Joint({S: NORMAL, D: SMALL, T: SMALL}, correlation=-0.9), "contradict"),
        (lambda: Joint({S: NORMAL, D: SMALL}, correlation=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: DICE.with_parameters({S: stats.norm}), "valid parameters"),
        (lambda: DICE.with_parameters({S: Joint(TABLE)}), "own paths"),
        (lambda: DICE.with_parameters({S: [NORMAL, NORMAL]}), "Give a number"),
        (lambda: RICE.with_parameters({A: [SMALL, SMALL]}), "shape"),
        (lambda: RICE.with_parameters({A: {REGIONS[0]: SMALL}}), "but not for"),
    ],
)
def test_bad_laws_are_refused(make, message):
    with pytest.raises(IamkitError, match=message):
        make()


def test_a_swap_says_what_it_drops_and_takes_what_is_given_for_the_new_part():
    uncertain = DICE.with_parameters({S: NORMAL})
    with pytest.warns(IamkitWarning, match=f"drops the distribution of {S}"):
        uncertain.with_parameters({"model.climate": Dfair()})
    assert uncertain.with_parameters({S: 2.5, "model.climate": Dfair()}).model.climate == Dfair(sensitivity=2.5)


CALLS = []


@attrs.frozen
class Picky(iamkit.Metric):
    gate: float = iamkit.field(0.0, doc="Gate", unit="1")
    hidden: float = iamkit.field(0.0, doc="Read only behind the gate", unit="1")
    idle: np.ndarray = iamkit.field(np.zeros(100), doc="Read for its shape alone", unit="1", array=True)
    own: float = attrs.field(default=0.0)

    @own.validator
    def _no_two(self, _, value):
        if value == 2:
            raise IamkitError("own is 2.")

    def check(self, setting):
        CALLS.append(np.shape(self.idle))
        if isinstance(self.gate, float) and self.gate > 0.5 and self.hidden + self.gate > 1.8:
            raise IamkitError("too large.")

    def variables(self, setting):
        return {}

    def measure(self, run):
        return {}


def test_checks_refuse_the_same_draws_with_few_calls():
    unit = stats.uniform()
    laws = {"picky.gate": unit, "picky.hidden": unit, "picky.idle": Independent(unit), "picky.own": stats.randint(1, 4)}
    scenario = DICE.attach(Picky()).with_parameters(laws)
    CALLS.clear()
    values = drawn(scenario, 4096)
    wrong = (values["picky.gate"] + values["picky.hidden"] > 1.8) | (values["picky.own"] == 2)
    assert sorted(values["invalid"]) == np.flatnonzero(wrong).tolist()
    assert len(CALLS) < 600


def test_parameters_that_no_check_reads_cost_no_checks_and_those_of_controls_are_read():
    paths = ["damage.coefficient", "damage.exponent", "economy.initial_capital", "economy.initial_population"]
    laws = {f"model.{path}": DICE.parameters()[f"model.{path}"] * stats.Uniform(a=0.9, b=1.1) for path in paths}
    scenario = DICE.attach(Picky(), iamkit.Constant("abatement_rate", 1.1))
    CALLS.clear()
    drawn(scenario.with_parameters(laws | {"model.damage.linear": stats.uniform(0, 1e-4)}), 1024)
    assert len(CALLS) < 5
    values = drawn(scenario.with_parameters(laws | {"model.abatement_limit": stats.uniform(1, 0.4)}), 1024)
    assert sorted(values["invalid"]) == np.flatnonzero(values["model.abatement_limit"] < 1.1).tolist()


@pytest.mark.slow
def test_a_table_gives_the_runs_of_its_rows_and_is_saved(tmp_path):
    result = DICE.with_parameters(TABLE).simulate(paths=21)
    single = DICE.with_parameters(TABLE.iloc[7].to_dict()).simulate()
    np.testing.assert_allclose(result["temperature"].sel(path=7), single["temperature"], rtol=1e-12)
    result.save(tmp_path / "result.nc")
    loaded = iamkit.load(tmp_path / "result.nc")
    assert loaded.scenario.simulate(paths=21).welfare == result.welfare
    other = DICE.with_parameters(Joint(TABLE) | {D: 0.0}).simulate(paths=21)
    assert iamkit.compare({"a": loaded, "b": other}, baseline="a")["consumption_equivalent"].sel(scenario="b") > 0


@pytest.mark.slow
def test_dependent_parameters_share_one_sobol_index():
    for joint in Joint(TABLE), Joint({S: NORMAL, D: SMALL}, correlation=0.8):
        scenario = DICE.with_parameters(joint | {"model.damage.linear": stats.uniform(0, 1e-9)})
        indices = iamkit.sobol_indices(scenario, "temperature", at={"year": 2060}, samples=256)
        assert indices["parameter"].values.tolist() == [f"{S} + {D}", "model.damage.linear"]
        np.testing.assert_allclose(indices["first_order"], [1, 0], atol=0.05)
        assert indices["total"][1] < 1e-9
        with pytest.raises(IamkitError, match="depend on each other"):
            iamkit.sobol_indices(DICE.with_parameters(joint))
