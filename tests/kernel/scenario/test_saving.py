import json
import shutil

import attrs
import h5netcdf
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import iamkit
from iamkit_funding import AbatementFunding
from iamkit_rice import Rice2010
from support import DICE, RAMP, RANDOM, ROOT, SHORT, close, refused

VERSION_1 = ROOT / "tests" / "data" / "result_v1.nc"


def edited(tmp_path, **attributes):
    path = shutil.copy(VERSION_1, tmp_path / "edited.nc")
    with h5netcdf.File(path, "a") as file:
        for name, edit in attributes.items():
            file.attrs[name] = edit(file.attrs[name])
    return path


@pytest.mark.parametrize(
    "make",
    [
        DICE.optimize,
        lambda: Rice2010().baseline().simulate(),
        lambda: RANDOM.with_parameters({"model.climate.sensitivity": stats.lognorm(0.2, scale=3)}).simulate(
            paths=40, seed=2**62
        ),
    ],
)
def test_a_result_comes_back_whole_and_runs_again(tmp_path, make):
    result = make()
    result.save(tmp_path / "new folder" / "result.nc")
    loaded = iamkit.load(tmp_path / "new folder" / "result.nc")
    assert "jax" in json.loads(loaded.data.attrs.pop("versions"))
    xr.testing.assert_identical(loaded.data, result.data)
    assert (loaded.welfare, loaded.solver, loaded.failures) == (result.welfare, result.solver, result.failures)
    options = {name: loaded.data.attrs[name] for name in ("paths", "seed") if name in loaded.data.attrs}
    assert loaded.scenario.simulate(**options).welfare == result.welfare
    with xr.open_dataset(tmp_path / "new folder" / "result.nc") as plain:
        assert plain["temperature"].attrs["units"] == "degC"


@pytest.mark.slow
def test_a_file_of_version_1_opens_and_reproduces():
    result = iamkit.load(VERSION_1)
    assert result.solver.converged
    assert result.scenario.get(AbatementFunding).years == 20
    again = result.scenario.simulate(paths=4, seed=7)
    for name in (
        "welfare",
        "temperature",
        "abatement_cost",
        "short_rate",
        "cohort_burden",
        "model.climate.sensitivity",
    ):
        close(again[name], result[name], 1e-9)


def test_a_file_opens_without_its_plugin_and_imports_nothing(tmp_path, capsys):
    path = edited(tmp_path, scenario=lambda text: text.replace("iamkit_funding.", "this."))
    result = iamkit.load(path)
    close(result["temperature"], iamkit.load(VERSION_1)["temperature"])
    with refused("this.AbatementFunding, which is not available"):
        _ = result.scenario
    assert not capsys.readouterr().out  # importing `this` prints
    result.save(path)
    assert (
        iamkit.compare({"a": iamkit.load(path), "b": result})["not_comparable"][1]
        == "a saved scenario cannot be rebuilt"
    )


def test_a_function_is_not_saved_but_its_result_is(tmp_path):
    SHORT.attach(iamkit.CustomPolicy("abatement_rate", lambda step, level: level, {"level": 0.4})).simulate().save(
        tmp_path / "r.nc"
    )
    close(iamkit.load(tmp_path / "r.nc")["abatement_rate"], 0.4)
    with refused("which is code"):
        _ = iamkit.load(tmp_path / "r.nc").scenario


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "cut.nc").write_bytes(VERSION_1.read_bytes()[:5000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for path, message in [
        (tmp_path / "missing.nc", "no file"),
        (tmp_path / "cut.nc", "damaged"),
        (tmp_path / "other.nc", "not written by"),
        (edited(tmp_path, iamkit_format=lambda _: 2), "Upgrade iamkit"),
    ]:
        with refused(message):
            iamkit.load(path)


def test_damage_is_an_error_and_not_another_number(tmp_path):
    result, path = RAMP.simulate(), tmp_path / "ramp.nc"
    result.save(path)
    content = bytearray(path.read_bytes())
    content[content.index(result["temperature"].values.tobytes()) + 13] ^= 1
    path.write_bytes(content)
    with refused("is damaged"):
        iamkit.load(path)
    with refused("scenario is damaged"):
        iamkit.load(edited(tmp_path, scenario=lambda text: text.replace('"grid"', '"grit"'))).scenario.simulate()


def test_any_changed_or_missing_byte_is_an_error(tmp_path):
    RAMP.simulate().save(path := tmp_path / "ramp.nc")
    content = path.read_bytes()
    for at in [*range(0, len(content), len(content) // 200), content.index(b"degC"), len(content) - 70]:
        path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        with refused("is damaged"):
            iamkit.load(path)
    path.write_bytes(content[:-1])
    with refused("is damaged"):
        iamkit.load(path)


def test_a_path_may_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    result = RAMP.simulate()
    result.save("~/runs/ramp.nc")
    iamkit.export_iamc({"dice": DICE.simulate()}, "~/runs/dice.csv")
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["dice.csv", "ramp.nc"]
    assert iamkit.load("~/runs/ramp.nc").welfare == result.welfare
    assert len(iamkit.read_table("~/runs/dice.csv", "share", variable="Savings Rate").years) == 100


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    result = RAMP.simulate()
    result.save(tmp_path / "r.nc")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with refused("No space left"):
        attrs.evolve(result, welfare=0.0).save(tmp_path / "r.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]
    assert iamkit.load(tmp_path / "r.nc").welfare == result.welfare


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_pyam_reads_the_iamc_export(tmp_path, suffix):
    import pyam

    dice, rice, path = DICE.simulate(), Rice2010().baseline().simulate(), tmp_path / f"export.{suffix}"
    iamkit.export_iamc({"plain": dice, "base": rice}, path)
    # Some versions of pyam keep the empty cells of the coarser grid as NaN.
    frame = pyam.IamDataFrame(pyam.IamDataFrame(path).data.dropna())
    emissions = frame.filter(variable="Emissions|CO2").convert_unit("Mt CO2/yr", "Gt C/yr")
    close(emissions.filter(model="Rice2010", region="World").data["value"], rice["world_emissions"], 1e-9)
    close(emissions.filter(model="Dice2016").data["value"], dice["emissions"] * 12 / 44, 1e-9)
    assert frame.filter(model="Rice2010").check_aggregate_region("GDP|PPP") is None
    assert set(frame.filter(variable="GDP|PPP").unit) == {"billion USD_2005/yr", "billion USD_2010/yr"}
    close(frame.filter(model="Dice2016", variable="Concentration|CO2", year=2015).data["value"], 399.53, 1e-5)
    table = iamkit.read_table(path, "share", model="dice2016", variable="abatement rate")
    close(table.at(dice["year"]), dice["abatement_rate"])


def test_a_name_like_a_formula_stays_text(tmp_path):
    for suffix in ("csv", "xlsx"):
        iamkit.export_iamc({"=1+1": DICE.simulate()}, tmp_path / f"export.{suffix}")
    cell = openpyxl.load_workbook(tmp_path / "export.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert set(pd.read_csv(tmp_path / "export.csv")["Scenario"]) == {"'=1+1"}
    with refused("whole years"):
        iamkit.export_iamc({"uneven": RAMP.simulate()}, tmp_path / "export.csv")
