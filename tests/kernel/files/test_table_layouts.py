import datetime
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iamkit
from iamkit._files.reading.read_iamc import read_iamc
from support import close, refused

IAMC = "Model,Scenario,Region,Variable,Unit,2020,2030\n"
TREASURY = 'Date,"1 Mo","1.5 Month","6 Mo","1 Yr","30 Yr"\n'
TREASURY += "01/03/2025,4.44,4.4,4.25,4.18,4.82\n01/02/2025,4.45,,4.25,0.1,4.79\n"


@pytest.mark.parametrize(
    ("content", "options", "unit"),
    [
        ("year,Emissions (Mt CO2/yr)\n2020,45\n2030,30\n", {"variable": "emissions"}, "Mt CO2/yr"),
        ("year,GDP (PPP) [billion US$2010/yr]\n2020,45\n2030,30\n", {}, "billion US$2010/yr"),
        ("year,Emissions in Gt CO2\n2020,45\n2030,30\n", {}, "Gt CO2"),
        ("year,Emissions (central)\n2020,45\n2030,30\n", {}, None),
        ("year,emissions\n,Mt CO2/yr\n2020,45\n2030,30\n", {}, "Mt CO2/yr"),
        ("year,a,b\nyr,[Gt C],%\n2020,45,1\n2030,30,2\n", {"variable": "a"}, "Gt C"),
        ("year,price\n,2010 USD/t CO2\n2020,45\n2030,30\n", {}, "2010 USD/t CO2"),
        ("year,emissions\n,bushels\n2020,45\n2030,30\n", {}, "bushels"),
        ("year,emissions\n,bushels\n2020,45\n2030,30\n", {"unit": "Gt C"}, "Gt C"),
        (",Emissions,GDP\nyear,Mt CO2/yr,billion USD\n2020,45,1\n2030,30,2\n", {"variable": "Emissions"}, "Mt CO2/yr"),
        ("year,CO2,,GDP\n,low,high,all\n,Gt,Mt,USD\n2020,1,45,2\n2030,1,30,2\n", {"variable": "CO2|high"}, "Mt"),
        (",%,\nyear,growth,gdp\n2020,1,45\n2030,1,30\n", {"variable": "gdp"}, None),
        (IAMC + "m 1,s,W,E,Gt,1,2\nm_1,s,W,E,Gt,45,30\n", {"model": "m_1"}, "Gt"),
        ("year,SCC,\n,2.5%,3%\n2020,1,45\n2030,1,30\n", {"variable": "3%"}, None),
        ("year,p95%\n2020,45\n2030,30\n2020-2030 total,75\n", {}, None),
        ("year,a,b\nJahr,Gt,widgets\n,low,high\n2020,45,1\n2030,30,1\n", {"variable": "a"}, "Gt"),
        ('# a, "b\nyear,location,v\n2020,Paris,45\n2030,Rome,30\n', {}, None),
        ("date,v\n2020-06,45\n2030-06,30\n", {}, None),
        ("year,SCC,\n,2% Ramsey,3% Ramsey\n2020,45,1\n2030,30,1\n", {"variable": "2% Ramsey"}, None),
        ("scenario,a,b\nunit,Gt,Mt\nyear,,\n2020,1,45\n2030,1,30\n", {"scenario": "b"}, "Mt"),
        ("year,emissions\n2020,45 Gt\n2030,30000 Mt\nTotal,75 Gt\n", {}, "Gt"),
        ("year,emissions (Gt CO2/yr)\n2020,45 Gt\n2030,30\n", {}, "Gt CO2/yr"),
        ("year,value,unit\n2020,45,Gt CO2/yr\n2030,30000,Mt CO2/yr\n", {}, "Gt CO2/yr"),
        (IAMC + "m,s,World,E,Gt CO2/yr,45,\nm,s,World,E,Mt CO2/yr,,30000\n", {}, "Gt CO2/yr"),
        (IAMC + "m,s,World,E,furlongs,45,30\nTotal,,,,,45,30\n", {}, "furlongs"),
        (IAMC + "m,s,World,E,Gt,45,30\n" + IAMC + "m,t,World,E,Gt,1,2\n", {"scenario": "s"}, "Gt"),
        ("Model;Scenario;Region;Variable;Unit;2010;2020;2030;\nm;s;World;E;Gt;N/A;45;30;\n", {}, "Gt"),
        ("year,2.0% Ramsey\n2020,45\n2030,30\nSource: EPA, 2023\n", {}, None),
        ("year,SCC (2.5%)\n2020,45\n2030,30\n", {}, None),
        ("year,95th percentile\n2020,45\n2030,30\n", {}, None),
        ("Base year,2015\nemission.year,v\n2020,45\n2030,30\n", {}, None),
        ("Entity,Code,Year,v\nA,AAA,2020,1\nWorld,,2020,45\nWorld,,2030,30\n", {"region": "world"}, None),
        ("jaar,land,v\n2020,NL,45\n2030,NL,30\n2020,BE,1\n", {"year": "jaar", "regions": "land", "region": "NL"}, None),
        ("gas,year,v\nCO2,2020,45\nCO2,2030,30\nCH4,2020,1\n", {"where": "gas=co2"}, None),
        ("variable,year,low,high\na,2020,1,45\na,2030,1,30\nb,2020,2,2\n", {"variable": "a|high"}, None),
        ("observation_date,v\n2020-01-01,45\n2030-01-01,30\n", {}, None),
        ("Date,v\n31/12/2020,45\n31/12/2030,30\n", {}, None),
        (",v\n2020,45\n2030,30\n", {}, None),
        ("Year,2020,2030\nEmissions (Gt),45,30\nGDP,1,2\n", {"variable": "Emissions (Gt)"}, "Gt"),
        ("Country,ISO3,X2020,X2030\nChad,TCD,45,30\n", {}, None),
        ('year,v,note\n2020,45,"two\nlines, quoted"\n2030,30,a 5" pipe\n', {}, None),
        (
            '"Data Source","WDI",\n\n"Last Updated Date","2024-06-28",\n\n'
            '"Country Name","Country Code","Indicator Name","Indicator Code","2010","2020","2030",\n'
            '"Korea, Rep.","KOR","Births","SP.X","","45","30",\n"Chad","TCD","Births","SP.X","1","2","3",\n',
            {"region": "Korea, Rep."},
            None,
        ),
        (
            "Series Name,Country Name,2020 [YR2020],2030 [YR2030],2040 [YR2040]\nBirths,Chad,45,30,..\n,,,,\n"
            "Data from database: WDI,,,,\nLast Updated: 06/28/2024,,,,\n",
            {},
            None,
        ),
    ],
)
def test_published_layouts_keep_their_values_and_unit(read, content, options, unit):
    table = read(content, "number", **options)
    assert (table.years, table.values.tolist(), table.unit) == ((2020, 2030), [45, 30], unit)


@pytest.mark.parametrize(
    "content",
    [
        "year,r\n,%\n2020,1.5\n",
        "year,r (% p.a.)\n2020,1.5\n",
        "year,r (%)\n2020,1.5%\n",
        "year,r (bp)\n2020,150\n",
        "year,r,unit\n2020,1.5,%/yr\n",
        "Country Name,Indicator Name,2020,2030\nChad,Growth (annual %),1.5,\n",
    ],
)
def test_percent_is_applied_once(read, content):
    table = read(content)
    assert (table.values.tolist(), table.unit) == ([0.015], None)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('year,v\n2015,1\n"from here\n2025,2\n2030,3\n', {}, "row 3, column 1: a quotation mark opens"),
        ('year,v,note\n2015,1,"a\n2020,2,\n2025,3,b"\n', {}, "row 2, column 3: a quotation mark opens"),
        (IAMC + 'm,s,W,E,Gt,1,2\nm,s,W,"F,Gt,1,2\nm,s,X,E,Gt,1,2\n', {"variable": "E"}, "row 3, column 4: a quot"),
        ("year;v\n2015;950\n2020;1.234\n", {}, "row 3, column 2: the point in '1.234' may mark decimals or thousands"),
        ("year;v;w\n2015;1.100;0,5\n2020;1.234;0,6\n", {"variable": "v"}, "decimals or thousands"),
        ("year,v\n2015,1\n#REF!,2\n2025,3\n", {}, "row 3, column 1: '#REF!' is not a calendar year"),
        ("year,v\n2015,45 Gt\n2020,30\n", {}, "row 3, column 2: this value has no unit"),
        ("year,v\n2015,45 Gt\n2020,30 EJ\n", {}, "row 3, column 2: the series is in Gt, but this value in EJ"),
        ("variable,2020,2030\nCoal,3,4\nTotal,5,6\n", {}, "more than one variable"),
        ("year,v\n2015,4O\n", {}, "is not a number"),
        ("year,v\nlater,4\n2020,5\n", {}, "row 2, column 1: 'later' is not a calendar year"),
        (IAMC + "m,s,W,E,Gt,,\n", {"gaps": "interpolate"}, "missing, as are all of this series"),
        (
            IAMC + "m,s,W,E,Gt,1,2\n" + IAMC.replace("2030", "2050") + "m,t,W,E,Gt,1,2\n",
            {"scenario": "t"},
            "second table",
        ),
        ("date,v\n01/02/2020,1\n01/03/2020,2\n", {}, "may start with the day or the month"),
        ("start year,end year,v\n2020,2024,1\n", {}, "Name their column with `year`"),
        ("year,v\n2020,1\n", {"year": "when"}, "no header row with a column named 'when'"),
        ("year,v\n2020,1\n", {"sheet": "data"}, "is no workbook"),
        ("year,v\n2020,1\n", {"date": "2020-01-01"}, "unknown date"),
        ("year,v\n2020,1\n", {"region": "US"}, "unknown region 'US'"),
        ("year,v\n2020,1\n", {"variable": ["v"]}, "`variable` takes text"),
        ("year,v\n2020,1\n", {"where": "gas"}, "`where` got 'gas'"),
        (TREASURY, {}, "row 3, column 1: the table has more than one date"),
        (TREASURY, {"date": "2025-02-01"}, "has no date '2025-02-01'"),
    ],
)
def test_nothing_is_lost_or_guessed(read, content, options, message):
    with refused(message):
        read(content, "number", **options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("year;v\n2020;1.234\n", {}, "read as a decimal point"),
        ("Unit: furlongs\nyear,v\n2020,1.234\n", {}, "mentions 'Unit'"),
        ("year,emissions_mt\n2020,1.234\n", {}, "mentions 'mt'"),
        ("year,v (Mt CH4)\n2020,1.234\n", {"unit": "kt CH4"}, "the file says Mt CH4"),
        (
            "region,year,v\nUS,2020,1.234\n,2030,2\nEU,2020,3\n",
            {"region": "US"},
            "row 3, column 1: this row has no region",
        ),
        (IAMC + "m,s,W,E,Gt,1.234,\nm,s,W,F,Gt,1", {"variable": "E"}, "row 3: the file ends in the middle"),
    ],
)
def test_what_is_easy_to_mistake_is_pointed_out(read, content, options, message):
    with pytest.warns(iamkit.IamkitWarning, match=message):
        assert read(content, "number", **options).values.tolist() == [1.234]


def test_labels_stay_with_the_values(read):
    assert read("year,region,v\n2020,US,0.1\n").region == "US"
    table = read("year,US (Gt),EU (Mt)\n2020,5,3000\n", "number", regions=True)
    assert (table.regions, table.values.tolist(), table.unit) == (("US", "EU"), [[5, 3]], "Gt")
    assert read("year,US,EU\n2020,5,3\n", "number", region="eu") == iamkit.Table([2020], [3], region="EU")
    assert read("country,2020,2030\nA,1,2\nB,3,4\nTotal,4,6\n", "number").regions == ("A", "B")


def test_several_dates_in_a_year_are_fractions_of_it(read):
    close(read("date,v\n01/01/2021,1\n15/03/2021,2\n", "number").years, [2021, 2021 + 73 / 365])


@pytest.mark.parametrize("date", ["2025-01-02", "01/02/2025", datetime.date(2025, 1, 2)])
def test_the_treasury_curve_of_one_day(read, date):
    table = read(TREASURY, date=date)
    assert table.by == "maturity"
    close(table.years, [1 / 12, 0.5, 1, 30])
    close(table.values, [0.0445, 0.0425, 0.001, 0.0479])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("tenor,rate\n6M,0.01\n10Y,0.02\n", {}),
        ("Maturity (months),rate (%)\n6,1\n120,2\n", {}),
        ("years,rate\n0.5,0.01\n10,0.02\n", {"maturity": True}),
        ("Laufzeit;Zins\n0,5;1%\n10;2%\n", {"maturity": "Laufzeit"}),
        ("curve,0.5,10\nspot,0.01,0.02\n", {"maturity": True}),
        ("date,maturity,r\n2024-12-31,0.5,0.01\n2024-12-31,10,0.02\n2025-01-31,10,0.03\n", {"date": "31.12.2024"}),
    ],
)
def test_curves_by_maturity(read, content, options):
    assert read(content, **options) == iamkit.Table([0.5, 10], [0.01, 0.02], by="maturity")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(6 * 10**9)  # sparse
    with refused("6.0 GB, and the limit for a table is 5 GB"):
        iamkit.read_table(tmp_path / "huge.csv", "number")


@pytest.mark.slow
def test_memory_follows_the_rows_chosen(tmp_path):
    path, years = tmp_path / "large.csv", range(2000, 2100)
    values = ",".join(f"{year / 8:.9f}" for year in years)
    rows = (f"m,s,World,Sector {k},Gt,{values}\n" for k in range(40_000))
    path.write_text(f"Model,Scenario,Region,Variable,Unit,{','.join(map(str, years))}\n{''.join(rows)}")
    tracemalloc.start()
    table = iamkit.read_table(path, "number", variable="sector 39999")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(table.values, np.array(years) / 8)
    assert peak < path.stat().st_size / 2
    with refused("row 3, column 4: the table has more than one variable: .* and more"):
        iamkit.read_table(path, "number")
    with refused("nearest of 40000 choices: Sector 39999"):
        iamkit.read_table(path, "number", variable="Sektor 39999")


@pytest.mark.parametrize("mark", [".", ","])
def test_many_iamc_rows_at_once(tmp_path, mark):
    rows = "m;a;W;E;%;1.5;N/A;\nm;b;W;E;Gt;;2;\nm;c;W;E;Gt;x;x;\n© a note\n".replace(".", mark)
    (tmp_path / "runs.mif").write_text("Model;Scenario;Region;Variable;Unit;2030;2020;\n" + rows, encoding="utf-8")
    frame = read_iamc(tmp_path / "runs.mif", scenario=["A", "b", "absent"])
    assert frame.columns.tolist() == ["model", "scenario", "region", "variable", "unit", 2020, 2030]
    assert frame["unit"].to_dict() == {2: "%", 3: "Gt"}
    np.testing.assert_array_equal(frame[[2020, 2030]], [[np.nan, 1.5], [2, np.nan]])
    with refused("row 4, column 6: 'x' is not a number"):
        read_iamc(tmp_path / "runs.mif")


@pytest.mark.skipif("IAMKIT_REFERENCE_DATA" not in os.environ, reason="needs the reference data")
@pytest.mark.parametrize(
    "name", ["engage_snapshot.csv", "navigate_diagnostics.csv", "navigate_pyam.xlsx", "remind_bau.mif"]
)
def test_published_iamc_files_agree_with_pandas(name):
    path = Path(os.environ["IAMKIT_REFERENCE_DATA"], "iamc", name)
    separator = "," if name.startswith("engage") else ";"
    theirs = (
        pd.read_excel(path) if name.endswith("xlsx") else pd.read_csv(path, sep=separator, float_precision="round_trip")
    )
    theirs = theirs.dropna(subset="Variable")
    ours = read_iamc(path)
    assert ours["variable"].tolist() == theirs["Variable"].tolist()
    np.testing.assert_allclose(ours.iloc[:, 5:], theirs.iloc[:, 5 : ours.shape[1]], rtol=1e-12)
    first = ours.iloc[0]
    table = iamkit.read_table(path, "number", gaps="interpolate", **first.iloc[:4])
    assert dict(zip(table.years, table.values, strict=True)) == first.iloc[5:].dropna().to_dict()
    assert (table.unit, table.region) == (first["unit"], first["region"])
