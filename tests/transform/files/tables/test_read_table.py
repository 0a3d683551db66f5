import pytest

from transform.files.tables import TableError, read_table, spreadsheet_text
from transform.files.tables.cells import parse_angle

COLUMNS = {"name": ["name", "Punkt"], "east": ["E", "Ost"], "height": ["H", "Höhe"]}
CLEAN = "name,E,H\nZürich,2600000.125,897.906\nP2,2700000.5,-12.25\n"
GERMAN = "Punkt;Ost;Höhe\nZürich;2600000,125;897,906\nP2;2700000,5;-12,25\n"
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "spaces and decimal commas": GERMAN.replace(";", " ").encode(),
    "units between spaces": CLEAN.replace("E,H", "E [m],H (m)").replace(",", " ").encode(),
    "apostrophes": CLEAN.replace("2600000", "2'600'000").replace("2700000", "2\u2019700\u2019000").encode(),
    "thousands points": GERMAN.replace("2600000", "2.600.000").encode(),
    "capitals and units": GERMAN.replace("Ost;Höhe", " OST [m]; HOHE (m)").encode(),
    "title": f"sep=;\nVermessung 2024, Los 3;;\n\n{GERMAN};;\n \n".encode(),
    "row of units": CLEAN.replace("H\n", "H\n,m,m\n").encode(),
    "comments": f"# {CLEAN}# checked\n".encode(),
    "trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "optional remark": CLEAN.replace("H\n", "H,remark\n").replace("906", "906,bolt").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(read, form):
    table = read(FORMS[form])
    assert table.texts("name") == ["Zürich", "P2"]
    assert table.numbers("east").tolist() == [2600000.125, 2700000.5]
    assert table.numbers("height").tolist() == [897.906, -12.25]


def test_lines_headers_and_optional_roles(read):
    table = read('Title\n\nE,H,note\n[m],[mm],\n1,2,"two\nlines"\n\n3,4,\n', optional=["name"])
    assert table.lines == [5, 8]
    assert table.header("height") == "H [mm]"
    assert not table.has("name")


def latitudes(read, cell):
    table = read(f"n;lat\n1;{cell}\n", {"lat": ["lat"]})
    values, problems = table.parse("lat", parse_angle)
    table.refuse(problems)
    return values


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("46°30'36\"", 46.51),
        ("46° 30\u2032 36,0\u2033 N", 46.51),
        ("46 30 36", 46.51),
        ("46:30:36S", -46.51),
        ("-0°30'", -0.5),
        ("W 7°30.6'", -7.51),
        ("46,510", 46.51),
        ("46.51°", 46.51),
        ("N46.51", 46.51),
    ],
)
def test_angles(read, cell, degrees):
    assert latitudes(read, cell) == pytest.approx([degrees], abs=1e-12)


@pytest.mark.parametrize("cell", ["46°61'", "46.5°30'", "-46°30'S", "46.30.36", "north", ""])
def test_bad_angles(read, cell):
    with pytest.raises(TableError, match='line 2: column "lat"'):
        latitudes(read, cell)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "nothing in it"),
        ("name,E,H\n", "no rows"),
        ("name,E\nP,1\n", r"line 1: the header lacks a column for height \(H, Höhe\)"),
        ("P,1,2\n", "no header"),
        ("name,E,h,Höhe\nP,1,2,3\n", '"h" and "Höhe" could each be'),
        ("P,1,2\nname,E,H\nQ,1,2\n", "line 1 has data above the header"),
        ("name,E,H\nP,1,5,2,5\n", "line 2: the row has 5 cells, not 3"),
        ("name E H code\nP 1 2 7\nQ 1 7\n", "line 3: the row has 3 cells, not 4"),
        ('name,E,H\n"P,1,2\nQ,1,2\nR",1,2\n', "line 2: a quotation mark takes in the rows up to line 4"),
        ("name,E,H\nP,1,2\nQ,1,nan\n", 'points.csv: line 3: column "H": "nan" is not a number'),
        ("name,E,H\nP,1,1_000\n", "not a number"),
        ("name,E,H\nP,1,12'34\n", "not a number"),
        ("name,E,H\n#N/A,#N/A,#N/A\n", "not a number"),
        ("name,E,H\nP,1,\n", "the cell is empty"),
        ("name;E;H\nP;1,5;1.234\n", "decimals or thousands"),
        ("name\tE\tH\nP\t1\t1,234\n", "decimals or thousands"),
        ("name,E,H\nСоса,1,2\n".encode("cp1251"), "name its encoding"),  # noqa: RUF001
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content).numbers("height")


def test_a_named_encoding(read):
    assert read(CLEAN.encode("cp850"), encoding="cp850").texts("name")[0] == "Zürich"


def test_formulas_become_text_and_numbers_stay():
    assert [spreadsheet_text(text) for text in ("=1+1", " @A1", "-2+3", "+P1", "-12.5", "P-1", "")] == [
        *("'=1+1", "' @A1", "'-2+3", "'+P1"),
        *("-12.5", "P-1", ""),
    ]
