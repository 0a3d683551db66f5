from datetime import date

import openpyxl
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text
from python_calamine import CalamineWorkbook

from tests.transform.files.running import NEW, OLD, as_points, close, refusal, rewritten, run, saved
from transform.files import archives

POINTS = [(634000.123, 127000.456, 650.125), (634100, 127100.5, 651)]
ROWS = [
    ["Fixpunkte Visp"],
    [],
    ["Nr", "Ost", "Nord", "H (LN02)", "Bemerkung"],
    ["007", *POINTS[0], 'Bolzen "A"\nneu'],
    [1002, "634'100", "127100.5", 651, ""],
]


def workbook(path, sheets):
    if path.suffix == ".ods":
        book = opendocument.OpenDocumentSpreadsheet()
        for name, rows in sheets.items():
            book.spreadsheet.addElement(sheet := table.Table(name=name))
            for cells in rows:
                sheet.addElement(row := table.TableRow())
                for value in cells or [""]:
                    kind = (
                        {"valuetype": "string"}
                        if isinstance(value, str)
                        else {"valuetype": "float", "value": value}
                    )
                    row.addElement(cell := table.TableCell(**kind if value != "" else {}))
                    cell.addElement(text.P(text=str(value)))
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, cells in enumerate(rows):
                for column, value in enumerate(cells):
                    sheet.write(row, column, value)
    else:
        (book := openpyxl.Workbook()).remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for cells in rows:
                sheet.append(cells)
    book.save(str(path))
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".ods", ".xls"])
def test_a_workbook_is_read(grids, tmp_path, suffix):
    done = run(workbook(tmp_path / f"a{suffix}", {"Info": [["Projekt"]], "Punkte": ROWS}), OLD, NEW)
    close(done.figures(), as_points(POINTS))
    assert [row["Nr"] for row in done.rows] == ["007", "1002"]
    assert 'not "Info"' in done.told


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_workbook_comes_back_with_its_other_cells_and_sheets(grids, tmp_path, suffix):
    path = workbook(tmp_path / f"a{suffix}", {"Info": [["Projekt", 1.5]], "Punkte": ROWS})
    output, _ = rewritten(path)
    old, new = (CalamineWorkbook.from_path(one) for one in (path, output))
    assert new.get_sheet_by_name("Info").to_python() == [["Projekt", 1.5]]
    before, after = (one.get_sheet_by_name("Punkte").to_python() for one in (old, new))
    close([row[1:4] for row in after[3:]], as_points(POINTS))
    assert after[2] == ["Nr", "Ost", "Nord", "H", "Bemerkung"]
    assert [row[::4] for row in after] == [row[::4] for row in before]
    if suffix == ".xlsx":
        assert openpyxl.load_workbook(output).properties.description.startswith("epochcaster: LV95+LHN95")


def test_what_cannot_be_changed_in_place_gives_a_new_workbook_or_an_error(grids, tmp_path):
    rows = [["lat", "lon", "h", "Datum"], [46.5, 8, 900, date(2021, 7, 2)]]
    output, told = rewritten(workbook(tmp_path / "a.xlsx", {"A": rows}), "ITRF2020", NEW)
    header, cells = openpyxl.load_workbook(output).active.values
    assert header[:3] == ("E", "N", "H")
    close(cells[:3], as_points([rows[1][:3]], "ITRF2020", NEW, 2021.5))
    assert "a new workbook" in told
    assert "only read" in refusal(workbook(tmp_path / "b.xls", {"A": ROWS}))


def test_two_sheets_of_points_get_a_question(grids, tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Los 1": ROWS[:4], "Los 2": ROWS})
    assert '--sheet "Los 1"' in refusal(path)
    assert len(run(path, OLD, NEW, "--sheet", "Los 2").rows) == 2


def test_a_line_is_a_row_of_the_sheet(grids, tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"A": [*ROWS, [], ["B", 634000, 127000, "=1+1"]]})
    assert 'line 7: column "H (LN02)": the cell is empty' in run(path, OLD, NEW).told


def test_a_sheet_that_spans_too_much_is_refused_before_it_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    assert "the limit is 8000000" in refusal(tmp_path / "a.xlsx", "LV95", "UTM32")
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["a" * 30_000] * 7000)
    assert "7000 cells with 210 MB" in refusal(tmp_path / "a.xlsx", "LV95", "UTM32")
    with workbook(tmp_path / "a.ods", {"A": ROWS}).open("rb") as file:
        members = archives.unpack(file, "", 10**6)
    repeated = b'<table:table-row table:number-rows-repeated="999999999">'
    members["content.xml"] = members["content.xml"].replace(b"<table:table-row>", repeated)
    assert "the limit is 8000000" in refusal(
        saved(tmp_path / "a.ods", archives.pack(members)), "LV95", "UTM32"
    )
