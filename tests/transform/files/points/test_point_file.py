import csv
import io

import pytest

from transform import Transformer, TransformError
from transform.files.points.batch import Job
from transform.files.points.columns import parse_columns
from transform.files.points.output import PointOutput
from transform.files.points.reading import PointFile
from transform.files.tables.text import in_memory
from transform.files.tables.writing import csv_text

CHVRF = "LV95+CHVRF2030"
# swisstopo's Zimmerwald, in LV95 with its Bessel height and in CHTRS95.
POINT = "2602030.740,1191775.030,897.361"
XYZ = [4331291.111, 567554.822, 4633127.010]


def convert(text, source="LV95", target="CHTRS95-XYZ", columns="", **epochs):
    job = Job(Transformer(source, target), **epochs)
    points = PointFile(in_memory(text.encode()), "points", job, parse_columns(columns))
    writer = PointOutput(points, causes=True)
    rows = [row for table, _, results in points for row in writer.rows(table, results)]
    return list(csv.DictReader(io.StringIO(csv_text([writer.header, *rows]))))


def figures(row, names="XYZ"):
    return [float(row[name]) for name in names]


@pytest.mark.parametrize(
    "text",
    [
        f"e,n,h\n{POINT}",
        f"Nr,Y,X,Z\n7,{POINT}",
        "X;Y;Höhe [m]\n1191775,030;2602030,740;897,361",
        "N°;Est;Nord;Altitude\n7;2'602'030.740;1'191'775.030;897.361",
        "Punto\tEst (m)\tNord (m)\tQuota\nA\t2602030.740\t1191775.030\t897.361 m",
        f"E_LV95,N_LV95,H_m\n{POINT}",
        POINT,
        f"1001,{POINT},13",
        f"Vermessung Zimmerwald\n\nA,{POINT}",
        "Los 3\n  1001   2602030.740  1191775.030  897.361  bolt",
        "2602030,740 1191775,030 897,361",
        "A 2602030,740 1191775,030 897,361\nB 2602030,740 1191775,030 897,361",
        "A;2602030,740;1191775,030;897,361",
        '"La Givrine" 2602030.740 1191775.030 897.361',
    ],
)
def test_plane_files(text):
    assert figures(convert(text)[0]) == pytest.approx(XYZ, abs=0.001)


@pytest.mark.parametrize(
    "text",
    [
        "Länge;Breite;Höhe\n7,4652731961;46,8770946006;947,149",
        "lat,lon,h\n46°52'37.540562\"N,7°27'54.983506\"E,947.149",
        "lat;lon;h\n46 52 37.540562;7 27 54.983506;947.149",
        "12 46° 52' 37.540562\" N 7° 27' 54.983506\" E 947.149",
        "12 46.8770946006 7.4652731961 947.149",
    ],
)
def test_geographic_files(text):
    assert figures(convert(text, "CHTRS95")[0]) == pytest.approx(XYZ, abs=0.001)


@pytest.mark.parametrize(
    ("text", "source", "message"),
    [
        (f"E,N,H [ft]\n{POINT}", "LV95", "convert it to metres"),
        ("lat,lon,h\ngon,gon,m\n52,8,500", "CHTRS95", "convert it to degrees"),
        (f"E,N,H (LN02)\n{POINT}", "LV95", "marked as LN02"),
        (f"E,N,H,h\n{POINT},1", "LV95", "could each be the height"),
        (f"E,N,Tiefe\n{POINT}", "LV95", "lacks a column for H"),
        ("E,N\n2602030.740,1191775.030", "LV95", "the result depends on the height"),
        ("1001 2602030.740 1191775.030", "LV95", "the result depends on the height"),
        ("lat,lon\n46.87,7.46", "CHTRS95", "the result depends on the height"),
        ("lat,lon,Höhe [m ü. M.]\n46.87,7.46,897", "CHTRS95", "marked as above sea level"),
        ("lat,lon,Height (orthometric)\n46.87,7.46,897", "CHTRS95", "marked as above sea level"),
        ("lat (ITRF2020),lon,h\n46.87,7.46,947", "CHTRS95", "marked as ITRF2020"),
        (f"a,b,c\n{POINT}", "LV95", "no header names the columns"),
        (f"A,{POINT},2020.5", "LV95", "column 5 may or may not hold epochs"),
        ("A,2602030,740,1191775,030,897,361", "LV95", "not clear which three"),
        ("46 52 37.54 7 27 54.98 947.149", "CHTRS95", "not clear which three"),
        ("1.1 46.87 7.46 947.1", "CHTRS95", "not clear which three"),
        ("lat,lon,h\n46.87,7.46,947", "ITRF2020", "need an epoch"),
    ],
)
def test_nothing_is_guessed(text, source, message):
    with pytest.raises(TransformError, match=message):
        convert(text, source)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (f"a,b,c\n{POINT}", "E=a,N=b,H=c"),
        (f"E,N,H,Datum\n{POINT},CH1903+", "epoch="),
        ("897.361,1191775.030,2602030.740,1993.0", "H=1,N=2,E=3,epoch=4"),
    ],
)
def test_chosen_columns(text, columns):
    assert figures(convert(text, columns=columns)[0]) == pytest.approx(XYZ, abs=0.001)


def test_bad_rows_keep_their_place_and_spoil_no_other():
    causes = {
        "1191775,2602030,897": "swapped",
        "602030,191775,897": "LV03 numbers",
        "2602030,1191775,": 'column "H": the cell is empty',
        "2602030,1191775,897,5": "5 cells, not 4",
        POINT: "",
    }
    rows = convert("name,E,N,H\n" + "".join(f"{index},{row}\n" for index, row in enumerate(causes)))
    assert [row["name"] for row in rows] == list("01234")
    for row, cause in zip(rows, causes.values(), strict=True):
        assert cause in row["error"]
        assert bool(row["X"]) != bool(cause)


def test_a_broken_first_row_is_no_title():
    assert [bool(row["error"]) for row in convert(f"A,2602030.7\nB,{POINT}\nC,{POINT}")] == [
        True,
        False,
        False,
    ]


def test_each_row_has_its_own_epoch():
    text = "lat,lon,h,Datum\n" + "".join(
        f"46.5,9.5,900,{day}\n" for day in ("2.7.2021", "2010", "", "1/2/21")
    )
    dated, year, blank, unclear = convert(text, "ITRF2020")
    for row, epoch in ((dated, 2021.5), (year, 2010)):
        expected = Transformer("ITRF2020", "CHTRS95-XYZ").transform(46.5, 9.5, 900, epoch)
        assert figures(row) == pytest.approx(expected, abs=1e-4)
        assert float(row["uncertainty_m"]) > 0
    assert "need an epoch" in blank["error"]
    assert '"1/2/21" is not an epoch' in unclear["error"]
    assert convert(text, "ITRF2020", from_epoch=2010.0)[2]["X"] == year["X"]


def test_dates_under_an_unknown_name_are_pointed_out():
    stream = in_memory(f"E,N,H,Aufnahme\n{POINT},19.03.2021".encode())
    [note] = PointFile(stream, "points", Job(Transformer("LV95", "LV95"))).notes()
    assert '"Aufnahme" is not used' in note


def test_the_day_of_a_survey_does_not_move_a_static_height(grids):
    text = "E,N,H,{}\n2776668.590,1265372.250,1042.624,19.03.2021"
    [dated], [asked] = (convert(text.format(name), "LV95+LN02", "LV95+LHN95") for name in ("Datum", "epoch"))
    assert float(dated["H"]) == pytest.approx(1042.528, abs=0.001)  # swisstopo's Pfaender
    assert "swiss" not in dated["model"]
    assert "swiss" in asked["model"]


def test_a_row_that_needs_no_model_may_lie_outside_it():
    still, moved = convert(
        "lat,lon,h,epoch\n60,25,9,2020\n60,25,9,2010", "ETRF2000", "ETRF2000", to_epoch=2020.0
    )
    assert (still["h"], still["model"]) == ("9.0000", "")
    assert "outside" in moved["error"]


def test_other_columns_stay_and_never_pass_for_results():
    [row] = convert(f"code,E,N,H,z2,model,epoch\n=1+1,{POINT},a,Zephyr,1993")
    assert (row["code"], row["z2"], row["source_model"]) == ("=1+1", "a", "Zephyr")
    assert list(row)[:4] == ["code", "X", "Y", "Z"]


@pytest.mark.parametrize("header", ["E,N,H\n", ""])
@pytest.mark.parametrize("separator", [",", " "])
def test_the_official_notation_is_read(grids, header, separator):
    marks = ("CHVRF2030 2000.0", "CHVRF2030", "LN02")
    text = header + "".join(f"2759640,1191000,1239.943 m {mark}\n" for mark in marks)
    old, plain, other = convert(text.replace(",", separator), CHVRF, CHVRF)
    expected = Transformer(CHVRF, CHVRF).transform(2759640, 1191000, 1239.943, 2000.0)[2]
    assert old["notation"] == f"{expected:.3f} m CHVRF2030 2030.0" != plain["notation"]
    assert plain["notation"] == "1239.943 m CHVRF2030 2030.0"
    assert "marked as LN02" in other["error"]


def test_two_epochs_for_one_height_are_refused(grids):
    [row] = convert("E,N,H\n2759640,1191000,1239.943 m CHVRF2030", CHVRF, CHVRF, from_epoch=2020.0)
    assert "marked as of 2030.0" in row["error"]


@pytest.mark.parametrize(
    "text",
    [
        "Nr;Y;X\n7;602'030,680;191'775,030",
        "602030.680 191775.030",
        "602030,680 191775,030",
        "7,602030.680,191775.030",
        "500101 602030.680 191775.030 bolt",
    ],
)
def test_lv03_goes_to_lv95_without_heights(grids, text):
    [row] = convert(text, "LV03", "LV95")
    assert figures(row, "EN") == pytest.approx([2602030.740, 1191775.030], abs=0.008)  # swisstopo's
    assert "H" not in row


def test_some_points_may_lack_a_height_where_it_plays_no_part(grids):
    text = "E,N,H\n2602030.740,1191775.030,\n2602030.740,1191775.030,4000"
    flat, high = convert(text, "LV95", "LV03")
    assert flat == high | {"H": ""}
    assert (high["H"], high["error"]) == ("4000.0000", "")
    assert "the cell is empty" in convert(text, "LV95", "UTM32")[0]["error"]


def test_a_point_number_is_not_taken_for_east(grids):
    [row] = convert("500101 191775.030 602030.680", "LV03", "LV95")
    assert "swapped" in row["error"]


@pytest.mark.parametrize("column", ["Datum", "Jahr"])
@pytest.mark.parametrize("heights", ["", "+LN02"])
def test_when_a_point_was_surveyed_does_not_move_it_in_lv95(grids, column, heights):
    [row] = convert(f"E,N,H,{column}\n759640,191000,595.25,2024", f"LV03{heights}", f"LV95{heights}")
    assert row["H"] == "595.2500"


def test_ellipsoidal_heights_do_not_pass_for_national_ones():
    with pytest.raises(TransformError, match="marked as ellipsoidal"):
        convert(f"E,N,Höhe (ellipsoidisch)\n{POINT}", "LV95+LN02", "LV95+LN02")


@pytest.mark.parametrize(
    ("text", "source", "noted"),
    [(POINT, "LV95", 1), ("lat,lon,Altitude\n46,7,500", "CHTRS95", 1), ("lat,lon,h\n46,7,500", "CHTRS95", 0)],
)
def test_a_height_that_may_be_meant_above_sea_level_is_pointed_out(text, source, noted):
    notes = PointFile(in_memory(text.encode()), "points", Job(Transformer(source, "CHTRS95"))).notes()
    assert sum(f"name {source}+LN02" in note for note in notes) == noted


def test_our_output_is_not_taken_in_another_height_system(grids):
    [row] = convert(f"E,N,H\n{POINT}", "LV95+LN02", "LV95+LHN95")
    output = csv_text([list(row), list(row.values())])
    assert convert(output, "LV95+LHN95", "LV95+LN02")[0]["H"] == "897.3610"
    with pytest.raises(TransformError, match="marked as LHN95"):
        convert(output, "LV95+LN02", "LV95+LHN95")


@pytest.mark.parametrize(
    ("text", "source"), [("567554.8 4331291.1 4633127.0", "CHTRS95-XYZ"), ("7.46 46.87 947.1", "ITRF2020")]
)
def test_swapped_axes_are_seen_in_any_european_frame(text, source):
    assert "swapped" in convert(text, source, "ETRF2000", from_epoch=2024.0)[0]["error"]


def test_spaces_between_cells_and_no_break_spaces_between_thousands():
    text = "A 2_600_000,123 1_200_000,500 4_700,000"
    assert convert(text.replace("_", "\u00a0")) == convert(text.replace("_", "").replace(",", "."))


def test_odd_brackets_in_a_row_of_units_do_not_hide_a_column():
    [row] = convert(f"E,N,H\n(m)0],m,m\n{POINT}")
    assert figures(row) == pytest.approx(XYZ, abs=0.001)
