"""What `export_iamc` writes converts in pyam, and means to us what it meant before."""

import pandas as pd
import pytest

import iamkit
from iamkit._analysis.iamc import _NAMES
from iamkit._basics.units.convert import convert
from iamkit_rice import Rice2010
from support import close


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    result, path = iamkit.Scenario(Rice2010()).simulate(), tmp_path_factory.mktemp("export") / "export.csv"
    iamkit.export_iamc({"run": result}, path)
    return result, path


def test_every_row_converts_back(exported):
    result, path = exported
    table = pd.read_csv(path).set_index(["Variable", "Region"]).sort_index()
    for name in _NAMES.keys() - {"scc"}:
        own = result[name].sel(year=2055)
        row = table.loc[_NAMES[name], "US" if own.ndim else "World"]
        close(convert(row["2055"], row["Unit"], own.attrs["units"]), own.sel(region="US") if own.ndim else own)


@pytest.mark.slow
def test_pyam_converts_every_unit(exported):
    import pyam

    frame, to_2010 = pyam.IamDataFrame(exported[1]), 0.9186 / 0.8358
    targets = {
        "Mt CO2/yr": ("Gt C/yr", 12 / 44e3),
        "billion USD_2005/yr": ("trillion USD_2010/yr", to_2010 / 1e3),
        "billion USD_2005": ("billion USD_2010", to_2010),
        "USD_2005/(t a_CO2)": ("USD_2010/(t a_C)", to_2010 * 44 / 12),
        "ppm": ("%", 1e-4),
        "K": ("delta_degF", 1.8),
        "W/m^2": ("mW/m^2", 1e3),
        "million": ("billion", 1e-3),
        "%": ("dimensionless", 0.01),
    }
    assert set(frame.unit) == set(targets)
    for unit, (target, factor) in targets.items():
        rows = frame.filter(unit=unit)
        close(rows.convert_unit(unit, target).data["value"], rows.data["value"] * factor)
