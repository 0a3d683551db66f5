"""Whatever keeps its old value in geodata must be named."""

import numpy as np
import pytest

from tests.transform.files.geodata.test_dense import cloud
from tests.transform.files.geodata.vectors import LINE, wkb, write
from tests.transform.files.running import NEW, OLD, refusal, rewritten, saved

pytestmark = pytest.mark.usefixtures("grids")
ITF = "SCNT\n////\nMTID a\nMODL M\nTOPI T\nTABL Schacht\n%s\nETAB\nETOP\nEMOD\nENDE\n"


def fields(*names):
    return {name: np.array([650.1]) for name in names}


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_a_flat_layers_vertical_crs_holds_for_its_attributes(tmp_path, name):
    path = write(tmp_path / name, [wkb(1, LINE[:1], 2)], "Point", "EPSG:21781+5729", fields("Hoehe"))
    assert "LHN95" in refusal(path, OLD, NEW, "--columns", "H=Hoehe")


def test_attributes_that_look_like_heights_or_positions(tmp_path):
    heights = ["POINT_Z", "ele", "ALT", "Z_Deckel", "H_ortho", "müM", "zcoord"]
    layer = fields(*heights, "E", "N", "Zone", "Alter", "Laenge")
    _, told = rewritten(write(tmp_path / "a.gpkg", [wkb(1, LINE[:1])], "Point Z", fields=layer))
    assert f"H={'+'.join(heights)}\n" in told
    assert 'positions, and stay as they were: "E", "N".' in told


def test_a_change_of_heights_that_meets_no_height(tmp_path):
    path = write(tmp_path / "a.gpkg", [wkb(1, LINE[:1], 2)], "Point", fields=fields("OKT"))
    assert "Warning: No height is transformed" in rewritten(path)[1]
    assert "Warning" not in rewritten(path, OLD, NEW, "--columns", "H=")[1]


def test_named_heights_that_are_no_plain_numbers(tmp_path):
    feature = (
        '{"type":"Feature","properties":{"H":%s},"geometry":{"type":"Point","coordinates":[634000,127000]}}'
    )
    features = ",".join(feature % value for value in ("6.501e2", '"650,1"', '"650.1 m"', "null", '""', "0"))
    path = saved(tmp_path / "a.geojson", '{"type":"FeatureCollection","features":[' + features + "]}")
    _, told = rewritten(path, OLD, NEW, "--columns", "H=H")
    assert "6 points, 6 of them without a height, and 2 heights in attributes" in told
    assert "not plain numbers: 2." in told
    objects = "".join(
        f"<M.T.C><G><COORD><C1>634000</C1><C2>127000</C2></COORD></G><H>{value}</H></M.T.C>"
        for value in ("650.1", "650,1")
    )
    path = saved(
        tmp_path / "a.xtf",
        '<?xml version="1.0"?><TRANSFER xmlns="http://www.interlis.ch/INTERLIS2.3"><HEADERSECTION/>'
        f"<DATASECTION><M.T>{objects}</M.T></DATASECTION></TRANSFER>",
    )
    assert "not plain numbers: 1." in rewritten(path, OLD, NEW, "--columns", "H=H")[1]


def test_interlis_1_heights_away_from_their_position(tmp_path):
    path = saved(
        tmp_path / "a.itf", ITF % "OBJE 1 650.123 634000.123 127000.456 648.120\nOBJE 2 650.123 @ @ @"
    )
    assert "H=Schacht.2+Schacht.5" in refusal(path)
    _, told = rewritten(path, OLD, NEW, "--columns", "H=Schacht.2")
    assert 'not transformed: "Schacht.5"' in told
    assert "not one point: 1." in told


@pytest.mark.parametrize(("scale", "warns"), [(0.01, True), (0.001, False)])
def test_a_scale_that_swallows_the_shift(tmp_path, scale, warns):
    path = cloud(tmp_path / "a.las", scale=scale)
    _, told = rewritten(path, "LV03+CHVRF2030", "LV03+CHVRF2030", "--from-epoch", "2027")
    assert ("Warning: The results are rounded to the file's scale, 0.01 m" in told) == warns
    assert ("off by up to 4.1 mm" in told) == warns
