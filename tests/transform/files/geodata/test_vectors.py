"""GeoPackage, Shapefile and GeoJSON, as GDAL reads them afterwards."""

import json
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest

from tests.support.values import sql
from tests.transform.files.geodata.vectors import LINE, RING, read, vertices, wkb, write
from tests.transform.files.running import NEW, OLD, as_points, close, refusal, rewritten, run, saved

pytestmark = pytest.mark.usefixtures("grids")
each_format = pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
KINDS = {"Point": (1, LINE[:1]), "LineString": (2, LINE), "Polygon": (3, [RING])}


def codes(meta):
    crs = pyproj.CRS(meta["crs"])
    return [part.to_epsg() for part in crs.sub_crs_list or [crs]]


@each_format
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dimensions", [2, 3])
def test_only_the_coordinates_change(tmp_path, suffix, kind, dimensions):
    fields = {
        "name": np.array(["Brücke", None], object),
        "n": np.array([7, -1]),
        "x": np.array([634000.5, 0.1]),
    }
    geometries = [wkb(*KINDS[kind], dimensions), None]
    path = write(tmp_path / f"a{suffix}", geometries, kind + " Z" * (dimensions == 3), fields=fields)
    output, told = rewritten(path)
    (old, before, old_fields), (new, after, new_fields) = read(path), read(output)
    expected = as_points(vertices(before[0]))
    close(vertices(after[0]), expected)
    assert (after[1], new_fields, new["geometry_type"]) == (None, old_fields, old["geometry_type"])
    assert codes(new) == [2056, 5729][: dimensions - 1]
    bounds = [*expected[:, :2].min(axis=0), *expected[:, :2].max(axis=0)]
    close(pyogrio.read_info(output, force_total_bounds=True)["total_bounds"], bounds)
    assert len(read(output, bbox=(2633990, 1126990, 2634010, 1127010))[1]) == 1  # By the index.
    assert "Moved: positions by 0.3" in told
    assert "records that it was transformed to LV95+LHN95" in refusal(output, "LV95+LN02", NEW)


@each_format
@pytest.mark.parametrize(
    ("crs", "source", "cause"),
    [
        ("EPSG:2056", OLD, "LV95"),
        ("EPSG:21781+5729", OLD, "LHN95"),
        ("EPSG:21781+5728", "LV03", "LN02"),
        ("EPSG:4326", OLD, "WGS 84"),
        ("EPSG:9000", "CHTRS95", "ITRF2014"),
    ],
)
def test_a_crs_that_contradicts_the_source_is_refused(tmp_path, suffix, crs, source, cause):
    error = refusal(write(tmp_path / f"a{suffix}", [wkb(2, LINE)], "LineString Z", crs), source)
    assert cause in error
    assert f"the source is {source}" in error


@each_format
def test_longitude_comes_first(tmp_path, suffix):
    path = write(
        tmp_path / f"a{suffix}", [wkb(1, [(7.4652731961, 46.8770946006, 947.149)])], "Point Z", "EPSG:4326"
    )
    output, told = rewritten(path, "CHTRS95", NEW)
    close(vertices(read(output)[1][0]), (2602030.740, 1191775.030, 897.906), 0.001)  # swisstopo's Zimmerwald
    assert "names no exact frame" in told
    meta, [point], _ = read(rewritten(output, NEW, "CHTRS95")[0])
    close(vertices(point)[0, :2], (7.4652731961, 46.8770946006), 1e-9)
    assert codes(meta) == [4151]


@each_format
def test_a_height_of_zero_is_none(tmp_path, suffix):
    line = [LINE[0], (*LINE[1][:2], 0.0), (*LINE[2][:2], -9999.0)]
    output, told = rewritten(write(tmp_path / f"a{suffix}", [wkb(2, line)], "LineString Z"))
    close(vertices(read(output)[1][0])[:, 2], [as_points(LINE)[0, 2], 0, -9999])
    assert "mean none, and stay: 2" in told


@each_format
def test_a_height_in_an_attribute_is_named(tmp_path, suffix):
    fields = {"Hoehe": np.array([650.1, np.nan])}
    path = write(tmp_path / f"a{suffix}", [wkb(1, LINE[:1], 2)] * 2, "Point", fields=fields)
    assert "nothing would change. If attributes hold heights, name them: --columns H=Hoehe" in refusal(
        path, OLD, "LV03+LHN95"
    )
    assert 'not transformed: "Hoehe"' in rewritten(path)[1]
    assert 'no attribute "Kote"' in refusal(path, OLD, NEW, "--columns", "H=Kote")
    heights = read(rewritten(path, OLD, NEW, "--columns", "H=hoehe")[0])[2]["Hoehe"]
    close(heights, [as_points(LINE)[0, 2], np.nan])


@each_format
def test_one_point_outside_fails_the_file_and_spares_an_earlier_output(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", [wkb(2, [*LINE, (0, 0, 1)])], "LineString Z")
    earlier = saved(tmp_path / f"a_refused{suffix}", "earlier")
    assert "at 0, 0, 1: the position is outside" in refusal(path)
    assert earlier.read_text() == "earlier"


def test_a_geopackage_keeps_arcs_measures_layers_and_triggers(tmp_path):
    def curves(line):
        return wkb(10, [wkb(9, [wkb(8, line, 4), wkb(2, [line[2], line[0]], 4)], 4)], 4)

    arc = [(634000.0, 127000.0, 650.0), (634020.0, 127060.0, 651.0), (634200.0, 127000.0, 652.0)]
    path = write(tmp_path / "a.gpkg", [curves(arc)], "Unknown", layer="curves")
    write(path, [wkb(1, LINE[:1])], "Point Z", layer='a "b"')
    sql(path, "CREATE TABLE log (text)")
    sql(path, "CREATE TRIGGER own AFTER UPDATE ON curves BEGIN INSERT INTO log VALUES ('changed'); END")
    output, _ = rewritten(path)
    [(blob,)] = sql(output, "SELECT geom FROM curves")
    expected = curves(as_points(arc).tolist())
    assert blob.endswith(expected)
    close(
        sql(output, "SELECT max_y FROM gpkg_contents WHERE table_name = 'curves'"), 1127099.7, 0.1
    )  # Its bulge.
    close(vertices(read(output, layer='a "b"')[1][0]), as_points(LINE[:1]))
    triggers = "SELECT sql FROM sqlite_master WHERE type = 'trigger' ORDER BY name"
    assert (sql(output, triggers), sql(output, "SELECT * FROM log")) == (sql(path, triggers), [])
    assert sql(output, "PRAGMA integrity_check") == [("ok",)]
    assert "LN02 reframe sha256:" in str(pyogrio.read_info(output, layer="curves")["dataset_metadata"])


def test_a_layer_in_another_crs_is_named(tmp_path):
    path = write(tmp_path / "a.gpkg", [wkb(1, LINE[:1])], "Point Z", layer="first")
    assert 'layer "second"' in refusal(
        write(path, [wkb(1, LINE[:1])], "Point Z", "EPSG:2056", layer="second")
    )


def test_heights_that_pass_through_keep_their_crs(tmp_path):
    path = write(tmp_path / "a.gpkg", [wkb(2, LINE)], "LineString Z", "EPSG:21781+5728")
    meta, [line], _ = read(rewritten(path, "LV03", "LV95")[0])
    assert (codes(meta), vertices(line)[:, 2].tolist()) == ([2056, 5728], [650.1, 655.2, 660.3])


def test_a_change_of_heights_leaves_positions_bit_for_bit(tmp_path):
    path = write(tmp_path / "a.gpkg", [wkb(2, LINE)], "LineString Z")
    meta, [line], _ = read(rewritten(path, OLD, "LV03+CHVRF2030")[0])
    assert vertices(line)[:, :2].tolist() == [list(one[:2]) for one in LINE]
    assert "CHVRF2030" in meta["crs"]


def test_shapefiles_in_an_archive(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    write(folder / "a.shp", [wkb(4, [wkb(1, [one]) for one in LINE])], "MultiPoint Z", SPATIAL_INDEX="YES")
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for part in folder.iterdir():
            archive.write(part, f"data/{part.name.upper()}")
    output, told = rewritten(path)
    close(
        pyogrio.read_info(f"/vsizip/{output}/data/A.SHP")["total_bounds"][:2],
        as_points(LINE)[:, :2].min(axis=0),
    )
    assert "old coordinates: .qix" in told
    (folder / "a.dbf").unlink()
    assert "needs its .shx and .dbf" in refusal(folder / "a.shp")


def test_geojson_keeps_every_other_character(tmp_path):
    properties = '"properties": {"coordinates": [1.10, 2], "id": 12345678901234567890123, "crs": "\\"[é"}'
    geometry = '{"geometries": [{"coordinates": [ 634000.123,\n127000.456, 650.1, 9 ], "type": "Point"}], '
    geometry += '"type": "GeometryCollection"}'
    text = f'{{"bbox": [0, 0, 0, 1, 1, 1], {properties}, "geometry": {geometry}, "type": "Feature"}}'
    output = tmp_path / "a.json"
    assert not run("-", OLD, NEW, "-o", output, input=text).error
    assert properties in output.read_text()
    feature = json.loads(output.read_text())
    close(feature["geometry"]["geometries"][0]["coordinates"], [*as_points(LINE)[0], 9])
    close(feature["bbox"], [as_points(LINE)[0]] * 2)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ('"coordinates": ' + "[" * 100_000, "nests deeper than the limit of 100"),
        ('"coordinates": ["634000", "127000"]', "is not a position"),
        (
            '"coordinates": [634000, 127000], "crs": {"type": "link", "properties": {"href": "a.prj"}}',
            "no EPSG code",
        ),
        ('"coordinates": [634000, 127000],', "damaged"),
    ],
    ids=range(4),
)
def test_geojson_that_is_refused(tmp_path, members, cause):
    assert cause in refusal(saved(tmp_path / "a.geojson", f'{{"type": "Point", {members}}}'))


def test_a_record_that_a_gis_copied_while_reprojecting(tmp_path):
    record = "epochcaster: LV95+CHVRF2030 at 1950.0, from LV03+LN02 at 1993.0"
    point = {"type": "Point", "coordinates": LINE[0], "epochcaster": record}
    output, told = rewritten(saved(tmp_path / "a.json", json.dumps(point)), "LV03+CHVRF2030")
    close(json.loads(output.read_text())["coordinates"], as_points(LINE[:1], "LV03+CHVRF2030", NEW, 1950.0))
    assert "Warning: The file records that it was transformed to LV95+CHVRF2030" in told


def test_an_old_name_of_the_swiss_projection(tmp_path):
    path = write(tmp_path / "a.shp", [wkb(2, LINE)], "LineString Z")
    old = (
        'PROJCS["Swiss",GEOGCS["CH1903",DATUM["CH1903",SPHEROID["Bessel 1841",6377397.155,299.1528128]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]],PROJECTION["Swiss_Oblique_Cylindrical"],'
        'PARAMETER["false_easting",{}],PARAMETER["false_northing",{}],UNIT["metre",1]]'
    )
    saved(tmp_path / "a.prj", old.format(600000, 200000))
    close(vertices(read(rewritten(path)[0])[1][0]), as_points(LINE))
    saved(tmp_path / "a.prj", old.format(2600000, 1200000))
    assert "the source is LV03+LN02" in refusal(path)


@each_format
def test_heights_in_fields_of_whole_numbers_or_text_are_not_left_in_silence(tmp_path, suffix):
    fields = {"Hoehe": np.array([600]), "Kote": np.array(["600.12"], object)}
    _, told = rewritten(write(tmp_path / f"a{suffix}", [wkb(1, LINE[:1])], "Point Z", fields=fields))
    assert '"Hoehe"' in told
    assert '"Kote"' in told
