"""Tables that leave a doubt, and those of GIS programs and receivers' apps."""

import re
import shlex

import pytest

from tests.support.needs import shared
from tests.transform.files.running import ZIMMERWALD_DEGREES, ZIMMERWALD_XYZ, close, run

LAT, LON, _ = ZIMMERWALD_DEGREES
EMLID = (
    "Name,Code,Easting,Northing,Elevation,Description,Longitude,Latitude,Ellipsoidal height,Origin,"
    "Easting RMS,Antenna height,Averaging start,Base latitude,Base ellipsoidal height,CS name\n"
    f"Z,,2602030.740,1191775.030,{{}},,{LON},{LAT},947.149,Global,0.01,2.134,"
    "2026-09-25 14:02:11.2 UTC+02:00,46.9,600.1,{}\n"
)


def typed(text, source, *options, target="CHTRS95-XYZ"):
    return run("-", source, target, *options, input=text)


def answers(text):
    return [shlex.split(option) for option in re.findall(r'--columns (?:"[^"]+"|\S+)', text)]


def test_a_date_beside_an_epoch_gets_both_results_and_both_options(grids):
    path, route = shared("files/dated_export.csv"), ("CHTRS95", "LV95+LN02", "--from-epoch", 1993.0)
    done = run(path, *route)
    close(done.figures("H"), 649.539, 0.001)  # As in the first release.
    by_date, by_epoch = (run(path, *route, *option) for option in answers(done.told))
    assert by_date.rows[0]["H"] == done.rows[0]["H"] != by_epoch.rows[0]["H"]
    for chosen in (by_date, by_epoch):
        assert f"H {chosen.figures('H')[0, 0]:.3f}" in done.told
        assert "Warning" not in chosen.told
    assert "Warning" in run(path, *route[:2]).told
    assert "Warning" not in run(path, "ITRF2020", "LV95+LN02").told  # There is no other epoch.


@pytest.mark.parametrize("rest", ["12 897.361", "1.800 897.361", "300 897.361", "12 897", "12 7 897.361"])
def test_a_number_before_the_height_gets_a_question(rest):
    text = f"1001 2602030.740 1191775.030 {rest}"
    error = typed(text, "LV95").error
    close(
        typed(text, "LV95", *answers(error)[0]).figures("XYZ"), ZIMMERWALD_XYZ, 0.001 if "." in rest else 0.4
    )


def test_a_code_before_an_ellipsoidal_height_gets_a_question():
    assert "height is in doubt" in typed(f"P {LAT} {LON} 12 947.149", "CHTRS95").error


@pytest.mark.parametrize(("rest", "warned"), [("13", False), ("0.012", False), ("947.149", True)])
def test_a_number_behind_the_height_is_no_obstacle(rest, warned):
    done = typed(f"1001 2602030.740 1191775.030 897.361 {rest}", "LV95")
    close(done.figures("XYZ"), ZIMMERWALD_XYZ, 0.001)
    assert ("H=5" in done.told) == warned


def test_rival_columns_get_a_question():
    text = "Ost;Nord;Höhe [m];Kote\n2602030.740;1191775.030;897.361;1"
    first, _ = answers(typed(text, "LV95").error)
    close(typed(text, "LV95", *first).figures("XYZ"), ZIMMERWALD_XYZ, 0.001)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("X,Y,Z,name,\n2602030.740,1191775.030,897.361,Z", "LV95"),
        ("X,Y,Z,name\n1191775.030,2602030.740,897.361,Z", "LV95"),
        ("fid,xcoord,ycoord,zcoord\n1,2602030.740,1191775.030,897.361", "LV95"),
        ("OID_;POINT_X;POINT_Y;POINT_Z\n1;2602030,740;1191775,030;897,361", "LV95"),
        ('WKT,name\n"POINT Z (2602030.74 1191775.03 897.361)",Z', "LV95"),
        ("wkt_geom\tHöhe\nPoint (2602030.74 1191775.03)\t897.361", "LV95"),
        (f'name,WKT\nZ,"POINT ZM ({LON} {LAT} 947.149 7)"', "CHTRS95"),
        (f"X,Y,Z,name,\n{LON},{LAT},947.149,Z", "CHTRS95"),
        (EMLID.format(897.906, "CH1903+ / LV95 + LHN95 height"), "CHTRS95"),
        (EMLID.format(897.906, "CH1903+ / LV95 + LHN95 height"), "LV95+LHN95"),
        (f"ID,Latitude,Longitude,Elevation,Ortho Height\n1,{LAT},{LON},947.149,897.906", "CHTRS95+LHN95"),
        (f"LATITUDE,LONGITUDE,ELEVATION_MSL,ELLIPSOIDAL_M\n{LAT},{LON},899.1,947.149", "CHTRS95"),
        (f"Latitude,Longitude,Height,Error (ellipse)\n{LAT},{LON},947.149,0.02", "CHTRS95"),
    ],
)
def test_exports_of_gis_programs_and_apps(grids, text, source):
    close(typed(text, source).figures("XYZ"), ZIMMERWALD_XYZ, 0.001)


@pytest.mark.parametrize(
    ("text", "source", "cause"),
    [
        (EMLID.format(897.906, "CH1903+ / LV95 + LHN95 height"), "LV95+LN02", "marked as LHN95"),
        (EMLID.format(947.149, "CH1903+ / LV95"), "LV95+LN02", "marked as ellipsoidal"),
        (EMLID.format(947.149, "CH1903+ / LV95"), "LV95", "Which is it?"),
        (f"Latitude,Longitude,Ellipsoidal height\n{LAT},{LON},947.149", "CHTRS95+LN02", "lacks a column"),
        (f"X,Y,Z\n{LAT},{LON},947.149", "CHTRS95", "1 of 1 rows"),
        ("E,N,H\n1191775.030,2602030.740,897.361", "LV95", "1 of 1 rows"),
        ('WKT,H\n"LINESTRING (2602030 1191775,2602031 1191775)",1', "LV95", "1 of 1 rows"),
    ],
)
def test_exports_that_are_not_what_the_source_says(grids, text, source, cause):
    assert cause in typed(text, source).error


def test_an_apps_time_serves_as_the_epoch():
    done = typed(EMLID.format(1, ""), "ITRF2020", "--columns", "epoch=Averaging start", target="ITRF2014")
    assert done.rows[0]["epoch"] == "2026.733"


def test_heights_that_pass_through_may_be_of_any_kind(grids):
    done = typed("y,x,Höhe [m ü. M.]\n602030.680,191775.030,897.915", "LV03", target="LV95")
    assert done.rows[0]["H"] == "897.9150"
    assert "Moved: positions by 0.0600 m, besides the false origins" in done.told


def test_a_warning_names_the_rows_that_it_concerns(grids):
    text = "E,N,H,epoch\n2634000,1127000,650,1993\n2634000,1127000,650,2020\n"
    assert re.search("Warning: official LN02 .*1 of 2 rows, first in line 3", typed(text, "LV95+LN02").told)


@pytest.mark.parametrize(("plain", "taken"), [(550.2, 550.2), (599.5, 550.0)])
def test_an_orthometric_height_beats_only_what_is_no_height_above_sea(plain, taken):
    done = run("-", "LV95+LN02", "LV95+LN02", input=f"E,N,Höhe,Ortho Height\n2602030,1191775,{plain},550.0")
    close(done.figures("H"), taken)
    assert "Warning: Heights are taken from column" in done.told
