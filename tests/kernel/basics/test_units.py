"""Units in the spellings that people publish."""

import importlib.util
import os
import shutil
import subprocess
import sys

import pytest

from iamkit import IamkitError, Table
from iamkit._basics.units.convert import convert, is_unit

# The World Bank's US GDP deflator, with 2015 = 1.
DEFLATOR = {2005: 0.8358, 2010: 0.9186, 2019: 1.0729}


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("Mt CO2/yr", "GtCO2/yr", 1e-3),
        ("Mt CO2/yr", "GtC/yr", 12 / 44e3),
        ("PgC yr-1", "GtCO2/yr", 44 / 12),
        ("million tonnes of CO₂ per year", "GtCO2/yr", 1e-3),
        ("Mt CO2-equiv/yr", "GtCO2e/yr", 1e-3),
        ("Gtons CO2/a", "GtCO2/yr", 1),
        ("kt N2O/yr", "Mt N2O/yr", 1e-3),
        ("Tg CH4/yr", "Mt CH4/yr", 1),
        ("billion US$2010/yr OR local currency", "trillion 2010 USD/yr", 1e-3),
        ("US$2010/t CO2 or local currency/t CO2", "2010 USD/tCO2", 1),
        ("US$2010/tCO2", "2005 international USD/tC", 44 / 12 * DEFLATOR[2005] / DEFLATOR[2010]),
        ("USD_2005/t CO2", "2019 USD/tCO2", DEFLATOR[2019] / DEFLATOR[2005]),
        ("2010$ per metric ton of CO2", "2010 USD/tCO2", 1),
        ("constant 2010 US$", "trillion 2010 USD", 1e-12),
        ("billions of 2010 US$", "trillion 2010 USD", 1e-3),
        ("international-$ in 2010 prices", "2010 USD", 1),
        ("$/tCO2", "2019 USD/tCO2", 1),
        ("billion 2024 USD", "trillion USD_2024", 1e-3),
        ("kg CO2/USD2005", "GtCO2/(trillion 2010 USD)", DEFLATOR[2005] / DEFLATOR[2010]),
        ("USD_2010/person/yr", "thousand 2010 USD/yr", 1e-3),
        ("% of GDP", "1", 0.01),
        ("% p.a.", "1/yr", 0.01),
        ("basis points", "%", 0.01),
        ("1/(5 yr)", "1/decade", 2),
        ("Million", "persons", 1e6),
        ("thousands", "million", 1e-3),
        ("billion people", "million", 1e3),
        (" C", "degC", 1),
        ("K", "°C", 1),
        ("°F", "degC", 5 / 9),
        ("W m⁻²", "W/m2", 1),
        ("W/m^2/K", "W/m2/degC", 1),
        ("cm", "m", 0.01),
        ("ppm", "GtC", 2.13),
        ("EJ/yr", "TWh/yr", 1e3 / 3.6),
    ],
)
def test_a_spelling_converts(source, target, factor):
    assert is_unit(source)
    assert is_unit(target)
    assert convert(1, source, target) == pytest.approx(factor, rel=1e-12)
    assert convert(factor, target, source) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        ("Mt CO2/yr", "degC", "different things"),
        ("USD_2010/t CO2", "GtCO2/yr", "different things"),
        ("million", "1", "different things"),
        ("%", "million", "different things"),
        ("ppb", "GtC", "different things"),
        ("Mt CH4/yr", "GtCO2/yr", "different gases"),
        ("EUR_2010/t CO2", "2010 USD/tCO2", "exchange rate"),
        ("US$1975/t CO2", "2010 USD/tCO2", "no deflator for USD of 1975"),
        ("current US$", "2010 USD", "inflation"),
        ("widgets/yr", "GtCO2/yr", "not understood"),
        ("mt CO2/yr", "GtCO2/yr", "a million tonnes to others"),
        ("t CO2/person/yr", "GtCO2/yr", "different things"),
    ],
)
def test_a_refusal_names_both_units(source, target, reason):
    with pytest.raises(IamkitError, match=reason) as caught:
        convert(1, source, target)
    assert source in str(caught.value)
    assert target in str(caught.value)


def test_names_are_not_units():
    names = ["", "2.0% Ramsey", "95th percentile", "2.5%", "1%", "1.5 C", "2010", "1 Yr", "30 Yr", "point", "case", "a"]
    assert [name for name in [*names, "CO2", "mean", "US", "high", "(", "1/0 yr", "SSP2", "-"] if is_unit(name)] == []


def test_the_odd_units_of_our_own_fields_are_units():
    units = ["1/yr^1.5", "1/√yr", "1/degC^a₃", "degC/(W/m2)/(5 yr)", "W/m2/(GtCO2e/yr)", "utils/(trillion 2010 USD)"]
    assert all(map(is_unit, units))


def test_a_table_converts():
    table = Table([2020], [45000], unit="Mt CO2/yr", region="World").to("GtCO2/yr")
    assert (table.values.tolist(), table.unit, table.region) == ([45], "GtCO2/yr", "World")
    with pytest.raises(IamkitError, match="without a unit"):
        Table([2020], [1]).to("1")


@pytest.mark.slow
def test_pint_is_not_loaded_for_mere_spellings():
    code = "from iamkit._basics.units.convert import *; import sys; "
    code += "convert(1, 'Gt CO2/yr', 'GtC/yr'); convert(1, '%', '1')"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'pint' not in sys.modules"], check=True)


@pytest.mark.slow
def test_units_convert_after_the_environment_that_wrote_the_cache_of_iam_units_is_gone(tmp_path):
    cache, gone = str(tmp_path / "cache"), tmp_path / "gone"
    shutil.copytree(importlib.util.find_spec("pint").submodule_search_locations[0], gone / "pint")
    settings = os.environ | {"IAM_UNITS_CACHE": cache}
    subprocess.run([sys.executable, "-c", "import iam_units"], env=settings | {"PYTHONPATH": str(gone)}, check=True)
    shutil.rmtree(gone)
    code = (
        "import os, iamkit; print(*iamkit.Table([0], [1], unit='TWh').to('PJ').values, os.environ['IAM_UNITS_CACHE'])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=settings, text=True).strip() == f"3.6 {cache}"
