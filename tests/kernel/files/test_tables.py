import openpyxl
import pytest

import iamkit
from support import close, refused

PLAIN = "year,rate\n2015,0.015\n2020,0.0125\n2025,-0.001\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Zinssätze, Stand März\r\n\r\n" + PLAIN.replace("\n", "\r\n")).encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        "sep=;\nYEAR;Rate\n2015;0,015\n;\n2020;0,0125\n2025;-0,001\n",
        'Year , Rate\n2025,"−0,1 %"\n2020, "1,25%"\n2015,"1,5%"\n\nSource: our own\n',
        "# a comment\nyear,rate (%),note\n2015,1.5,first\n2020.0,1.25,\n2025,-0.1,last\n",
        ",year,rate\n0,2015,1.5e-2\n1,2020,1.25E-02\n2,2025,-.001\n",
        "model,scenario,region,variable,unit,2010,2015,2020,2025\nm,s,World,Rate,%,,1.5,1.25,-0.1\n",
        "Model;Scenario;Region;Variable;Unit;Year;Value\n"
        + "m;s;W;Rate;1/yr;2015;0,015\nm;s;W;Rate;1/yr;2020;0,0125\nm;s;W;Rate;1/yr;2025;-0,001",
    ],
)
def test_tables_as_people_save_them(read, content):
    table = read(content)
    assert table.years == (2015, 2020, 2025)
    close(table.values, [0.015, 0.0125, -0.001])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,rate\n2015,1.5\n", r"table.csv, row 2, column 2: is 1.5 a percentage\?"),
        ("year,rate\n2015,1.5%\n2020,0.1\n", "row 3, column 2: is 0.1 a percentage"),
        ("title\n\nyear,rate\n2015,0.01\n2020,\n2025,0.01\n", "row 5, column 2: the value is missing"),
        ("year,rate\n2015,0.01\n2016,0.01\n2018,0.01\n2019,0.01\n", "row 4, column 1: there is a gap: 2017"),
        ("year,rate\n2015,0.01\n2015,0.02\n", "row 3, column 2: 2015 is repeated from row 2"),
        ("variable,2015,2020,2025\nr,0.01,,0.01\n", "row 2, column 3: the value is missing"),
        ("year,rate\n2015,0,015\n", "row 2, column 3: '015' has no header"),
        ("year;rate\n2015;0,015\n2020;0.015\n", "another decimal mark"),
        ("year,rate\n2015,0.01\n2020,high\n", "'high' is not a number"),
        ("year,rate\n10,0.01\n", "not a calendar year"),
        ("year,low,high\n2015,0.01,0.02\n", "more than one variable: high, low"),
        ("2015,0.01\n2020,0.02\n", "no header row"),
        ("year,rate\n", "no values"),
        ("", "no header row"),
        (b"\x89PNG\0\0\1\2 and more bytes", "not a text file"),
    ],
)
def test_what_is_unclear_is_placed_and_explained(read, content, message):
    with refused(message):
        read(content)


def test_options_settle_what_is_unclear(read):
    close(read("year,rate\n2015,1.5\n", percent=True).values, 0.015)
    close(read("year,low,high\n2015,0.01,0.02\n", variable="HIGH").values, 0.02)
    close(
        read("year,rate\n2015,0.01\n2020,\n2025,0.02\n", gaps="interpolate", extend="hold").at([2020, 2100]),
        [0.015, 0.02],
    )
    with refused("decimals or thousands"):
        read("year;price\n2015;1,234\n", "number")
    close(read("year;price\n2015;1,234\n", "number", decimal=".").values, 1234)
    close(read("year;price\n2015;1.234,5\n2020;2.000\n", "number").values, [1234.5, 2000])
    close(read("year;years\n2015;71,606\n", "lifetime").values, 71.606)


def test_a_change_of_spacing_is_no_gap(read):
    assert (
        len(read("year,r\n" + "".join(f"{year},0.01\n" for year in (2015, 2020, 2025, 2030, 2040, 2050, 2100))).years)
        == 7
    )


def test_regions_are_matched_by_name(read):
    content = "region,year,value\nNorth,2015,0.1\nSüd,2015,0.2\nNorth,2020,0.3\nSüd,2020,0.4\n".encode("cp1252")
    with pytest.warns(iamkit.IamkitWarning, match="read as Windows-1252"):
        table = read(content, "share")
    assert read(content, "share", encoding="cp1252") == table
    close(table.at([2020], ["süd", "north"]), [[0.4, 0.3]])
    with refused("Give East, West instead"):
        table.at([2020], ["East", "West"])


def test_a_workbook_with_percent_cells(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Our curve"], [], ["Year", "Rate"], [2015, 0.015], [2020, 0.2]):
        workbook.active.append(row)
    workbook.active["B4"].number_format = workbook.active["B5"].number_format = "0.0%"
    workbook.save(tmp_path / "curve.xlsx")
    close(iamkit.read_table(tmp_path / "curve.xlsx", "rate").values, [0.015, 0.2])
