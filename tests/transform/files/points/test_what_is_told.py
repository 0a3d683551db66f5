"""What a file of points says or lacks must reach the user."""

import openpyxl
import pytest
from openpyxl.worksheet.table import Table

from tests.transform.files.points.test_line_formats import gga, sentence
from tests.transform.files.points.test_workbooks import workbook
from tests.transform.files.running import NEW, refusal, rewritten, run, saved

pytestmark = pytest.mark.usefixtures("grids")
LN02 = "LV95+LN02"
ROW = [2634000.123, 1127000.456, 650.125]
LTOP = "$$PK\nP1                              2634000.12301127000.4560    "


def told(tmp_path, content, source=LN02):
    done = run(saved(tmp_path / "a.txt", content), source, NEW)
    return done.told + done.error


@pytest.mark.parametrize("indent", [3, 5, 10, 12])
def test_an_ltop_height_too_far_right_is_not_cut(tmp_path, indent):
    assert "align them" in told(tmp_path, f"{LTOP}{' ' * indent}650.1934\n")


def test_an_ltop_height_may_touch_a_code(tmp_path):
    output, _ = rewritten(saved(tmp_path / "a.koo", f"{LTOP}  650.19342003\n"), LN02, NEW)
    assert output.read_text().endswith("  650.40522003\n")


def test_gsi_tells_of_cut_figures_and_of_words_left_out(tmp_path):
    assert "GSI-16" in told(tmp_path, "110001+000000P1 81..00+34000123 82..00+27000456 83..00+00650123 \n")
    line = "*110001+00000000000000P1 81..10+0000002634000123 82..10+0000001127000456 83..10+0000000000650100 "
    assert "further words" not in told(tmp_path, line)
    assert "further words" in told(tmp_path, line + "72....+00000000000LOOSE ")


@pytest.mark.parametrize(("fix", "warns"), [(4, False), (6, True), (7, True), (8, True)])
def test_nmea_positions_that_are_not_measured(tmp_path, fix, warns):
    assert ("not measured" in told(tmp_path, gga(fix=fix), "CHTRS95")) == warns


@pytest.mark.parametrize(
    ("title", "warns"),
    [("Höhen LHN95", True), ("# Heights: EGM96", True), ("LN02, once LHN95", False), ("Visp", False)],
)
def test_a_title_that_names_other_heights(tmp_path, title, warns):
    assert ("Warning: The file's title" in told(tmp_path, f"{title}\nE;N;H\n2634000;1127000;650\n")) == warns


@pytest.mark.parametrize(
    "table",
    [
        "E,N,Elevation,CS name\n2634000,1127000,650,CH1903+ / LV95 + EGM96 height\n",
        "E,N,H (DHHN2016)\n2634000,1127000,650\n",
    ],
)
def test_foreign_heights_are_not_taken_as_swiss(tmp_path, table):
    assert "but the source is LV95+LN02" in told(tmp_path, table)


def test_placeholders_in_a_table(tmp_path):
    assert "like any other: 2." in told(tmp_path, "E,N,H\n" + "2634000,1127000,%d\n" * 3 % (0, -999, 650))


def test_headers_of_a_total_station_and_twin_headers(tmp_path):
    assert "+0.21" in told(tmp_path, "Ost,Nord,Ell. Höhe,Orth. Höhe\n2634000,1127000,652,650\n")
    assert "different names" in told(tmp_path, "E,N,H,E,N,H\n2634000,1127000,650,2634000,1127000,650\n")


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_sheet_is_not_transformed_twice(tmp_path, suffix):
    rows = [["Höhen LN02"], ["E", "N", "H"], ROW]
    workbook(path := tmp_path / f"a{suffix}", {"Süd & Ost": rows, "Süd": rows})
    for sheet in ("Süd & Ost", "Süd"):
        path, _ = rewritten(path, LN02, NEW, "--sheet", sheet)
    for sheet in ("Süd & Ost", "Süd"):
        assert "transformed to LV95+LHN95" in refusal(path, LN02, NEW, "--sheet", sheet)
    path, said = rewritten(path, NEW, LN02, "--sheet", "Süd")
    assert "title names" not in said
    assert run(path, LN02, LN02, "--sheet", "Süd").figures().tolist() == [ROW]


def test_a_formatted_table_gets_the_new_header(tmp_path):
    book = openpyxl.Workbook()
    for row in ([], [None, "E", "N", "H_LN02"], [None, *ROW]):
        book.active.append(row)
    book.active.add_table(Table(displayName="Points", ref="B2:D3"))
    book.save(path := tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(rewritten(path, LN02, NEW)[0]).active
    assert sheet.tables["Points"].column_names == [cell.value for cell in sheet[2][1:]] == ["E", "N", "H"]


def test_gns_beside_gga(tmp_path):
    gns = sentence("GNGNS,120001.00,4652.62567604,N,00727.91639177,E,RR,13,0.9,897.906,49.243,,")
    assert "GNS sentences, left out since the points are those of GGA: 1" in told(
        tmp_path, gga() + gns, "CHTRS95"
    )
    done = run(saved(tmp_path / "a.nmea", gga(fix=0) + gns), "CHTRS95", NEW)
    assert [row["UTC"] for row in done.rows] == ["12:00:01.00"]


def test_a_sheets_comment_with_a_position(tmp_path):
    rows = [["Nr", "E", "N", "H"], ["# remark"], [1, *ROW], ["# 12", *ROW]]
    workbook(path := tmp_path / "a.xlsx", {"Points": rows})
    assert "not transformed: 1, first row 4." in rewritten(path, LN02, NEW)[1]
