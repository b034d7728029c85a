import datetime
import zipfile

import openpyxl
import pytest

import iamkit
from iamkit._files.reading import cells
from support import close, refused


def saved(folder, sheets, formats=(), values=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for place, code in dict(formats).items():
        sheet[place].number_format = code
    for place, value in dict(values).items():
        sheet[place] = value
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def ods(folder, rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(folder / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="data">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return folder / "book.ods"


def ods_row(*cells, repeated=1):
    xml = "".join(
        f'<table:table-cell office:value-type="{kind}" {f"office:value={str(value)!r}" * (kind != "string")}>'
        f"<text:p>{shown}</text:p></table:table-cell>"
        for kind, value, shown in cells
    )
    return f'<table:table-row table:number-rows-repeated="{repeated}">{xml or "<table:table-cell/>"}</table:table-row>'


@pytest.mark.parametrize(
    ("code", "value", "unit"),
    [
        ("0%", 0.5, None),
        ("0.000%;[Red]-0.000%", 0.5, None),
        ('0.0"%"', 0.005, None),
        (r"0.0\ \%", 0.005, None),
        ("0.0_%", 0.5, None),
        ('0.0" Gt"', 0.5, "Gt"),
        ('0.0,," Gt"', 0.5, None),
    ],
)
def test_number_formats(tmp_path, code, value, unit):
    path = saved(tmp_path, {"data": [[], [None, "year", "v"], [None, 2020, 0.5]]}, {"C3": code})
    assert iamkit.read_table(path, "share") == iamkit.Table([2020], [value], unit=unit)


def test_percent_cells_under_a_percent_header_in_xls(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    sheet.write(1, 0, "year")
    sheet.write(1, 1, "rate (%)")
    for row, (value, code) in enumerate([(0.015, "0.00%"), (1.5, '0.0"%"'), (1.5, "General")], 2):
        sheet.write(row, 0, 2020 + row)
        sheet.write(row, 1, value, xlwt.easyxf(num_format_str=code))
    book.save(tmp_path / "book.xls")
    close(iamkit.read_table(tmp_path / "book.xls", "rate").values, [0.015] * 3)


def test_percent_cells_under_a_percent_header_in_ods(tmp_path):
    rows = ods_row(repeated=2) + ods_row(("string", "", "year"), ("string", "", "rate (%)"))
    shown = [("percentage", 0.015, "1.5%"), ("float", 0.015, "1,5 %"), ("float", 1.5, "1.5%"), ("float", 1.5, "1.5")]
    rows += "".join(ods_row(("float", year, year), cell) for year, cell in enumerate(shown, 2020))
    close(iamkit.read_table(ods(tmp_path, rows + ods_row(repeated=10**6)), "rate").values, [0.015] * 4)


def test_the_curves_of_eiopa(tmp_path):
    def curve(shift):
        parameters = zip(
            ["Coupon_freq", "LLP", "Convergence", "UFR", "alpha", "CRA"], [1, 20, 40, 3.3, 0.1, 10], strict=True
        )
        return [
            [],
            [None, "Main menu", "Euro", "Sweden"],
            [None, None, "EUR_31_12_2024_SWP_LLP_20_EXT_40_UFR_3.30", "SE_31_12_2024_SWP_LLP_10_EXT_10_UFR_3.30"],
            *([None, name, value, value] for name, value in parameters),
            [None, "VA"],
            *([None, term, shift + term / 1e4, 0.01] for term in range(1, 151)),
        ]

    path = saved(tmp_path, {"Main_Menu": [["Menu"]], "RFR_spot_no_VA": curve(0.02), "RFR_spot_with_VA": curve(0.03)})
    with refused("tables on 2 sheets: RFR_spot_no_VA, RFR_spot_with_VA"):
        iamkit.read_table(path, "rate")
    with refused("Did you mean 'RFR_spot_no_VA'"):
        iamkit.read_table(path, "rate", sheet="RFR_spot_noVA")
    with refused("sheet RFR_spot_no_VA, row 2, column 4: .* variable: Euro, Sweden"):
        iamkit.read_table(path, "rate", sheet="RFR_spot_no_VA")
    table = iamkit.read_table(path, "rate", sheet="RFR_spot_no_VA", variable="Euro")
    assert (table.by, table.years, table.unit) == ("maturity", tuple(range(1, 151)), None)
    close(table.values[[0, -1]], [0.0201, 0.035])


def test_dates_and_numbers_need_no_guess(tmp_path):
    rows = [["Date", "v"], [datetime.date(2020, 12, 31), 950], [datetime.datetime(2021, 12, 31), 1.234]]
    assert iamkit.read_table(saved(tmp_path, {"data": rows}), "number") == iamkit.Table([2020, 2021], [950, 1.234])


def test_an_error_at_the_end_of_a_series_is_no_blank(tmp_path):
    with refused("row 2, column 3: '#DIV/0!' is not a number"):
        iamkit.read_table(saved(tmp_path, {"data": [["Variable", 2020, 2030], ["v", 1, "#DIV/0!"]]}), "number")


def test_far_cells(tmp_path):
    sheets = {"data": [["year", "v"], [2020, 1]]}
    assert iamkit.read_table(saved(tmp_path, sheets, {"XFD1048576": "0.0"}), "number").years == (2020,)
    with refused("as far as row 1048576 and column 16384"):
        iamkit.read_table(saved(tmp_path, sheets, values={"XFD1048576": 1}), "number")
    with refused("as far as row 1000000000 and column 1"):
        iamkit.read_table(ods(tmp_path, ods_row(("float", 1, 1), repeated=10**9)), "number")


def test_the_limit_counts_the_unpacked_size(tmp_path, monkeypatch):
    path = saved(tmp_path, {"data": [["year", "v"], [2020, 1]]})
    monkeypatch.setattr(cells, "MAX_BYTES", path.stat().st_size)
    with refused("unpacks to"):
        iamkit.read_table(path, "number")


def test_a_truncated_workbook(tmp_path):
    path = saved(tmp_path, {"data": [["year", "v"], [2020, 1]]})
    path.write_bytes(path.read_bytes()[:2000])
    with refused("Cannot read .* as a workbook"):
        iamkit.read_table(path, "number")
