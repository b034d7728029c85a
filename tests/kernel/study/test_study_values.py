"""Laws and labelled values in study files."""

import numpy as np
import pytest

import iamkit
from iamkit._engine.sampling.parameter_draws import count_uniforms, draw_parameters
from iamkit._engine.sampling.random import parameter_uniforms
from iamkit._scenario.scenario import assembly_of
from iamkit._study.config import objects
from iamkit._study.config.node import Node
from iamkit_rice import Rice2010

RICE = iamkit.Scenario(Rice2010())
REGIONS = RICE.model.regions
S, T = "model.climate.sensitivity", "model.preferences.time_preference"
A = next(path for path, value in RICE.parameters().items() if "damage" in path and np.shape(value) == (12,))
UNIFORM = '{distribution = "uniform", loc = 0.001, scale = 0.002}'


@pytest.fixture
def values(tmp_path):
    (tmp_path / "draws.csv").write_text(f",{S},{T},weight\n0,2.5,0.01,1\n1,3.5,0.02,3\n")
    (tmp_path / "ragged.csv").write_text(f"{S}\n1,2.5\n2,3.5\n")

    def read(text):
        (tmp_path / "study.toml").write_text(text)
        entries = objects.by_dotted_path(Node.read(tmp_path / "study.toml"))
        return {path: objects.Builder().value(node) for path, node in entries.items()}

    return read


def drawn(parameters, paths=256):
    scenario = RICE
    for path, value in parameters.items():  # one at a time, as a study sets them
        scenario = scenario.with_parameters({path: value})
    assembly = assembly_of(scenario)
    draws, _ = draw_parameters(assembly, parameter_uniforms(count_uniforms(assembly), paths, 0, "sobol"))
    return {".".join(location): value for location, value in draws.items()}


def test_histograms_and_discrete_laws(values):
    found = drawn(
        values(f"""
        {S} = {{distribution = "histogram", edges = [2, 3, 5], counts = [3, 1]}}
        {T} = {{distribution = "discrete", values = [0.01, 0.02], probabilities = [0.25, 0.75]}}""")
    )
    assert (found[S] < 3).mean() == (found[T] == 0.02).mean() == 0.75


def test_a_file_of_draws(values):
    found = drawn(values('posterior = {joint = "draws.csv", weights = "weight"}'), 4)
    assert sorted(zip(found[S], found[T], strict=True)) == [(2.5, 0.01)] + [(3.5, 0.02)] * 3


def test_correlation(values):
    found = drawn(
        values(f"""[pair]
        correlation = -1
        joint.{S} = {{distribution = "uniform", loc = 2, scale = 2}}
        joint."{T}" = {UNIFORM}""")
    )
    np.testing.assert_allclose(found[S] / 1000 + found[T], 0.005)


def test_independent_entries(values):
    assert np.ptp(drawn(values(f"{A}.independent = {UNIFORM}"))[A], axis=1).all()
    lines = [f"{region} = {0.005 if region == REGIONS[2] else UNIFORM}" for region in REGIONS[::-1]]
    found = drawn(values("\n".join([f"[{A}]", *lines])))[A]
    assert (found == 0.005).all(axis=0).nonzero()[0].tolist() == [2]


@pytest.mark.parametrize(("unit", "factor"), [("", 1), ('unit = "%"', 0.01)])
def test_numbers_by_region(values, unit, factor):
    lines = [f"{region} = {0.001 * (number + 1)}" for number, region in enumerate(REGIONS)][::-1]
    policy = iamkit.Constant("abatement_rate", values("\n".join(["[a]", unit, *lines]))["a"])
    value = RICE.attach(policy).parameters()["constant.abatement_rate.value"]
    numbers = value.at([2020], REGIONS)[0] if isinstance(value, iamkit.Table) else value
    np.testing.assert_allclose(numbers, factor * 0.001 * np.arange(1, 13))


def test_inline_tables_keep_their_labels(values):
    found = values("""
        a = {1 = 2, "2.5" = 3, by = "maturity", unit = "%", extend = "hold"}
        b = {EU = {2020 = 1, 2030 = 2}, US = {2020 = 3, 2030 = 4}, unit = "Mt CO2/yr"}
        c = {2020 = 1, 2030 = 2, region = "EU"}""")
    assert found["a"] == iamkit.Table([1, 2.5], [2, 3], extend="hold", unit="%", by="maturity")
    assert found["b"] == iamkit.Table([2020, 2030], [[1, 3], [2, 4]], ["EU", "US"], unit="Mt CO2/yr")
    assert found["c"] == iamkit.Table([2020, 2030], [1, 2], region="EU")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a = {joint = "ragged.csv"}', "not a table of draws"),
        ('a = {joint = "draws.csv", weights = "w"}', "unknown column"),
        (f'"{S}" = 3\na = {{joint = "draws.csv"}}', "given twice"),
        ('a = {distribution = "histogram", edges = [1, 2], counts = [1, 2]}', "one entry fewer"),
        ('a = {distribution = "discrete", values = [1, 2], probabilities = [1, 2]}', "sum"),
        ('a = {file = "draws.csv", percent = "yes"}', "true or false"),
        ("a = {2020 = " + "9" * 400 + "}", "more than 64 bits"),
        ("a." * 1500 + "a = 1", "nested more than 32 levels"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_values_are_refused_with_their_place(values, text, message):
    with pytest.raises(iamkit.IamkitError, match=f"(?s)study.toml.*{message}"):
        values(text)
